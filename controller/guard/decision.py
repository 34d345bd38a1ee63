"""What the guard remembers, and one tick's decision as it is being made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.modes.genset import GensetMachines
from controller.modes.site import SiteMode
from controller.request import Ration, Request
from controller.reserve import Margins, Reserve
from controller.rounding import soc_margin
from microgrid.battery import max_discharge_kw
from microgrid.fleet import Commitment
from microgrid.site import Site
from microgrid.units import Genset

Range = tuple[float, float]
"""The least and the most power of the battery. Positive discharges."""


class Output(NamedTuple):
    """The gensets' power, and the part of it that is over the net load."""

    kw: float
    charge_kw: float


NO_OUTPUT = Output(0.0, 0.0)


@dataclass(slots=True)
class GuardState:
    """What the guard remembers. Limits only read it."""

    shed: tuple[float, ...]
    """The share of each load that is off."""
    reported: tuple[float, ...]
    """The same as the events have it."""
    off_s: list[float]
    restored_s: float = -math.inf
    restoring: bool = False
    """Whether loads that a trip put off are still coming back."""
    last_back: tuple[int, float] | None = None
    """The load that returned last, and how large it would have to be to trip the bus."""
    suspects: dict[int, tuple[float, float]] = field(default_factory=dict)
    """For a load that did: that size, and until when it is taken to be so."""
    forced: bool = False
    """Whether the gensets were started against the request."""
    added: Commitment = ()
    """The commitment that was last chosen against the request."""
    added_until_s: float = -math.inf
    probe_s: float = -math.inf
    """When the last curtailment probe began."""
    light_kw: float = math.inf
    """The least that the load has been of late, while a genset is on the bus."""
    back_offs_s: dict[int, float] = field(default_factory=dict)
    """For each of the `suspects`, how long its last wait was."""
    asked: Output = NO_OUTPUT
    """What was last asked of the gensets, what they were given, and when the request last dropped."""
    followed: Output = NO_OUTPUT
    dropped_s: float = -math.inf
    tripped_s: float | None = None
    """When the bus was last dead from a trip."""
    room_until_s: float = -math.inf
    """Until when room is kept for a probe, though the renewables are no longer at their limit."""

    @classmethod
    def of(cls, site: Site) -> "GuardState":
        """That with every load on."""
        none = (0.0,) * len(site.loads)
        return cls(shed=none, reported=none, off_s=[-math.inf] * len(none))


@dataclass(frozen=True, slots=True)
class Setup:
    """What is the same in every tick. The SOC limits are the battery's, less the room that rounding needs."""

    site: Site
    margins: Margins
    tick_s: float
    hours: float
    approach_hours: float
    """The time in which a setpoint is to bring the SOC to a limit: a tick, or longer where ticks are short."""
    soc_min: float
    soc_lowest: float
    soc_max: float
    survive_trip: bool
    shed_in_order: Sequence[int]
    """Loads of which none can be off while one before it is on."""
    unlimited: Sequence[int] = ()
    """Renewables that take no limit."""
    typical_kw: Sequence[float] | None = None
    """Each load's usual power."""

    @classmethod
    def of(
        cls,
        site: Site,
        margins: Margins,
        tick_s: float,
        survive_trip: bool,
        shed_in_order: Sequence[int],
        unlimited: Sequence[int] = (),
        typical_kw: Sequence[float] | None = None,
    ) -> "Setup":
        battery, margin = site.battery, soc_margin(site, tick_s)
        socs = battery.soc_min + margin, battery.soc_lowest + margin, battery.soc_max - margin
        hours = tick_s / 3600, max(tick_s, tuning.APPROACH_S) / 3600
        return cls(site, margins, tick_s, *hours, *socs, survive_trip, shed_in_order, unlimited, typical_kw)


@dataclass(slots=True)
class Decision:
    """All that a limit may read. The guard fills in each field with a default as its stage is settled."""

    setup: Setup
    state: GuardState
    gensets: GensetMachines
    mode: SiteMode
    estimate: Estimate
    firm: Estimate
    """The rationed site, with only the sun that can be counted on."""
    request: Request
    ration: Ration
    reserve: Reserve
    wanted: bool
    """Whether a genset is wanted, by the request or for a black start."""
    unlimited_kw: float = 0.0
    """What the renewables that take no limit are giving."""
    online: Genset | None = None
    """The gensets that will be on the bus in this tick, as one."""
    on_bus: Commitment = ()
    """Those of them that have been seen there."""
    bridging: bool = False
    """Whether one is still on its way."""
    min_kw: float = 0.0
    max_kw: float = 0.0
    others_kw: float = 0.0
    """The most that the loads can have without the battery."""
    above_min_kw: float = 0.0
    """The most that the battery can give and end the tick above `soc_min`."""
    served_kw: float = 0.0
    probe_soc: float = 0.0
    """The room to keep for a curtailment probe."""
    low_kw: float = -math.inf
    """The battery's least power, by the limits on its range."""
    net_kw: float = 0.0
    """What the gensets and the battery must give, once the renewables are limited."""
    asked_kw: float = 0.0
    """The battery's power that would meet the request."""

    def discharge_kw(self, floor: float, hours: float = 0.0) -> float:
        """The most that the battery can give for a tick, or for longer, and end above `floor`."""
        estimate, setup = self.estimate, self.setup
        model, hours = setup.site.battery.model, max(hours, setup.hours) * estimate.soc.rate_factor
        return min(estimate.discharge_limit_kw, max_discharge_kw(model, estimate.soc.best, floor, hours))
