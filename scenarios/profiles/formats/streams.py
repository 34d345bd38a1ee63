"""Picking one of the streams in a file of meter data, as a column is picked from a table."""

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.log import FileLog, listed
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.header import without_unit


def choose_stream(names: list[str], format_name: str, legend: str, source: FileSource, log: FileLog) -> int:
    """Give the index of the stream that `column` names, or of the only one. `legend` explains their names."""
    wanted = plain(without_unit(str(source.first_column or "")))
    chosen = [n for n, name in enumerate(names) if wanted in ("", plain(name))]
    if len(chosen) != 1:
        raise log.error(
            f"this {format_name} file has the streams {listed(names)}, where {legend}. "
            f"Set {log.key('column')} to one of them."
        )
    return chosen[0]
