"""The standard formats, each as a short description, and what a file says of itself."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.source import Location, Stamping
from scenarios.profiles.tables.layout import Layout
from scenarios.profiles.tables.titles import Titles, to_number, to_whole, zone_of_hours
from scenarios.profiles.tables.variables import find_variable, is_sunlight, variable_of


@dataclass(frozen=True)
class Stated:
    """What a file says of itself, by its format or in the lines above its table."""

    format: str | None = None
    position: Location | None = None
    zone: tzinfo | None = None
    zone_is_certain: bool = False
    """The format leaves no doubt of the zone, so that it holds even against the `timezone` key."""
    solar_time: bool = False
    """The clock is a sundial, which is on `zone` only on average."""
    stamps: Stamping | None = None
    stamps_by_column: dict[int, Stamping] = field(default_factory=dict)
    lag_s: float = 0.0
    """How long after its stamp a value was taken."""
    holds: bool = False
    """A value holds until the next row, however far off that is."""
    hourly_statistics: bool = False
    """The first rows may each sum up the hour after their stamp."""
    cumulative: bool | None = None
    """Whether energy is a running total, if the format settles that."""
    units: dict[int, Unit | None] = field(default_factory=dict)
    column: int | None = None
    """The column to read if none is named."""
    kind: str | None = None
    """The kind of renewable that the file is for."""


@dataclass(frozen=True)
class Format:
    """How a format is known, and what it takes for granted.

    Patterns for columns are searched for in plain words: `G(h)` is `g h`.

    Attributes:
        signs: Pairs of patterns, for a line above the table and for the columns' names joined by commas. Any pair
            will do. A format with none is known by the module that rewrote it as a table.
        says: Fields of `Stated`.
        is_weather: Its sun is in W/m² unless it says otherwise, and is the column to read.
        zone: Finds the zone, which then holds even against the `timezone` key.
        column: The names of the column to read, the best first.
        units, stamps: For the columns whose header has a pattern. The first pattern wins.
        adjust: Adds what cannot be said above.
    """

    name: str
    signs: tuple[tuple[str, str], ...] = ()
    says: Stated = field(default_factory=Stated)
    is_weather: bool = False
    zone: Callable[[Titles], tzinfo | None] = lambda titles: None
    column: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    stamps: dict[str, Stamping] = field(default_factory=dict)
    adjust: Callable[[Titles, Layout, Stated], Stated] = lambda titles, layout, stated: stated

    def fits(self, titles: Titles, layout: Layout) -> bool:
        """Tell whether a table is of this format."""
        names = ",".join(map(plain, layout.header.names))
        return layout.sheet.format == self.name or any(
            (not title or titles.search(title)) and re.search(columns, names) for title, columns in self.signs
        )

    def applied(self, titles: Titles, layout: Layout, own: Stated) -> Stated:
        """Lay the format over what the file's `own` lines say."""
        header = layout.header
        labels = [",".join(map(plain, header.labels(index))) for index in range(header.width)]
        named = (found[0] for name in self.column if (found := header.matches(name)))
        sun = find_variable(header, "ghi", "poa_global", "ghi_clear") if self.is_weather else None
        sunlit = [
            n for n, name in enumerate(header.names) if self.is_weather and is_sunlight(variable_of(name))
        ]
        units = {index: own.units.get(index) or parse_unit("W/m2") for index in sunlit}
        units |= {
            n: parse_unit(unit)
            for words, unit in self.units.items()
            for n, text in enumerate(labels)
            if re.search(words, text)
        }
        stamps = {
            n: meaning
            for words, meaning in reversed(self.stamps.items())
            for n, text in enumerate(labels)
            if re.search(words, text)
        }
        zone = self.zone(titles)
        stated = replace(
            self.says,
            format=self.name,
            position=own.position,
            zone=zone or self.says.zone or (None if self.is_weather else own.zone),
            zone_is_certain=zone is not None,
            stamps_by_column=stamps,
            units=own.units | units,
            column=next(named, sun),
            kind="pv" if self.is_weather else self.says.kind,
            cumulative=False if self.is_weather else self.says.cumulative,
        )
        return self.adjust(titles, layout, stated)


def what_is_stated(layout: Layout, where: dict[str, str]) -> Stated:
    """Gather what the lines above the table say, and add what its format implies. `where` is the user's key."""
    titles, names = Titles(_own_location(layout.titles, where)), layout.header.names
    own = Stated(
        position=titles.position(),
        zone=titles.zone(_time_name(layout)),
        stamps=titles.stamps(),
        units={index: titles.unit(names[index]) for index in layout.value_columns()},
    )
    return next((each.applied(titles, layout, own) for each in FORMATS if each.fits(titles, layout)), own)


def _time_name(layout: Layout) -> str:
    return layout.header.names[layout.time_columns["date"]] if "date" in layout.time_columns else ""


def _own_location(rows: list[list[str]], where: dict[str, str]) -> list[list[str]]:
    """Of the places that a file of Open-Meteo's lists, keep the one whose rows are read."""
    wanted = next((text for name, text in where.items() if plain(name) == "location id"), None)
    return [cells for cells in rows if wanted in (None, cells[0]) or not cells[0].isdigit()]


def _hours_after(label: str, per_hour: float = 1) -> Callable[[Titles], tzinfo | None]:
    """Make a finder of the zone whose offset follows `label` in the titles."""

    def zone(titles: Titles) -> tzinfo | None:
        offset = (to_number if per_hour == 1 else to_whole)(titles.value(label) or "")
        return zone_of_hours(offset and offset / per_hour)

    return zone


def _on(zone: tzinfo | None, stated: Stated) -> Stated:
    return replace(stated, zone=zone, zone_is_certain=zone is not None)


def _lag_s(titles: Titles, default: str = "") -> float:
    hours = to_number(titles.value("(?:comments . )?irradiance.time.offset") or default)
    return 60.0 * round(60 * hours) if hours and abs(hours) < 24 else 0.0


def _nsrdb(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Correct the stamps of polar data, and of SAM's other sources, which are whole hours with no minute."""
    if "minute" not in layout.time_columns:
        return replace(stated, stamps="start")
    # North of 60° its data are taken on the hour, but a typical year of them is stamped at half past like any other.
    is_polar = (
        stated.position and stated.position.latitude > 60 and plain(titles.value("source") or "") == "nsrdb"
    )
    minutes = {cells[layout.time_columns["minute"]] for cells in layout.sample}
    return replace(stated, lag_s=-1800) if is_polar and minutes == {"30"} else stated


def _epw(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Correct an EPW from PVGIS: it writes UTC, and its hour 1 holds the instant that its CSV stamps 00:00."""
    if not titles.search(r"irradiance time offset.*:\s*\S|^location unknown - unknown ecmwf/era"):
        return stated
    return replace(_on(UTC, stated), format="EPW from PVGIS", stamps="instant", lag_s=_lag_s(titles, "-1"))


def _tmy3(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Read the line of station, name, state, zone, latitude, longitude and height. SolarAnywhere has it too."""
    station = next(
        (cells for cells in titles.rows if sum(map(bool, cells[:7])) > 5 and cells[0].isdigit()), [""] * 6
    )
    hours, latitude, longitude = map(to_number, station[3:6])
    stated = _on(UTC if "gmt" in plain(layout.time_label) else zone_of_hours(hours), stated)
    return replace(stated, position=Location.if_valid(latitude, longitude), stamps=titles.stamps() or "end")


def _open_meteo(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Take the sun for the mean up to its stamp. The rest are instants."""
    names = enumerate(layout.header.names)
    ends: dict[int, Stamping] = {n: "end" for n, name in names if is_sunlight(variable_of(name))}
    return replace(stated, stamps_by_column=ends | stated.stamps_by_column)


def _cams(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Take its values for energy in each interval, in UTC or in true solar time."""
    is_solar = bool(titles.search("^time reference.*(solar|tst)"))
    zone = zone_of_hours(stated.position and stated.position.longitude / 15) if is_solar else titles.zone("")
    units = {index: unit and parse_unit("Wh/m2") for index, unit in stated.units.items()}
    return replace(_on(zone, stated), units=units, solar_time=is_solar)


def _nasa_power(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Read its units, which vary, and its clock. "LST", the default, is the whole hour nearest to the longitude."""
    clock = titles.search(r"^dates.* in (utc|lst)\b")
    local = zone_of_hours(stated.position and round(stated.position.longitude / 15))
    zone = UTC if clock and plain(clock[1]) == "utc" else local
    legend = Titles([[line.replace("(MJ/hr)", "(MJ/m2/h)")] for line in titles.lines])
    units = {index: legend.unit(layout.header.names[index]) for index in stated.units}
    return replace(stated, units=units, zone=zone, zone_is_certain=bool(clock and zone))


def _ninja(titles: Titles, layout: Layout, stated: Stated) -> Stated:
    """Find the zone of whichever column of time is read, and whether the file is of PV, wind or demand."""
    kind = "wind" if titles.search(r"^renewables\.ninja wind") else "pv"
    stated = _on(titles.zone(_time_name(layout)), stated)
    return replace(stated, kind=None if layout.header.matches("total_demand") else kind)


_START, _END, _INSTANT = Stated(stamps="start"), Stated(stamps="end"), Stated(stamps="instant")
_TMY3_NAMES = r"^(date mm dd yyyy,time hh mm|observationtime).*,(ghi|global horizontal)"

FORMATS = (
    Format("EPW", says=_END, is_weather=True, zone=_hours_after("TZ"), adjust=_epw),
    # Market time has no summer time. Western Australia uses the format on a clock of its own.
    Format("NEM12", says=Stated(stamps="start", zone=zone_of_hours(10), cumulative=False)),
    Format("Green Button", says=Stated(stamps="start", cumulative=False)),
    Format("Green Button register", says=_START),
    Format(
        "NSRDB",
        signs=((r"source.*latitude.*time zone|time zone.*latitude.*source", r"\byear\b"),),
        says=_INSTANT,
        is_weather=True,
        zone=_hours_after("time zone"),  # and not "Local Time Zone", the site's
        adjust=_nsrdb,
    ),
    Format(
        "TMY3",
        signs=((r"^\d+( \S+){5}", _TMY3_NAMES), ("", f"{_TMY3_NAMES}.*ghi source")),
        is_weather=True,
        adjust=_tmy3,
    ),
    Format(
        "PVGIS",
        signs=(
            (r"^latitude \(decimal degrees\)|^radiation_db:", ""),
            ("", r"time utc,.*g h,gb n"),
            ("^latitude:", r"^time,.*\bgb? i\b"),
        ),
        says=_INSTANT,
        is_weather=True,
        zone=lambda titles: UTC,
        units={"^p$": "W"},
        # A typical year is stamped on the hour, and says how much later the satellite looked.
        adjust=lambda titles, layout, stated: replace(stated, lag_s=_lag_s(titles)),
    ),
    Format(
        "Open-Meteo",
        signs=(("utc.offset.seconds", ""),),
        says=_INSTANT,
        is_weather=True,
        zone=_hours_after("utc.offset.seconds", 3600),  # it holds throughout, whatever zone is named
        stamps={r"\b(sum|mean|max|min)\b": "start", "instant": "instant"},
        adjust=_open_meteo,
    ),
    Format(
        "CAMS",
        signs=(("^time reference", "^observation period"),),
        says=_START,
        is_weather=True,
        adjust=_cams,
    ),
    Format(
        "NASA POWER",
        signs=(("^nasa/power|^-begin header-", ""),),
        says=_START,
        is_weather=True,
        adjust=_nasa_power,
    ),
    Format(
        "renewables.ninja",
        signs=((r"^units: time in utc|^renewables\.ninja", ""),),
        says=Stated(stamps="start", cumulative=False),
        column=("electricity", "total_demand", "swgdn", "radiation_surface"),
        adjust=_ninja,
    ),
    # A Campbell logger writes a row when its interval ends. It does not say how its clock is set.
    Format("TOA5", signs=((r"^toa5\b|^timestamp record\b", ""),), says=_END, stamps={",smp$": "instant"}),
    Format(
        "Home Assistant",
        signs=(("", r"^(?=.*\bentity id\b)(?=.*\bstate\b)(?=.*\blast changed\b)"),),
        says=Stated(stamps="start", holds=True, hourly_statistics=True),
        column=("state",),
    ),
    # It has no rows between the zeros of dusk and dawn.
    Format(
        "Forecast.Solar",
        signs=(("", "^time,(watts|watt hours period)(,watt hours[a-z ]*)*$"),),
        says=Stated(stamps="instant", holds=True, kind="pv"),
        column=("watts", "watt_hours_period"),
        stamps={"^watt hours": "end"},
    ),
    Format(
        "Solcast",
        signs=(("", "^(?=.*pv (estimate|power))(?=.*period end)"),),
        says=Stated(stamps="end", kind="pv"),
        column=("pv_estimate", "pv_power_rooftop"),
        units={"^pv estimate|^pv power rooftop": "kW"},
    ),
)
