"""What a column may hold besides power and irradiance. A new quantity is one more entry here."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenarios.profiles.cells.units import Unit
from scenarios.profiles.profile import Floats


@dataclass(frozen=True)
class Quantity:
    """A quantity, and its units. Patterns are searched for in a column's header, in any letter case.

    Attributes:
        base: The unit in which values are given back.
        header: The pattern by which `inspect` knows such a column.
        units: For each unit, its pattern, and the factor and offset that take it to `base`.
        use: What `inspect` says of where such a `{column}` is used.
        limits: What a value can be, in `base`.
        default: The unit if the header states none.
        from_values: Gives the unit from the values, where headers cannot be trusted.
    """

    name: str
    base: str
    header: str
    units: dict[str, tuple[str, float, float]]
    use: str
    limits: tuple[float, float] = (-np.inf, np.inf)
    default: str | None = None
    from_values: Callable[[Floats], str] | None = None

    def named_unit(self, text: str) -> Unit | None:
        """Read a unit as a user names it."""
        exact = (name for name in self.units if name.casefold().lstrip("°") == text.casefold().lstrip("°"))
        return self._unit(next(exact, None)) or self.stated_unit(f"({text})")

    def stated_unit(self, label: str) -> Unit | None:
        """Find the unit that a column's header states."""
        found = (name for name, (words, *_) in self.units.items() if words and re.search(words, label, re.I))
        return self._unit(next(found, None))

    def _unit(self, name: str | None) -> Unit | None:
        if name is None:
            return None
        _, factor, offset = self.units[name]
        return Unit(name=name, factor=factor, offset=offset)


WIND_SPEED = Quantity(
    name="wind speed",
    base="m/s",
    header=r"wind.?speed|wspd|[\W_](m[/_]s|km/?h|kph|mph|knots?)\b",
    units={
        "m/s": (r"[\W_]m[/_]s\b", 1, 0),
        "km/h": (r"[\W_](km/?h|kph)\b", 1 / 3.6, 0),
        "mph": (r"[\W_]mp/?h\b", 0.44704, 0),
        "knots": (r"[\W_](kn|kts?|knots?)\b", 0.514444, 0),
    },
    use="power_curve = its curve of m/s and shares of the rating, such as [[3, 0], [12, 1], [25, 1]]",
    limits=(0, 75),
    default="m/s",
)
AIR_TEMPERATURE = Quantity(
    name="temperature",
    base="°C",
    header=r"temp|dry.?bulb|(°|deg\w*) ?[CF]\b",
    units={
        "°F": (r"(°|deg\w*|[(\[_ ])\s*F\b|fahrenheit", 1 / 1.8, -32 / 1.8),
        "K": (r"[(\[_ ]K\b|kelvin", 1, -273.15),
        "°C": (r"(°|deg\w*|[(\[_ ])\s*C\b|celsius", 1, 0),
    },
    use="For a tilted array whose sun is in this file: air_temperature_c = {column}",
    limits=(-70, 60),
    default="°C",
)
SOC = Quantity(
    name="SOC",
    base="fraction",
    header=r"(?<![a-z])soc(?![a-z])|state.of.charge",
    units={"%": ("", 0.01, 0), "fraction": ("", 1, 0)},
    use="For keahole calibrate: --read soc={column}",
    limits=(0, 1.1),
    # A spreadsheet keeps 50% as 0.5, under any header.
    from_values=lambda values: "%" if np.nanquantile(np.abs(values), 0.99) > 1.5 else "fraction",
)
FUEL = Quantity(
    name="fuel",
    base="L",
    header=r"tank|fuel|lit(re|er)s|gallons|[(\[](l|gal|m[3³])[)\]]",
    units={
        "%": (r"%|percent|pct", 1, 0),  # of the tank, which only a scenario can turn into litres
        "gal": (r"(?<![a-z])gal(lons?)?(?![a-z])", 3.785411784, 0),
        "m3": (r"(?<![a-z])m[3³]", 1000, 0),
        "L": (r"lit(re|er)s?|(?<![a-z])l\W*$", 1, 0),
    },
    use="For keahole calibrate: --read tank_litres={column}, or --read fuel_counter_litres={column}",
)
RUNNING = Quantity(
    name="running state",
    base="on",
    header=r"[._ ]on$|running",
    units={"on": ("", 1, 0)},
    use="For keahole calibrate: --read genset_on={column}",
    limits=(0, 1),
    default="on",
)

QUANTITIES = (WIND_SPEED, SOC, FUEL, AIR_TEMPERATURE, RUNNING)
