"""Whether each meter is where the site file says: on the load, or at the grid connection."""

from collections.abc import Iterator

from controller.estimation.signals.basis import imbalance_kw
from hil.adapter.meter_place import MISPLACED, MeterPlace
from hil.drivers.driver import Driver
from hil.drivers.readings import POWER_FIELDS
from hil.probe.findings import ProbeFinding, is_on_grid, read_field
from microgrid.signals import total_kw
from microgrid.site import Site

# A load is taken to fit the site file's range up to this share beyond either end.
_RANGE_SLACK = 0.15


class MeterCheck:
    """Judge the meters' places from several polls, and from the range of the load in the site file, if known."""

    def __init__(self, site: Site, drivers: list[Driver], load_range_kw: tuple[float, float] | None) -> None:
        self._site, self._drivers, self._range_kw = site, drivers, load_range_kw
        self._place = MeterPlace(site)

    @property
    def wants_more_polls(self) -> bool:
        """Whether only a change in the sources could show where the load's meter is."""
        return is_on_grid(self._drivers) and self._kw("meter") is not None and self._kw("grid_meter") is None

    def update(self) -> None:
        """Take the poll that has just been made."""
        meter_kw, sources_kw = self._kw("meter"), self._sources_kw
        if self.wants_more_polls and meter_kw is not None and sources_kw is not None:
            self._place.update(meter_kw, sources_kw)

    def findings(self) -> Iterator[ProbeFinding]:
        """What the polls so far show."""
        meter_kw, grid_kw, sources_kw = self._kw("meter"), self._kw("grid_meter"), self._sources_kw
        if grid_kw is not None:
            yield from self._grid_meter(grid_kw, sources_kw if meter_kw is None else None)
        elif meter_kw is not None and self.wants_more_polls:
            yield self._load_meter(meter_kw, sources_kw)

    def _load_meter(self, meter_kw: float, sources_kw: float | None) -> ProbeFinding:
        if self._place.mirrored:
            return ProbeFinding("FAIL", "meter", MISPLACED)
        if sources_kw is not None and self._fits_better(meter_kw + sources_kw, meter_kw):
            text = (
                f"it reads {meter_kw:.1f} kW, which fits the site file's load only with the sources' "
                f"{sources_kw:+.1f} kW added. If it is at the grid connection, make it [devices.grid_meter]. "
                "If not, correct [load]"
            )
            return ProbeFinding("FAIL", "meter", text)
        text = (
            "on the grid, nothing proves that it is on the load. If it is at the grid connection, make it "
            "[devices.grid_meter]. A shadow run raises meter_misplaced if it moves against the sources"
        )
        return ProbeFinding("note", "meter", text)

    def _grid_meter(self, grid_kw: float, sources_kw: float | None) -> Iterator[ProbeFinding]:
        flows = imbalance_kw(self._site, 0.0, grid_kw)
        present = next((read_field(one, "grid_present") for one in self._drivers if one.role == "grid"), None)
        if flows and present is False:
            text = (
                f"it reads {grid_kw:.1f} kW while the grid is away. If it is on the load, make it [devices.meter]. "
                "If not, check [devices.grid]"
            )
            yield ProbeFinding("FAIL", "grid_meter", text)
        elif sources_kw is not None:
            load_kw = grid_kw + sources_kw
            sums = f"grid {grid_kw:.1f} + sources {sources_kw:.1f} kW make a load of {load_kw:.1f} kW"
            if imbalance_kw(self._site, 0.0, grid_kw, sources_kw) < 0 or self._fits_better(
                sources_kw - grid_kw, load_kw
            ):
                yield ProbeFinding(
                    "FAIL",
                    "grid_meter",
                    f"{sums}. Import must be positive: set invert_power, or correct [load]",
                )
            elif self._fits_better(grid_kw, load_kw):
                text = (
                    f"{sums}, but it fits the site file's load by itself. If it is on the load, make it "
                    "[devices.meter]. If not, correct [load]"
                )
                yield ProbeFinding("FAIL", "grid_meter", text)
            else:
                yield ProbeFinding("ok", "grid_meter", sums)

    def _fits_better(self, load_kw: float, other_kw: float) -> bool:
        """Whether the first load is within the site file's range, and the second is not."""
        if self._range_kw is None:
            return False
        low_kw, high_kw = self._range_kw[0] * (1 - _RANGE_SLACK), self._range_kw[1] * (1 + _RANGE_SLACK)
        return low_kw <= load_kw <= high_kw and not low_kw <= other_kw <= high_kw

    @property
    def _sources_kw(self) -> float | None:
        sources = [one for one in self._drivers if one.role in ("battery", "pv", "genset")]
        return total_kw([read_field(one, POWER_FIELDS[one.role]) for one in sources])

    def _kw(self, table: str) -> float | None:
        meters = [one for one in self._drivers if one.assignment.table == table]
        return total_kw([read_field(one, POWER_FIELDS[one.role]) for one in meters] or [None])
