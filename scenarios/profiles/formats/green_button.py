"""Green Button, the XML in which North America's utilities give out meter data (NAESB's ESPI)."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, DecimalException
from typing import Any

from scenarios.profiles.formats.streams import choose_stream
from scenarios.profiles.log import FileLog
from scenarios.profiles.source import FileSource
from scenarios.profiles.tables.sheets import Rows, Sheet

_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received"}
_REGISTERS = ("1", "3", "9")  # the kinds of accumulation that are running totals
_NOT_GREEN_BUTTON = (
    "this is a web page, or XML with no Green Button readings of electricity. Export the data as CSV."
)


@dataclass
class _Entry:
    """An entry of the feed: where it stands, what it points to, and its reading type or its readings."""

    links: dict[str, list[str]] = field(default_factory=dict)
    reading_type: dict[str, str] | None = None
    readings: list[tuple[int, str, str]] = field(default_factory=list)

    def hrefs(self, *relations: str) -> list[str]:
        return [href for relation in relations for href in self.links.get(relation, ())]


def green_button_sheet(source: FileSource, log: FileLog) -> Sheet:
    """Give a row to each reading of one stream. A stream, such as `delivered`, counts as a column."""
    entries = list(_entries(log))
    types = [entry for entry in entries if entry.reading_type is not None]
    meters = [
        (entry, kind)
        for entry in entries
        for kind in types
        if {*kind.hrefs("self")} & {*entry.hrefs("related")}
    ]
    streams: dict[int, tuple[dict[str, str], list[tuple[int, str, str]]]] = {}
    for block in (entry for entry in entries if entry.readings):
        own = [(meter, kind) for meter, kind in meters if _is_under(block, meter)]
        if not own and len(types) != 1:
            raise log.error(
                "no ReadingType gives these readings a unit. Export them as CSV.", block.readings[0][0]
            )
        meter, kind = own[0] if own else (types[0], types[0])
        if (
            kind.reading_type
            and kind.reading_type.get("uom") in _UNITS
            and kind.reading_type.get("commodity") != "7"
        ):
            streams.setdefault(id(meter), (kind.reading_type, []))[1].extend(block.readings)
    if not streams:
        raise log.error(_NOT_GREEN_BUTTON)

    flows = [_FLOWS.get(kind.get("flowDirection", "1"), "other") for kind, _ in streams.values()]
    counts = Counter(flows)
    names = [
        f"{flow} {flows[: n + 1].count(flow)}" if counts[flow] > 1 else flow for n, flow in enumerate(flows)
    ]
    chosen = choose_stream(names, "Green Button", "'delivered' is energy used", source, log)
    reading_type, readings = list(streams.values())[chosen]

    def rows() -> Rows:
        yield 0, ["start time", f"{names[chosen]} ({_UNITS[reading_type['uom']]})"]
        for line, start, value in readings:
            try:
                scaled = (
                    value and f"{Decimal(value).scaleb(int(reading_type.get('powerOfTenMultiplier') or 0)):E}"
                )
            except (DecimalException, ValueError):
                raise log.error(
                    "this value, or its multiplier, is no number. Download the file again.", line
                ) from None
            yield line, [start, scaled]

    is_register = reading_type.get("accumulationBehaviour") in _REGISTERS
    return Sheet(rows, "XML", format="Green Button register" if is_register else "Green Button")


def _is_under(block: _Entry, meter: _Entry) -> bool:
    places = [f"{href}/" for href in meter.hrefs("self", "related")]
    return any(f"{href}/".startswith(place) for href in block.hrefs("self", "up") for place in places)


def _entries(log: FileLog) -> Iterator[_Entry]:
    """Read the feed piece by piece. Entities are never expanded, and nothing outside the file is opened."""
    from lxml import etree

    entry, is_checked = _Entry(), False
    try:
        with log.path.open("rb") as file:
            for event, element in etree.iterparse(
                file, events=("start", "end"), resolve_entities=False, load_dtd=False, no_network=True
            ):
                if not is_checked and element.getroottree().docinfo.doctype:
                    raise log.error(f"it has a DOCTYPE, which is not read: {_NOT_GREEN_BUTTON}")
                is_checked = True
                match event, _name(element):
                    case "start", "entry":
                        yield entry
                        entry = _Entry()
                    case "end", "link":
                        entry.links.setdefault(element.get("rel", ""), []).append(
                            element.get("href", "").rstrip("/")
                        )
                    case "end", "ReadingType":
                        entry.reading_type = _fields(element)
                    case "end", "IntervalReading":
                        found = _fields(element)
                        entry.readings.append(
                            (element.sourceline, found.get("start", ""), found.get("value", ""))
                        )
                        element.clear()
    except etree.XMLSyntaxError as error:
        raise log.error(
            "this is a web page, or XML that is damaged or cut short. Download it again.", error.lineno
        ) from None
    yield entry


def _name(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]


def _fields(element: Any) -> dict[str, str]:
    return {_name(each): (each.text or "").strip() for each in element.iter()}
