"""Picking the sheet, the table and the column to read."""

import re
from dataclasses import replace

from microgrid.errors import InputError
from scenarios.profiles.cells.stamps import Kind, parse_stamps
from scenarios.profiles.formats.opening import open_sheets
from scenarios.profiles.formats.reshape import as_table, with_plain_rows
from scenarios.profiles.formats.stated import Stated, what_is_stated
from scenarios.profiles.log import FileLog, listed, quoted
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.blocks import OtherTableError
from scenarios.profiles.tables.header import is_header_row
from scenarios.profiles.tables.layout import HEAD_ROWS, Layout, find_layout
from scenarios.profiles.tables.sheets import Sheet
from scenarios.profiles.tables.variables import find_variable, variable_of


def choose_layout(source: FileSource, log: FileLog) -> Layout:
    """Find the one sheet, or the best separator, that shows a table."""
    sheets = open_sheets(source, log)
    if source.row_minutes and (stamped := _stamped_layout(sheets, source, log)):
        if format_name := what_is_stated(stamped, {}).format:
            log.note(f"{log.key('row_minutes')} is not used, since {format_name} files have stamps")
            return stamped
        log.note(
            f"the file has stamps, which {log.key('row_minutes')} sets aside. Leave it out to go by them"
        )
    return _best_layout(sheets, source, log)


def _stamped_layout(sheets: list[Sheet], source: FileSource, log: FileLog) -> Layout | None:
    try:
        return _best_layout(sheets, source.model_copy(update={"row_minutes": None}), replace(log, notes=[]))
    except InputError:
        return None


def _best_layout(sheets: list[Sheet], source: FileSource, log: FileLog) -> Layout:
    found: list[tuple[Layout, FileLog]] = []
    refusal = None
    for sheet in sheets:
        own_log = replace(log, notes=[])
        try:
            layout = find_layout(as_table(sheet, source, own_log), source, own_log)
        except InputError as error:  # it may come of trying the wrong separator or sheet
            layout, refusal = None, refusal or error
        found += [(layout, own_log)] if layout else []
    if not found:
        raise refusal or _no_table(sheets, log)
    if found[0][0].sheet.separator:
        found = [max(found, key=lambda pair: len(pair[0].sample))]
    found = [
        pair for pair in found if source.first_column and pair[0].header.matches(source.first_column)
    ] or found
    if len(found) > 1:
        names = listed(str(layout.sheet.name) for layout, _ in found)
        raise log.error(f"several sheets hold data. Set {log.key('sheet')} to one of {names}.")
    log.notes += found[0][1].notes
    return found[0][0]


def _no_table(sheets: list[Sheet], log: FileLog) -> InputError:
    """Say what the rows lack, going by the last that was looked at."""
    heads = [sheet.head(HEAD_ROWS) for sheet in sheets if sheet.separator != " "]
    texts = [(sheets[0].separator or ", ").join(filter(None, cells)) for _, cells in heads[0]]
    if not texts:
        return log.error("there are no rows of data. Export the file again.")
    line, text = heads[0][-1][0], texts[-1]
    lasts = [head[-1][1] for head in heads if head]
    kinds = {*parse_stamps([cell for cells in lasts for cell in cells])["kind"].tolist()}
    if any(map(is_header_row, lasts)):
        return log.error("there are no rows of data under these names. Export the file again.", line)
    if max(kinds) >= Kind.DATE:
        return log.error(
            f"{quoted(text)} has a stamp but no value that stands apart from it. Export the file again with its "
            "values, and with commas, semicolons or tabs between the columns.",
            line,
        )
    if Kind.CLOCK in kinds:
        return log.error(
            f"{quoted(text)} has a time of day but no date. Write the date above the table, or in a column.",
            line,
        )
    # Counted off as a list, rows that hold a time in some form that we do not know would be put at the wrong one.
    is_short = [0 < len(re.findall(r"\d+(?:[.,]\d+)*", each)) <= 4 and len(each) < 60 for each in texts]
    advice = ""
    if sum(is_short[len(texts) // 2 :]) > 0.4 * len(texts):
        advice = (
            " For a bare list of values that begins with the run, or is a year from 1 January, set "
            f"{log.key('row_minutes')}."
        )
    return log.error(
        f"found no date in rows such as {quoted(text)}. Write stamps like 2021-03-01 14:30, and begin the data "
        f"within {HEAD_ROWS} lines.{advice}",
        line,
    )


def plain_layout(layout: Layout, source: FileSource, log: FileLog) -> Layout:
    """Give the table a row for each time, and a column for the whole of the sun, if it lacks them."""
    sheet = with_plain_rows(layout, source, log)
    plain = sheet and find_layout(
        sheet, source.model_copy(update={"time_column": None}), replace(log, notes=[])
    )
    return replace(plain, block=layout.block) if plain else layout


def choose_column(layout: Layout, stated: Stated, source: FileSource, log: FileLog) -> int:
    """Find the column that is named, or the format's own, or the only one."""
    header, wanted = (
        layout.header,
        layout.sheet.column if source.first_column is None else source.first_column,
    )
    if wanted is None:
        index = _only_column(layout, stated, log) if stated.column is None else stated.column
        if stated.format and variable_of(header.names[index]) == "ghi_clear":
            log.note(f"{quoted(header.name(index))} is for a sky with no clouds: the real sun gives less")
        return index
    # "ghi" will do for whatever a standard format calls it.
    if stated.format and wanted and not header.matches(wanted):
        alike = find_variable(header, str(wanted).lower())
        if alike is not None:
            return alike
    try:
        index = header.find(wanted, "column", log)
    except InputError as error:
        raise error if header.matches(wanted) else OtherTableError(error) from None
    if index in layout.time_columns.values():
        raise log.error(f"column {quoted(header.name(index))} holds the time. Change {log.key('column')}.")
    return index


def _only_column(layout: Layout, stated: Stated, log: FileLog) -> int:
    choices = layout.value_columns()
    if len(choices) == 1 and not stated.kind:
        return choices[0]
    if not choices:
        raise log.error("there are stamps but no column of values. Export the file again with its values.")
    names = listed(layout.header.name(index) for index in choices)
    if not stated.kind:
        raise log.error(f"several columns hold numbers. Set {log.key('column')} to one of {names}.")
    raise OtherTableError(
        log.error(
            f"no column is named as the global irradiance, or as power. If one of {names} is that, name it with "
            f"{log.key('column')}; if not, download the file again with it."
        )
    )
