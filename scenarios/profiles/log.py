"""What is said to the user while a file is read."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from microgrid.errors import InputError


@dataclass
class FileLog:
    """Collects the notes on one file, and words its errors.

    Attributes:
        table: The scenario's table, whose keys the messages name. With none they name `inspect`'s flags.
        purpose: What the values are for: "load", a kind of renewable, or nothing if that is not known.
        flag: The flag that takes `table.key=value`, if the keys are given so.
        spellings: The keys that go by another name in `table`.
    """

    path: Path
    table: str
    purpose: str = ""
    notes: list[str] = field(default_factory=list)
    flag: str = ""
    spellings: dict[str, str] = field(default_factory=dict)

    def note(self, text: str) -> None:
        """Record, once, something filled, zeroed, assumed or implausible."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, text: str, line: int | None = None) -> InputError:
        """Make an error that names the file and, if given, the line."""
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {text}")

    def key(self, name: str, *choices: str | int | bool) -> str:
        """Spell a setting as the user would type it, once for each of `choices`."""
        key = f"{self.table}.{self.spellings.get(name, name)}"
        words = [str(choice).lower() if isinstance(choice, bool) else str(choice) for choice in choices]
        if self.flag:
            return (
                f"{self.flag} {key}={_either(list(map(shlex.quote, words)))}"
                if choices
                else f"{self.flag} {key}"
            )
        if self.table:
            typed = [
                f'"{word}"' if isinstance(choice, str) else word
                for word, choice in zip(words, choices, strict=True)
            ]
            return f"{key} = {_either(typed)}" if choices else key
        flag = name.replace("_", "-")
        if not choices or isinstance(choices[0], bool):
            return f"--no-{flag}" if words == ["false"] else f"--{flag}"
        return f"--{flag} {_either(list(map(shlex.quote, words)))}"


def quoted(text: str) -> str:
    """Show a piece of the user's file: short, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listed(texts: Iterable[str], most: int = 40) -> str:
    """Show several pieces of the user's file."""
    shown = [quoted(text) for text in texts]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    """Put a number before a noun: 1 row, 2 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _either(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
