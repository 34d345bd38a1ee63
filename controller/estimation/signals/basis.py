"""What a reading is judged against: the site, the last picture of it, and what its units have lately been told."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from controller import tuning
from controller.estimation.demand import DemandEstimator
from controller.estimation.signals.meters import MeterMotion, Refresh
from microgrid.signals import Channel, Command, Measurement
from microgrid.site import Site

LOAD: Channel = ("load_kw", None)
BATTERY: Channel = ("battery_kw", None)
SOC: Channel = ("soc", None)
GRID: Channel = ("grid_present", None)
GAUGE: Channel = ("fuel_litres", None)


@dataclass(slots=True)
class Band:
    """The range of a setpoint of late, anywhere in which a unit that lags may still be. At first it is not known."""

    low_kw: float = -math.inf
    high_kw: float = math.inf
    newer_low_kw: float = -math.inf
    newer_high_kw: float = math.inf
    newer_s: float = -math.inf

    def update(self, time_s: float, kw: float, since_s: float, follow_s: float) -> None:
        """Take the setpoint that has held for `since_s`. Older ones count for one to two times `follow_s`."""
        if since_s >= follow_s or kw == self.low_kw == self.high_kw:
            self.low_kw = self.high_kw = self.newer_low_kw = self.newer_high_kw = kw
            self.newer_s = time_s
            return
        if time_s - self.newer_s >= follow_s:
            self.low_kw, self.high_kw = self.newer_low_kw, self.newer_high_kw
            self.newer_low_kw = self.newer_high_kw = kw
            self.newer_s = time_s
        self.newer_low_kw, self.newer_high_kw = min(self.newer_low_kw, kw), max(self.newer_high_kw, kw)
        self.low_kw, self.high_kw = min(self.low_kw, kw), max(self.high_kw, kw)

    @property
    def width_kw(self) -> float:
        """How far the setpoint is known to have moved."""
        return self.high_kw - self.low_kw if self.high_kw < math.inf else 0.0

    def outside_kw(self, kw: float) -> float:
        return max(kw - self.high_kw, self.low_kw - kw, 0.0)


@dataclass(slots=True)
class Recent:
    """What was believed in the last tick, and what has been asked since."""

    running: tuple[bool | None, ...]
    said_running: tuple[bool | None, ...]
    """What the bits themselves said."""
    told_s: list[float]
    """When each genset was last under a command to run."""
    load_kw: float | None = None
    renewable_kw: float = 0.0
    unmetered_kw: float | None = None
    """What the loads' own meters left of the whole."""
    error_kw: float = 0.0
    """By how much the meters themselves failed to add up."""
    was_limited: bool = False
    grid: bool = False
    had_grid: bool = False
    battery: Band = field(default_factory=Band)
    gensets: Band = field(default_factory=Band)
    commanded: bool = False
    """Whether the units have had the last command, as they have not at a start, or from a shadow."""
    soc_step: float = tuning.COARSE_SOC
    """The resolution of the SOC's reading, as far as its moves have shown it."""
    meters: MeterMotion = field(default_factory=MeterMotion)
    refresh: Refresh = field(default_factory=Refresh)
    """Of the powers and the SOC together, and of the SOC alone."""
    soc_refresh: Refresh = field(default_factory=Refresh)
    has_feeders: bool = False
    heard: list[Channel] = field(default_factory=list)
    """Every signal that has ever given a reading."""

    @classmethod
    def of(cls, site: Site) -> "Recent":
        return cls(site.fleet.none, (None,) * len(site.gensets), [-math.inf] * len(site.gensets))


def with_absent_battery(site: Site, now: Measurement) -> Measurement:
    """A site with no battery is read as one whose battery is out of service."""
    if site.has_battery:
        return now
    return now._replace(battery_kw=0.0, soc=site.battery.soc_start, battery_available=False)


def powers_kw(now: Measurement) -> tuple[float | None, ...]:
    return now.load_kw, *now.loads_kw, *now.renewables_kw, *now.gensets_kw, now.battery_kw


def error_kw(now: Measurement) -> float:
    """The sources less the load, of those that are known."""
    return sum(filter(None, (*now.renewables_kw, *now.gensets_kw, now.battery_kw))) - (now.load_kw or 0.0)


def dead_band_kw(site: Site) -> float:
    """A power too small for this site's meters to tell from none."""
    ratings_kw = (site.battery.rated_kw, *(genset.rated_kw for genset in site.gensets))
    return tuning.DEAD_BAND_SHARE * min(filter(None, ratings_kw))


def imbalance_kw(site: Site, load_kw: float, *sources_kw: float) -> float:
    """Sources less load, or 0 if losses and the meters' errors can explain the difference."""
    off_kw, largest_kw = sum(sources_kw) - load_kw, max(map(abs, (load_kw, *sources_kw)))
    return off_kw if abs(off_kw) > tuning.METERING_SHARE * largest_kw + dead_band_kw(site) else 0.0


@dataclass
class Basis:
    """All that the checks may read beside a picture. The owner sets the last three in each tick."""

    site: Site
    recent: Recent
    demand: DemandEstimator
    last: Command
    since_s: float = 0.0

    @cached_property
    def dead_band_kw(self) -> float:
        return dead_band_kw(self.site)

    @cached_property
    def idle_kw(self) -> Sequence[float]:
        """For each genset, the power under which it gives nothing."""
        return [tuning.IDLE_GENSET_SHARE * genset.rated_kw for genset in self.site.gensets]

    @cached_property
    def meters(self) -> list[Channel]:
        """The powers, in the order of `powers_kw`."""
        site = self.site
        groups = ("loads_kw", site.loads), ("renewables_kw", site.renewables), ("gensets_kw", site.gensets)
        return [LOAD, *((name, n) for name, units in groups for n in range(len(units))), BATTERY]

    @cached_property
    def follow_s(self) -> float:
        """How long the battery or a genset may take to reach a setpoint."""
        responses = [self.site.battery.response, *(genset.response for genset in self.site.gensets)]
        return tuning.RESPONSE_S + max(
            one.delay_seconds + one.ramp_seconds if one else 0 for one in responses
        )

    @property
    def served_kw(self) -> float:
        """The load that the last known demand would give."""
        return sum(self.served_each_kw)

    @property
    def served_each_kw(self) -> list[float]:
        return [
            kw * (1 - share) for kw, share in zip(self.demand.loads_kw, self.last.loads_shed, strict=True)
        ]

    def stated_kw(self, indices: Sequence[int]) -> float | None:
        """What these loads draw by the site file, if it gives each a constant power."""
        total_kw = 0.0
        for index in indices:
            if (kw := self.site.loads[index].constant_kw) is None:
                return None
            total_kw += kw * (1 - self.last.loads_shed[index])
        return total_kw

    def tolerance_kw(self, *each_kw: float) -> float:
        """By how much these powers may fail to add up."""
        return tuning.METERING_SHARE * max(map(abs, each_kw)) + self.dead_band_kw

    def battery_carries(self, now: Measurement) -> bool:
        """Whether the battery gives more than it was asked for, as it does only when it forms the grid."""
        if now.battery_kw is None or now.battery_available is False or not self.recent.commanded:
            return False
        asked_kw = self.recent.battery.high_kw if self.site.battery.takes_setpoint else 0.0
        return now.battery_kw - max(asked_kw, 0.0) > self.tolerance_kw(now.battery_kw)

    def former_shows(self, now: Measurement) -> bool:
        """Whether one of the site's own sources is seen to hold the bus up, by leaving its setpoint."""
        if self.battery_carries(now):
            return True
        if not self.recent.commanded:
            return False
        genset_kw, battery_kw = now.genset_kw or 0.0, now.battery_kw or 0.0
        if self.last.genset_run and genset_kw - self.recent.gensets.high_kw > self.tolerance_kw(genset_kw):
            return True
        takes_kw = min(self.recent.battery.low_kw, 0.0) - battery_kw
        obeys = self.site.battery.takes_setpoint and now.battery_available is not False
        return obeys and takes_kw > self.tolerance_kw(battery_kw)

    def has_gone_dark(self, now: Measurement) -> bool:
        """Whether the whole load has vanished, with no battery to hold the bus up."""
        if now.battery_available is not False or now.load_kw is None or now.load_kw > self.dead_band_kw / 2:
            return False
        return self.served_kw > 2 * self.dead_band_kw and not any(now.loads_kw)
