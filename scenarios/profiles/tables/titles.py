"""What the lines above a table say: its place, its zone, its units and what its stamps mean."""

import re
import unicodedata
from datetime import UTC, tzinfo

from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.cells.zones import fixed, header_zone
from scenarios.profiles.source import Location, Stamping
from scenarios.profiles.tables.header import is_number, is_text

_NUMBER = r"[-+−]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_AFTER_LABEL = r"[\"']?\s*(?P<remark>[(\[][^)\]]*[)\]])?\s*[:=]?\s*[\"']?"
_EDGES: dict[str, Stamping] = {
    "start": "start", "beginning": "start", "middle": "middle", "centre": "middle", "center": "middle", "end": "end",
}  # fmt: skip


def to_number(text: str) -> float | None:
    """Read a lone number with either decimal mark, and its sign as an accountant might write it."""
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", unicodedata.normalize("NFKC", text).strip())
    is_plain = re.fullmatch(_NUMBER, text, re.IGNORECASE)
    return float(text.replace(",", ".").replace("−", "-")) if is_plain else None


def to_whole(text: str) -> float | None:
    """Read a number that can only be whole, such as a year, so that a mark before three digits is a thousands mark."""
    return to_number(re.sub(r"(?<=\d)[.,'\s](?=\d{3}(?![\deE]))", "", text))


def zone_of_hours(hours: float | None) -> tzinfo | None:
    """Make the zone that is so many hours east of Greenwich, if there can be one."""
    return fixed(round(hours * 60) * 60) if hours is not None and abs(hours) <= 14 else None


class Titles:
    """The rows above a table as lines of text. A row of names over a row with numbers adds `name: value` lines."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows = rows
        self.lines = [" ".join(filter(None, cells)).lstrip("# ") for cells in rows]
        for n, names in enumerate(rows):
            values = next((cells for cells in rows[n + 1 : n + 3] if any(map(is_number, cells))), [])
            if all(is_text(name) for name in names if name):
                self.lines += [
                    f"{name}: {value}" for name, value in zip(names, values, strict=False) if name and value
                ]

    def search(self, pattern: str) -> re.Match[str] | None:
        """Find the first line that holds a pattern, in any letter case."""
        return next(filter(None, (re.search(pattern, line, re.IGNORECASE) for line in self.lines)), None)

    def value(self, label: str) -> str | None:
        """Give what follows the pattern `label` and a colon, at the start of a line."""
        found = self.search(rf"^(?:{label})\s*(?:\([^)]*\))?\s*:\s*(.*)")
        return found[1] if found else None

    def position(self) -> Location | None:
        """Find a latitude and a longitude in decimal degrees."""
        # In "Lat, Lon: 39.7, -105.2" the number after "Lon" is not the longitude.
        longitude = self._degrees(r"(?<!lat\W)(?<!lat\W )(?<!itude\W)(?<!itude\W )long?(?:itude)?", "w|west")
        return Location.if_valid(self._degrees("lat(?:itude)?", "s|south"), longitude)

    def _degrees(self, label: str, negative: str) -> float | None:
        found = self.search(
            rf"\b{label}{_AFTER_LABEL}(?P<number>(?>{_NUMBER}))(?![°:]\s*\d|\s+\d)\s*°?\s*(?P<side>[nsew]\b)?"
        )
        if not found or (degrees := to_number(found["number"])) is None:
            return None
        is_negative = re.search(rf"\b({negative})\b", f"{found['remark']} {found['side']}", re.IGNORECASE)
        return -abs(degrees) if is_negative else degrees

    def zone(self, time_name: str) -> tzinfo | None:
        """Find the zone of the column `time_name`, or of the whole file."""
        if time_name and (found := self.search(rf"^units:.*\b{re.escape(time_name)} in ([\w/+-]+)")):
            return header_zone(found[1])
        # Only a zone that stands alone: "(UTC-05:00) Eastern Time" may or may not keep summer time.
        found = self.search(r"^(?:time[ _]?zone|time reference|zeitzone)\s*[:=]?\s*(\S+|universal time.*)$")
        if not found:
            return None
        if re.fullmatch(r"ut|universal time.*", found[1], re.IGNORECASE):
            return UTC
        return header_zone(re.sub(r"^(?=[-+]\d\d?(:\d\d)?$)", "UTC", found[1]))

    def unit(self, column: str) -> Unit | None:
        """Find the unit in a legend: `GHI. Irradiation (Wh/m2)`, `GHI Units: w/m2` or `Units: power in kW`."""
        name = "[ _]".join(map(re.escape, re.split("[ _]", column)))
        patterns = (
            rf"^{name} units?:\s*(.+)",
            rf"^units:.*\b{name} in ([^\s,;]+)",
            rf"^(?:\d+\. )?{name}[.:]?\s[^\d(].*\(([^()]+)\)\s*$",
        )
        found = filter(None, map(self.search, patterns if column else ()))
        return next(filter(None, (parse_unit(match[1]) for match in found)), None)

    def stamps(self) -> Stamping | None:
        """Find words such as `timestamps mark the end of each interval`."""
        found = self.search(
            rf"(?:stamp|averaging method)[^/.]*\b({'|'.join(_EDGES)}) of (?:\w+ ){{0,2}}(?:period|interval|hour)"
        )
        return _EDGES[found[1].lower()] if found else None
