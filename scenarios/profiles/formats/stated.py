"""The standard formats, known by their headers, and what each takes for granted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.units import Unit, parse_unit
from scenarios.profiles.source import Coordinates, Stamping
from scenarios.profiles.tables.layout import Layout
from scenarios.profiles.tables.titles import Titles, to_number, to_whole, zone_of_hours
from scenarios.profiles.tables.variables import find_variable, is_sunlight, variable_of


@dataclass(frozen=True)
class Stated:
    """What a file says of itself, by its format or in the lines above its table."""

    format: str | None = None
    position: Coordinates | None = None
    zone: tzinfo | None = None
    zone_is_certain: bool = False
    """The format leaves no doubt of the zone, so that it holds even against the `timezone` key."""
    solar_time: bool = False
    """The clock is a sundial, which is on `zone` only on average."""
    stamps: Stamping | None = None
    stamps_by_column: dict[int, Stamping] = field(default_factory=dict)
    lag_s: float = 0.0
    """How long after its stamp a value was taken."""
    units: dict[int, Unit | None] = field(default_factory=dict)
    column: int | None = None
    """The column to read if none is named."""
    kind: str | None = None
    """The kind of renewable that the file is for."""


def what_is_stated(layout: Layout, where: dict[str, str]) -> Stated:
    """Gather what the lines above the table say, and add what its format implies. `where` is the user's key."""
    titles, names = Titles(_own_location(layout.titles, where)), layout.header.names
    time_name = names[layout.time_columns["date"]] if "date" in layout.time_columns else ""
    stated = Stated(
        position=titles.position(),
        zone=titles.zone(time_name),
        stamps=titles.stamps(),
        units={index: titles.unit(names[index]) for index in layout.value_columns()},
    )
    return next(filter(None, (recognise(titles, layout, stated) for recognise in _FORMATS)), stated)


def _own_location(rows: list[list[str]], where: dict[str, str]) -> list[list[str]]:
    """Of the places that a file of Open-Meteo's lists, keep the one whose rows are read."""
    wanted = next((text for name, text in where.items() if plain(name) == "location id"), None)
    return [cells for cells in rows if wanted in (None, cells[0]) or not cells[0].isdigit()]


def _solar(name: str, layout: Layout, stated: Stated, zone: tzinfo | None, stamps: Stamping) -> Stated:
    """A file of weather, whose sun is in W/m² unless it says otherwise, and is the column to read."""
    sunlit = [index for index, column in enumerate(layout.header.names) if is_sunlight(variable_of(column))]
    return replace(
        stated,
        format=name,
        kind="pv",
        zone=zone,
        zone_is_certain=zone is not None,
        stamps=stamps,
        units=stated.units | {index: stated.units.get(index) or parse_unit("W/m2") for index in sunlit},
        column=find_variable(layout.header, "ghi", "poa_global", "ghi_clear"),
    )


def _nsrdb(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """NSRDB's rows are instants. SAM writes other sources in the same way, as whole hours with no minute."""
    if not (
        titles.search(r"source.*latitude.*time zone|time zone.*latitude.*source")
        and "year" in layout.time_columns
    ):
        return None
    zone = zone_of_hours(to_number(titles.value("time zone") or ""))  # and not "Local Time Zone", the site's
    if "minute" not in layout.time_columns:
        return _solar("NSRDB", layout, stated, zone, "start")
    # North of 60° its data are taken on the hour, but a typical year of them is stamped at half past like any other.
    is_polar = (
        stated.position and stated.position.latitude > 60 and plain(titles.value("source") or "") == "nsrdb"
    )
    if is_polar and {cells[layout.time_columns["minute"]] for cells in layout.sample} == {"30"}:
        stated = replace(stated, lag_s=-1800)
    return _solar("NSRDB", layout, stated, zone, "instant")


def _epw(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """Hour 1 is the one that ends at 01:00, in standard time."""
    if layout.sheet.format != "EPW":
        return None
    offset = titles.value("(?:comments . )?irradiance time offset")
    if offset or titles.search(r"^location unknown - unknown ecmwf/era"):
        # PVGIS names the site's zone, but writes UTC. Hour 1 holds the instant that its CSV stamps 00:00.
        stated = _solar("EPW from PVGIS", layout, stated, UTC, "instant")
        return replace(stated, lag_s=_lag_s(offset or "-1"))
    return _solar("EPW", layout, stated, zone_of_hours(to_number(titles.value("TZ") or "")), "end")


def _tmy3(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """One line of station, name, state, zone, latitude, longitude and height. SolarAnywhere has it too."""
    time_name = plain(layout.time_label)
    station = next(
        (cells for cells in titles.rows if sum(map(bool, cells[:7])) > 5 and cells[0].isdigit()), None
    )
    is_named = time_name.startswith(("date mm dd yyyy time hh mm", "observationtime"))
    if (
        not (is_named and (station or "ghi source" in map(plain, layout.header.names)))
        or find_variable(layout.header, "ghi") is None
    ):
        return None
    hours, latitude, longitude = map(to_number, station[3:6] if station else [""] * 3)
    stated = replace(stated, position=Coordinates.if_valid(latitude, longitude))
    zone = UTC if "gmt" in time_name else zone_of_hours(hours)
    return _solar("TMY3", layout, stated, zone, stated.stamps or "end")


def _pvgis(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """Instants in UTC. A typical year is stamped on the hour, and says how much later the satellite looked."""
    names = [plain(name) for name in layout.header.names]
    if not (titles.search(r"^latitude \(decimal degrees\)") or {"time utc", "g h", "gb n"} <= {*names}):
        return None
    stated = _solar("PVGIS", layout, stated, UTC, "instant")
    power = {names.index("p"): parse_unit("W")} if "p" in names else {}
    return replace(stated, units=stated.units | power, lag_s=_lag_s(titles.value("irradiance time offset")))


def _lag_s(text: str | None) -> float:
    hours = to_number(text or "")
    return 60.0 * round(60 * hours) if hours and abs(hours) < 24 else 0.0


def _open_meteo(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """One offset holds throughout, whatever zone is named. Sun is the mean up to the stamp, and the rest instants."""
    if not titles.search("utc.offset.seconds"):
        return None
    offset_s = to_whole(titles.value("utc.offset.seconds") or "")

    def stamps(name: str) -> Stamping:
        if {"sum", "mean", "max", "min"} & {*plain(name).split()}:  # of a day
            return "start"
        return "end" if is_sunlight(variable_of(name)) and "instant" not in plain(name) else "instant"

    stated = _solar("Open-Meteo", layout, stated, zone_of_hours(offset_s and offset_s / 3600), "end")
    return replace(stated, stamps_by_column=dict(enumerate(map(stamps, layout.header.names))))


def _cams(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """Energy in each interval, in UTC or in true solar time."""
    if plain(layout.time_label) != "observation period" or not titles.search("^time reference"):
        return None
    zone, solar_time = stated.zone, bool(titles.search("^time reference.*(solar|tst)"))
    if solar_time:
        zone = zone_of_hours(stated.position and stated.position.longitude / 15)
    stated = _solar("CAMS", layout, stated, zone, "start")
    units = {index: unit and parse_unit("Wh/m2") for index, unit in stated.units.items()}
    return replace(stated, units=units, solar_time=solar_time)


def _nasa_power(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """Means from the stamp on. Its "LST", the default, is the whole hour nearest to the longitude."""
    if not titles.search("^nasa/power|^-begin header-"):
        return None
    clock = titles.search(r"^dates.* in (utc|lst)\b")
    local = zone_of_hours(stated.position and round(stated.position.longitude / 15))
    solar = _solar(
        "NASA POWER", layout, stated, UTC if clock and plain(clock[1]) == "utc" else local, "start"
    )
    # Its units differ with the community that was asked for, so none is assumed.
    legend = Titles([[line.replace("(MJ/hr)", "(MJ/m2/h)")] for line in titles.lines])
    units = {index: legend.unit(layout.header.names[index]) for index in stated.units}
    return replace(solar, units=units, zone_is_certain=bool(clock and solar.zone))


def _ninja(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """Hours from the stamp on, in UTC and again in local time."""
    if not titles.search(r"^units: time in utc|^renewables\.ninja"):
        return None
    power = [*layout.header.matches("electricity"), *layout.header.matches("total_demand")]
    kind = "wind" if titles.search(r"^renewables\.ninja wind") else "pv"
    return replace(
        stated,
        format="renewables.ninja",
        kind=None if layout.header.matches("total_demand") else kind,
        zone_is_certain=stated.zone is not None,
        stamps="start",
        column=power[0] if power else find_variable(layout.header, "ghi"),
    )


def _toa5(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """A Campbell logger writes a row when its interval ends. It does not say how its clock is set."""
    if not titles.search(r"^toa5\b|^timestamp record\b"):
        return None
    samples: dict[int, Stamping] = {
        index: "instant"
        for index in range(layout.header.width)
        if "smp" in map(plain, layout.header.labels(index)[1:])
    }
    return replace(stated, format="TOA5", stamps="end", stamps_by_column=samples)


def _nem12(titles: Titles, layout: Layout, stated: Stated) -> Stated | None:
    """Market time, which has no summer time. Western Australia uses the format on a clock of its own."""
    if layout.sheet.format != "NEM12":
        return None
    return replace(stated, format="NEM12", zone=zone_of_hours(10), stamps="start")


_FORMATS: tuple[Callable[[Titles, Layout, Stated], Stated | None], ...] = (
    _epw, _nem12, _nsrdb, _tmy3, _pvgis, _open_meteo, _cams, _nasa_power, _ninja, _toa5,
)  # fmt: skip
