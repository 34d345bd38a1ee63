"""Opening text as Windows editors and spreadsheets save it."""

import codecs
import re
import stat
import tomllib
from pathlib import Path
from typing import Any

from microgrid.errors import InputError

MAX_TOML_BYTES = 5_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|#.*""")
# Western words have their accents one or two at a time, and not beside these signs.
_SIGN = "[\x80-\x9fƒ†‡ˆ‰˜¢-©¬-¯±´¶¸¹¼-¾÷]"
# In East Asian code pages the second byte of a character may be an ASCII one, even a backslash.
_LEAD_BYTE = "[\x80-\x9fƒ†‡ˆ‰˜][@-~]"
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f\xa0]{{4}}|{_SIGN}[^\x00-\x7f\xa0]|[^\x00-\x7f\xa0]{_SIGN}|{_LEAD_BYTE}"
)
_WINDOWS_PATH = re.compile(r'=\s*"([^"]*\\[^"]*)"')


def check_file(path: Path, max_bytes: int, remedy: str) -> None:
    """Refuse, before reading it, what is not a readable file of at most `max_bytes`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise InputError(f"{path}: this is {kind}. Name a file.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check its permissions, and close it in other programs."
        ) from None
    if status.st_size > max_bytes:
        raise InputError(
            f"{path}: {status.st_size / 1e6:,.1f} MB is over the limit of {max_bytes / 1e6:,.0f} MB. {remedy}"
        )


def wide_encoding(head: bytes) -> str | None:
    """Name the Unicode form that a file's first bytes show, by a mark or by their pattern of zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pairs = len(head) // 2
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if odd > pairs / 2 and even < pairs / 10:
        return "utf-16-le"
    if even > pairs / 2 and odd < pairs / 10:
        return "utf-16-be"
    return None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a scenario, site or map file in UTF-8, UTF-16 or Windows-1252, with any line ends."""
    check_file(path, MAX_TOML_BYTES, "Is this a data file in place of a TOML file?")
    text = _decode(path, path.read_bytes())
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    lines = [_plain_spaces(line) for line in text.split("\n")]
    try:
        tables = tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. Check that each one is closed.") from None
    except ValueError as error:
        raise InputError(_explain(path, lines, str(error))) from None
    _refuse_escaped_paths(path, lines)
    return tables


def known_version(path: Path, written: object, newest: int) -> int:
    """Give a file's `format_version`, which like any other number may be in quotes."""
    found = re.fullmatch(r"([1-9][0-9]{0,8})(?:\.0)?", str(written).strip())
    if not found:
        raise InputError(
            f"{path}: format_version: {written!r:.60} is no version. Write format_version = {newest}."
        )
    if int(found[1]) > newest:
        raise InputError(
            f"{path}: format_version: this Keahole reads up to version {newest}, not {found[1]}: upgrade Keahole."
        )
    return int(found[1])


def _decode(path: Path, data: bytes) -> str:
    wide = wide_encoding(data[:4096])
    try:
        text = data.decode(wide or "utf-8", "strict" if wide else "surrogateescape")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path}: this is not a text file, or it is damaged. Save it as plain text in UTF-8."
        )
    return _as_western(path, text) if _STRAY_BYTE.search(text) else text


def _as_western(path: Path, text: str) -> str:
    """Read the bytes that are not UTF-8 as Windows-1252, unless a value then makes no sense, as Cyrillic would not."""

    def letter(found: re.Match[str]) -> str:
        byte = found[0].encode("utf-8", "surrogateescape")
        return byte.decode("cp1252", "ignore") or byte.decode("latin-1")

    lines = []
    for number, line in enumerate(text.splitlines(keepends=True), 1):
        lines.append(_STRAY_BYTE.sub(letter, line))
        if lines[-1] != line and _NOT_WESTERN.search(_COMMENT.sub(r"\1", lines[-1])):
            raise InputError(
                f"{path}, line {number}: these letters are in a code page that the file does not name. "
                "Save it as UTF-8."
            )
    return "".join(lines)


def _plain_spaces(line: str) -> str:
    """Mend the no-break spaces that come with text pasted from a web page, short of any string."""
    bare, *rest = re.split(r"""(["'#])""", line, maxsplit=1)
    return bare.replace("\xa0", " ").replace("\u200b", "") + "".join(rest)


def _refuse_escaped_paths(path: Path, lines: list[str]) -> None:
    r"""Catch "data\new.csv", which is valid TOML for a name with a line break in it."""
    for number, line in enumerate(lines, 1):
        found = _WINDOWS_PATH.search(line.split("#")[0])
        if found and re.search(r"\\[btnfr].*\.\w{2,4}$", found[1].replace("\\\\", "/")):
            raise InputError(f"{path}, line {number}: {_path_remedy(found[1])}")


def _path_remedy(written: str) -> str:
    forward = re.sub(r"\\+", "/", written)
    return f"""a backslash in double quotes starts an escape. Write "{forward}" or '{written}'."""


def _explain(path: Path, lines: list[str], problem: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", problem)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()
    problem = re.sub(r" \(at [^()]*\)$", "", problem)
    shown = "".join(letter if letter.isprintable() else " " for letter in line[:100])
    return f"{path}, line {number}: {_remedy(line, problem)}" + (f"\n    {shown}" if shown else "")


def _remedy(line: str, problem: str) -> str:
    if found := _WINDOWS_PATH.search(line):
        return _path_remedy(found[1])
    code = line.split("#")[0].strip()
    hints = (
        (r"^```", "this code fence is not TOML. Remove it, and the one at the end."),
        (r"[“”„‘’«»]", 'curly quotes are not TOML. Type straight ones: "like this".'),
        (r"=\s*[−–—]", "this dash is not a minus sign. Type a plain one: -."),
        (r"=\s*[-+]?\d+(,\d+)+(\.\d+)?$", "write numbers with a decimal point and no commas: 0.5, 32000."),
        (r"=\s*[-+]?\.\d", "a number needs a digit before its point: 0.5."),
        (r"=\s*(?!true|false)(?i:true|false|yes|no)$", "write true or false, in lower case."),
        (r"=\s*\d+[-/.]\d+[-/.]\d+", "write a time as 2021-03-01T00:00:00-10:00."),
        (r"=\s*[-+]?[\d.]+\s*[A-Za-z%]+$", "write the number alone: its unit is in the key's name."),
        (r"=\s*[^\W\d]", 'text needs quotes: key = "text".'),
    )
    if re.search("overwrite|twice", problem):
        return "this key or table is given twice. Keep one."
    for pattern, hint in hints:
        if re.search(pattern, code):
            return hint
    return f"not valid TOML ({problem}). A line is a [table], a key = value, or a # comment."
