"""From the bytes of a file to numbered rows of text cells."""

import codecs
import csv
import re
import warnings
import zipfile
from contextlib import closing
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from microgrid.textfile import check_file, wide_encoding
from scenarios.profiles.formats.green_button import green_button_sheet
from scenarios.profiles.formats.json_tables import json_sheets
from scenarios.profiles.held import HeldData
from scenarios.profiles.log import FileLog, listed, quoted
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.sheets import MAX_BYTES, MAX_ROWS, SHRINK, Rows, Sheet

MAX_LINE_BYTES = 1_000_000
MAX_DOCUMENT_BYTES = 100_000_000
"""Of JSON or XML, which take many times their size in memory."""


# The comma is late because it is also a decimal mark, and the space is a last resort.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "cp950",
               "cp850", "mac-roman")  # fmt: skip
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"%PDF": "a PDF document. Export the data as CSV",
}


def open_sheets(source: FileSource, log: FileLog) -> list[Sheet]:
    """List the grids that may hold the data, going by the file's content and not its name."""
    if isinstance(source.file, HeldData):
        from scenarios.profiles.formats.frames import frame_sheet

        return [frame_sheet(source.file.frame, "pandas")]
    check_file(log.path, MAX_BYTES, SHRINK)
    with log.path.open("rb") as file:
        head = file.read(65_536)
    if not head.strip():
        raise log.error("the file is empty. Export it again.")
    if head.startswith(b"PK\x03\x04"):
        return _named(_workbook_sheets(log), source.sheet, log)
    if head.startswith(b"PAR1"):
        from scenarios.profiles.formats.frames import parquet_sheet

        return [parquet_sheet(MAX_BYTES, log)]
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise log.error(f"this file is {what}.")

    wide = wide_encoding(head) or "utf-8"
    start = head.decode(wide, "replace").lstrip("\ufeff")
    if re.match(r"\s*<(!doctype|html|table)", start, re.IGNORECASE) and "espi" not in start:
        raise log.error("this is a web page, and not a table. Export the data as CSV.")
    if re.match(r"\s*<(\?xml|!doctype|(\w+:)?(feed|entry)\b)", start, re.IGNORECASE):
        check_file(log.path, MAX_DOCUMENT_BYTES, SHRINK)
        return [green_button_sheet(source, log)]
    if re.match(r"[\s\[]*\{", start):
        check_file(log.path, MAX_DOCUMENT_BYTES, SHRINK)
        text = log.path.read_text(wide, "replace").lstrip("\ufeff")
        return _named(json_sheets(text, log), source.sheet, log)

    encoding = _encoding(head, source, log)
    text = head.decode(encoding, "replace")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > len(text) / 50:
        raise log.error("this is not a text file or an xlsx workbook. Export the data as CSV.")
    return [
        Sheet(partial(_text_rows, encoding, mark, log), f"{encoding} text with {name}", separator=mark)
        for mark, name in SEPARATORS.items()
        if mark in text or mark == ","
    ]


def _encoding(head: bytes, source: FileSource, log: FileLog) -> str:
    is_utf8 = _scan(log)
    if marked := wide_encoding(head):
        return marked
    if source.encoding:
        try:
            head.decode(source.encoding, "replace")
            codecs.getincrementaldecoder(source.encoding)("replace").decode(head)
        except (LookupError, ValueError):
            raise log.error(
                f"{quoted(source.encoding)} is not this file's encoding. Use one like {log.key('encoding', 'cp1252')}."
            ) from None
        return source.encoding
    if is_utf8:
        return "utf-8"
    # Digits are the same in every code page, so the right one is the one that spells the column's name.
    wanted = str(source.first_column).casefold()
    return next((page for page in _CODE_PAGES if wanted in head.decode(page, "replace").casefold()), "cp1252")


def _scan(log: FileLog) -> bool:
    """Check the limits at the speed of the disk, and tell whether all of the file is UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    is_utf8, feeds, returns = True, 0, 0
    with log.path.open("rb") as file:
        while block := file.read(MAX_LINE_BYTES):
            before = feeds + returns
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            if len(block) == MAX_LINE_BYTES and feeds + returns == before:
                raise log.error(
                    f"a line is over the limit of {MAX_LINE_BYTES:,} bytes. Export one row a line."
                )
            if max(feeds, returns) > MAX_ROWS:
                raise log.error(f"the file is over the limit of {MAX_ROWS:,} rows. {SHRINK}")
            try:
                decoder.decode(block if is_utf8 else b"")
            except UnicodeDecodeError:
                is_utf8 = False
    return is_utf8


def _text_rows(encoding: str, separator: str, log: FileLog) -> Rows:
    unclosed = 'a quote (") opens here and is not closed on this line. Close it or remove it.'
    with log.path.open(encoding=encoding, errors="replace", newline="") as file:
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line and any(re.search(r"[\r\n].*\d[-/.:]\d", cell) for cell in cells):
                    raise log.error(unclosed, line)
                yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise log.error(f"a cell is too long, or {unclosed}", line) from None


def _named(sheets: list[Sheet], wanted: str | None, log: FileLog) -> list[Sheet]:
    """Keep the sheet that is `wanted`, if one is."""
    names = [str(sheet.name) for sheet in sheets]
    chosen = [
        sheet
        for sheet, name in zip(sheets, names, strict=True)
        if name.strip().casefold() == (wanted or name).strip().casefold()
    ]
    if not chosen:
        raise log.error(
            f"no sheet is named {quoted(str(wanted))}. Set {log.key('sheet')} to one of {listed(names)}."
        )
    return chosen


def _workbook_sheets(log: FileLog) -> list[Sheet]:
    with closing(_open_workbook(log)) as book:
        names = [sheet.title for sheet in book.worksheets]
    return [Sheet(partial(_sheet_rows, name, log), f"workbook, sheet {quoted(name)}", name) for name in names]


def _open_workbook(log: FileLog) -> Any:
    from io import BytesIO

    import openpyxl

    try:
        with zipfile.ZipFile(log.path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles, which we do not use
                # Given a path, openpyxl would go by its extension.
                return openpyxl.load_workbook(BytesIO(log.path.read_bytes()), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise log.error(
            "this is a zip archive or a damaged workbook. Unpack it, or save it again as xlsx or CSV."
        ) from error
    raise log.error(f"unpacked, the workbook is over the limit of {MAX_BYTES / 1e6:,.0f} MB. {SHRINK}")


def _sheet_rows(name: str, log: FileLog) -> Rows:
    with closing(_open_workbook(log)) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # many exporters state the size wrongly
        try:
            for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_cell_text(cell) for cell in cells]
        except Exception as error:
            raise log.error(f"sheet {quoted(name)} is damaged. Save it again as xlsx or CSV.") from error


def _cell_text(cell: object) -> str:
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second + cell.microsecond / 1e6)
    elif isinstance(cell, datetime) and cell.year == 1900:  # how a spreadsheet holds 24:00
        cell = cell - cell.replace(month=1, day=1, hour=0, minute=0, second=0) + timedelta(days=1)
    # Serial days are inexact, and drift when filled down, so round to the second.
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return "" if cell is None else str(cell)
