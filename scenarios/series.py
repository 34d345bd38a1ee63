"""A scenario's loads and renewables as power against time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from microgrid.arrays import Floats
from scenarios.profiles import Location
from scenarios.renewables.pv import PvTable
from scenarios.renewables.sky import ModelledSun, Sky
from scenarios.schema import Scenario
from scenarios.sources import Series

_DAY_S = 86_400.0


class SiteSeries(NamedTuple):
    """A series for each load and each renewable, in the site's order."""

    loads: tuple[Series, ...]
    renewables: tuple[Series, ...]

    @property
    def each(self) -> tuple[Series, ...]:
        return self.loads + self.renewables

    @property
    def notes(self) -> list[str]:
        """What reading them has brought up so far, each once."""
        return list(dict.fromkeys(note for series in self.each for note in series.notes))

    def means(
        self, start_s: float, step_s: float, count: int, *, strict: bool = True
    ) -> tuple[Floats, Floats]:
        """The loads' and the renewables' mean kW, with a row for each unit and a column for each interval."""
        loads_kw, renewables_kw = (
            np.array([series.means(start_s, step_s, count, strict=strict) for series in group])
            for group in self
        )
        return loads_kw, renewables_kw


def open_series(scenario: Scenario) -> SiteSeries:
    """Open every source that the scenario names."""
    time, rated_kw = scenario.time, scenario.site.genset_rated_kw
    site = Location(place.latitude, place.longitude) if (place := scenario.position) else None
    return SiteSeries(
        loads=tuple(
            table.open(scenario.key_of("load", name), time, rated_kw)
            for name, table in scenario.load_tables.items()
        ),
        renewables=tuple(
            table.open(scenario.key_of("renewable", name), time, site)
            for name, table in scenario.renewable_tables.items()
        ),
    )


def clear_sky(scenario: Scenario, *, warm: bool = False) -> Callable[[float, float, int], Floats] | None:
    """The PV's mean kW under a clear sky for any steps, if the site's position is known.

    With `warm`, pvlib is loaded now, so that no cycle has to wait for it.
    """
    place = scenario.position
    arrays = [table for table in scenario.renewable_tables.values() if isinstance(table, PvTable)]
    if place is None or not any(table.rated_kw for table in arrays):
        return None
    sky = Sky(latitude=place.latitude, longitude=place.longitude, clearness=1)
    suns = [
        (
            ModelledSun(sky, table.array_at(Location(sky.latitude, sky.longitude))),
            table.rated_kw * table.performance_ratio,
        )
        for table in arrays
    ]

    def means_kw(start_s: float, step_s: float, steps: int) -> Floats:
        # One day's profile will do for all, and starting from midnight lets it be modelled once a day.
        midnight_s, count = start_s // _DAY_S * _DAY_S, round(_DAY_S / step_s)
        day_kw = np.sum(
            [sun.means(midnight_s, step_s, count) * peak_kw / 1000 for sun, peak_kw in suns], axis=0
        )
        slots = (start_s - midnight_s) / step_s + np.arange(steps)
        return np.asarray(np.interp(slots, np.arange(count), day_kw, period=count))

    if warm:
        means_kw(0.0, 3600.0, 1)
    return means_kw
