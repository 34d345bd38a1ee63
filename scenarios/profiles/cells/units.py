"""Units of power, energy and irradiance, as headers spell them."""

import re
import unicodedata
from dataclasses import dataclass

_AREA = r"(?:\s?/\s?|[ _]per[ _]|[ _.·*p]?)(?:m\s?(?:\^|\*\*)?[-−]?2|sqm)"
_UNIT = (
    r"(?P<prefix>k[ _]?|m|g|kilo[ -]?|mega[ -]?)?"
    rf"(?:(?:watts?|w)(?P<hours>[ ·*-]?h(?:ours?|rs?)?|_hours?)?(?:[ _]?(?:ac|dc|el|e))?|(?P<joules>j)(?={_AREA}))"
    rf"(?:(?P<area>{_AREA})(?:/(?P<daily>day|d)|/(?P<hourly>hr?))?"
    r"|(?P<peak>(?:\s?/\s?|[ _]per[ _]|_)kwp)"
    r"|(?P<rate>/h)|/\d+\s?min)?"
)
_WHOLE = re.compile(rf"[(\[]?\s*{_UNIT}\s*[)\]]?", re.IGNORECASE)
# Not part of a word, nor of another unit such as $/kWh or kWh/day.
_WITHIN = re.compile(rf"(?<![^\W_])(?<![/$€])(?<!per[ _]){_UNIT}(?![^\W_]|\s?/|[ _]per[ _])", re.IGNORECASE)
_PREFIXES = {"": ("", 1e-3), "k": ("k", 1.0), "m": ("M", 1e3), "g": ("G", 1e6)}


@dataclass(frozen=True)
class Unit:
    """A unit, with the factor and offset that take it to kW or W/m², kWh or Wh/m², or another quantity's own."""

    name: str
    factor: float
    is_energy: bool = False
    is_irradiance: bool = False
    is_per_kwp: bool = False
    offset: float = 0.0


def parse_unit(text: str) -> Unit | None:
    """Read text that is a unit and nothing else."""
    found = _WHOLE.fullmatch(unicodedata.normalize("NFKC", text).strip())
    return _unit(found) if found else None


def find_unit(header: str) -> Unit | None:
    """Find the unit in a column's name, such as `use [kW]`, `ghi_w_m2` or `loadKW`, if it states just one."""
    text = re.sub(r"(?<=[a-z]{2})(?=[kK]W|Kw|MW|Wh?$)", " ", unicodedata.normalize("NFKC", header).strip())
    found = list(_WITHIN.finditer(text))
    bracketed = [
        match for match in found if re.search(r"[(\[](in )?\s*$", text[: match.start()], re.IGNORECASE)
    ]
    # In "50 kW array" the unit belongs to the name, but in "GensetUnit 1 kW" to the values.
    others = [
        match
        for match in found
        if match.end() == len(text)
        or not (match[0].lower() == "w" or re.search(r"\d[ _]$", text[: match.start()]))
    ]
    units = {_unit(match) for match in bracketed or others}
    if not bracketed and re.search(r"[(\[](k?va|k?var|a|v|%|hz|°?c)h?[)\]]", text, re.IGNORECASE):
        return None
    return units.pop() if len(units) == 1 else None


def _unit(found: re.Match[str]) -> Unit | None:
    if found[0].startswith("mW"):  # milliwatts, or megawatts mistyped
        return None
    prefix, factor = _PREFIXES[(found["prefix"] or "")[:1].lower()]
    energy = "J" if found["joules"] else "Wh" if found["hours"] and not found["rate"] else ""
    per = "/m2" if found["area"] else "/kWp" if found["peak"] else ""
    period, hours = ("/day", 24) if found["daily"] else ("/h", 1) if found["hourly"] else ("", 1)
    if period and not energy:
        return None
    name, is_energy = f"{prefix}{energy or 'W'}{per}{period}", bool(energy) and not period
    factor /= hours * (3600 if found["joules"] else 1)
    return Unit(
        name=name,
        factor=factor * 1000 if found["area"] else factor,
        is_energy=is_energy,
        is_irradiance=per == "/m2",
        is_per_kwp=per == "/kWp",
    )
