"""Telling from a column's name which part of the weather it holds, in pvlib's words."""

import re
from functools import cache

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.tables.header import Header, without_unit

# Tried in order, on names that no format of pvlib's has.
_WORDS = {
    "": r"\b(ext\w*|etrn?|toa|terrestrial|source|uncert\w*|flag|max|min|std|type|illum\w*)\b",
    "clear_sky": r"clear ?sky",
    "poa_global": r"\b(poa|gti)\b|tilted|plane of array",
    "dni": r"\b(dni|bni)\b|(direct|beam) normal",
    "dhi": r"\b(dhi|dif|diffuse)\b",
    "bhi": r"\b(direct|beam)\b",
    "ghi": r"\bghi\b|global horizontal|shortwave radiation|^swgdn$|^radiation surface$",
    "temp_air": r"\b(air|amb|ambient|outdoor) ?t(emp\w*|c)?\b|\bt(emp\w*)? ?(air|amb)|temperature 2m|dry ?bulb|tdry",
    "wind_speed": r"\bwind ?speed|\bwspd\b|^ws\b",
}


@cache
def _pvlib_names() -> dict[str, str]:
    from pvlib.iotools import nasa_power, psm4, pvgis, sodapro, tmy

    maps = (module.VARIABLE_MAP for module in (nasa_power, psm4, pvgis, sodapro, tmy))
    names = {name: variable for each in maps for name, variable in each.items()}
    # EPW's columns come with pvlib's own words, of which some would pass for others here.
    own = {variable: variable for variable in (*names.values(), "ghi_infrared")}
    return {plain(name): variable for name, variable in (own | names).items()}


def variable_of(name: str) -> str:
    """Give "ghi", "dni", "dhi", "poa_global", "temp_air", "wind_speed" or the like, or "" if the name does not say."""
    known = _pvlib_names()
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    return (
        known.get(plain(name))
        or known.get(plain(without_unit(name)))
        or next((variable for variable, pattern in _WORDS.items() if re.search(pattern, words)), "")
    )


def find_variable(header: Header, *variables: str) -> int | None:
    """Find the first column of the first of these variables that the table has."""
    held = [variable_of(name) for name in header.names]
    return next((held.index(variable) for variable in variables if variable in held), None)


def is_sunlight(variable: str) -> bool:
    """Tell whether a variable is an irradiance."""
    return bool(re.match(r"(ghi|dni|dhi|bhi|poa)(_|$)|clear_sky", variable))
