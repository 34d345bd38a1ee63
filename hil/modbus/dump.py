"""A device's registers as a text file."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from microgrid.errors import InputError
from microgrid.textfile import check_file

FORMAT_VERSION = 1

Dump = dict[tuple[str, int | None], dict[int, int]]
"""Words by address, for each table. The unit id is None for the device's own."""

_WORDS_A_LINE = 16
_MAX_BYTES = 5_000_000
_VERSION = re.compile(r"format_version *= *(\d+)")
_TABLE = re.compile(r"\[(holding|input|coil|discrete)(?: unit (\d{1,3}))?\]")
_WORDS = re.compile(r"(\d{1,5}):((?: +[0-9A-Fa-f]{4})+)")


def dump_text(dump: Dump, comments: Sequence[str] = ()) -> str:
    """The file for a dump."""
    lines = [*(f"# {comment}" for comment in comments), f"format_version = {FORMAT_VERSION}"]
    for (table, unit_id), words in dump.items():
        lines += ["", f"[{table}]" if unit_id is None else f"[{table} unit {unit_id}]", *_lines(words)]
    return "\n".join(lines) + "\n"


def read_dump(path: Path) -> Dump:
    """Open a dump. Bare lines of words, as other tools write them, are holding registers."""
    check_file(path, _MAX_BYTES, "Is this a register dump?")
    dump: Dump = {}
    place: tuple[str, int | None] = "holding", None
    for number, written in enumerate(path.read_text(encoding="utf-8-sig", errors="replace").splitlines(), 1):
        line = written.partition("#")[0].strip()
        if found := _VERSION.fullmatch(line):
            if int(found[1]) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: this dump is of format {found[1]}, and this Keahole reads up to {FORMAT_VERSION}. "
                    "Upgrade Keahole."
                )
        elif (found := _TABLE.fullmatch(line)) and int(found[2] or 0) <= 255:
            place = found[1], int(found[2]) if found[2] else None
        elif (found := _WORDS.fullmatch(line)) and int(found[1]) + len(words := found[2].split()) <= 65536:
            dump.setdefault(place, {}).update(enumerate((int(word, 16) for word in words), int(found[1])))
        elif line:
            raise InputError(
                f"{path}, line {number}: write a first address and words in hex, as in `40000: 5375 6E53`, "
                "or a table, as in `[input]`."
            )
    if not dump:
        raise InputError(f"{path}: there are no registers in it. `keahole probe --save` writes a dump.")
    return dump


def _lines(words: dict[int, int]) -> Iterator[str]:
    for _, pairs in groupby(enumerate(sorted(words)), lambda pair: pair[1] - pair[0]):
        run = [address for _, address in pairs]
        for first in range(0, len(run), _WORDS_A_LINE):
            yield f"{run[first]}: " + " ".join(
                f"{words[each]:04X}" for each in run[first : first + _WORDS_A_LINE]
            )
