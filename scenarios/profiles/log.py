"""What is said to the user while a file is read."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from microgrid.errors import InputError


@dataclass
class FileLog:
    """Collects notes, and words errors with keys for a scenario's `table`, or with flags if there is none."""

    path: Path
    table: str
    quantity: str = ""
    """What the values are meant to be: "load", a kind of renewable, or nothing if that is not known."""
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record something filled, zeroed, assumed or implausible."""
        self.notes.append(text)

    def error(self, text: str, line: int | None = None) -> InputError:
        """Make an error that names the file and, if given, the line."""
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {text}")

    def key(self, name: str, *choices: str | int | bool) -> str:
        """Spell a setting as the user would type it, once for each of `choices`."""
        flag = name.replace("_", "-")
        if not choices:
            return f"{self.table}.{name}" if self.table else f"--{flag}"
        if isinstance(choices[0], bool):
            if self.table:
                return f"{self.key(name)} = {str(choices[0]).lower()}"
            return f"--{flag}" if choices[0] else f"--no-{flag}"
        if self.table:
            typed = [f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in choices]
            return f"{self.key(name)} = {_either(typed)}"
        return f"--{flag} {_either([shlex.quote(str(choice)) for choice in choices])}"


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
