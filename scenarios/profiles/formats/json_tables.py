"""The tables in a JSON document, such as a forecast service sends. Its other values become the lines above them."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from scenarios.profiles.cells.stamps import Kind, parse_stamps
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.tables.sheets import Rows, Sheet

_Columns = dict[str, list[Any]]
_DEEPEST, _MOST_TITLES, _MOST_COLUMNS = 6, 60, 1000


def json_sheets(text: str, log: FileLog) -> list[Sheet]:
    """Give a sheet for each list of records, each set of equal lists, and each set of values by stamp."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise log.error(
            f"this JSON is damaged or cut short ({error.msg}). Download it again.", error.lineno
        ) from None
    except (RecursionError, ValueError):
        raise log.error(
            "this JSON is nested too deeply, or has a number too long. Export it as CSV."
        ) from None
    titles: list[str] = []
    tables = [table for table in _tables(document, "", titles, 0) if len(table[1]) <= _MOST_COLUMNS]
    if not tables:
        said = f" It says {quoted('; '.join(titles))}." if titles else ""
        raise log.error(
            f"this JSON holds no table of times and values.{said} Download it again, or export CSV."
        )
    # The totals by day, which services add, would only be in the way.
    finer = [(name, columns) for name, columns in tables if not re.search(r"daily|_day$", name)]
    return [
        Sheet(
            partial(_rows, columns, titles[:_MOST_TITLES]),
            f"JSON, table {quoted(name)}" if name else "JSON",
            name,
        )
        for name, columns in finer or tables
    ]


def _tables(node: Any, name: str, titles: list[str], depth: int) -> Iterator[tuple[str, _Columns]]:
    if isinstance(node, list) and len(node) == 1 and not _is_record(node[0]):
        node = node[0]
    if depth > _DEEPEST or not node:
        return
    if isinstance(node, list) and all(isinstance(item, dict) for item in node):
        records = [dict(_flat(item, "", depth)) for item in node]
        keys = dict.fromkeys(key for record in records for key in record)
        yield name, {key: [record.get(key) for record in records] for key in list(keys)[: _MOST_COLUMNS + 1]}
    if not isinstance(node, dict):
        return
    if _is_by_stamp(node):
        yield name, {"time": list(node), name or "value": list(node.values())}
        return
    lists = {
        key: value for key, value in node.items() if isinstance(value, list) and all(map(_is_cell, value))
    }
    if len(lists) > 1 and len({*map(len, lists.values())}) == 1:
        yield name, lists
    by_stamps: dict[tuple[str, ...], tuple[str, _Columns]] = {}
    for key, value in node.items():
        if _is_cell(value):
            titles.append(f"{key}: {value}")
        elif isinstance(value, dict) and _is_by_stamp(value):
            by_stamps.setdefault(tuple(value), (key, {"time": list(value)}))[1][key] = list(value.values())
        elif key != "meta" and not key.endswith("_units"):
            units = node.get(f"{key}_units")
            for table, columns in _tables(value, key, titles, depth + 1):
                yield table, {_with_unit(column, units): cells for column, cells in columns.items()}
    yield from by_stamps.values()


def _is_cell(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and all(map(_is_cell, value.values()))


def _is_by_stamp(node: dict[str, Any]) -> bool:
    return (
        bool(node)
        and _is_record(node)
        and bool((parse_stamps(list(node), numbers=True)["kind"] >= Kind.DATE).all())
    )


def _flat(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if _is_cell(value):
            yield prefix + key, value
        elif isinstance(value, dict) and depth < _DEEPEST:
            yield from _flat(value, f"{prefix}{key}.", depth + 1)


def _with_unit(column: str, units: Any) -> str:
    return f"{column} ({units[column]})" if isinstance(units, dict) and units.get(column) else column


def _rows(columns: _Columns, titles: list[str]) -> Rows:
    """Number the rows as entries, since a document may be one line."""
    yield from ((0, [title]) for title in titles)
    yield 0, list(columns)
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        yield (
            number,
            ["" if cell is None else str(int(cell) if isinstance(cell, bool) else cell) for cell in cells],
        )
