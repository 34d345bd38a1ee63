"""A site: one bus, and the named units on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from microgrid.fleet import Fleet
from microgrid.units import Battery, Genset, Load, Renewable, Tank

Group = Literal["genset", "renewable", "load"]
"""The sorts of unit of which a site may have several."""

SOC_RESOLUTION = 1e-4


@dataclass(frozen=True)
class Site:
    """A site's units. Signals hold a value for each genset, renewable and load, in the order of these tuples."""

    battery: Battery
    gensets: tuple[Genset, ...]
    renewables: tuple[Renewable, ...]
    loads: tuple[Load, ...]
    tank: Tank
    named: frozenset[Group] = frozenset()
    """The groups whose units the user has named. Only those are reported one by one."""
    fast_shedding: bool = True
    """Whether a relay drops load within cycles of an overload. Without one, an overload trips the bus."""
    import_limit_kw: float | None = None
    """The most that may be taken from the utility, and given to it. None is no limit."""
    export_limit_kw: float | None = None

    def units(self, group: Group) -> Sequence[Genset | Renewable | Load]:
        """The gensets, the renewables or the loads."""
        return self.gensets if group == "genset" else self.loads if group == "load" else self.renewables

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.gensets)

    @cached_property
    def genset(self) -> Genset:
        """The gensets as one machine, for prices and estimates. With only one, it is that one."""
        return self.fleet.envelope((True,) * len(self.gensets))

    @cached_property
    def has_battery(self) -> bool:
        return self.battery.rated_kw > 0

    @cached_property
    def genset_rated_kw(self) -> float:
        return sum(genset.rated_kw for genset in self.gensets)

    @cached_property
    def renewable_rated_kw(self) -> float:
        return sum(renewable.rated_kw for renewable in self.renewables)

    @cached_property
    def rated_kw(self) -> float:
        """All the sources together: the most that the load can draw."""
        return self.battery.rated_kw + self.genset_rated_kw + self.renewable_rated_kw

    @cached_property
    def resolution_kw(self) -> float:
        """The finest power of ten at which `rated_kw` fits a signed 16-bit register."""
        return 10.0 ** max(-3, math.ceil(math.log10(self.rated_kw / 32767)))

    @cached_property
    def steps_a_kw(self) -> int:
        """How many of those make a kW. To divide by it gives the very decimal, where to multiply may not."""
        return round(1 / self.resolution_kw)

    @cached_property
    def shed_order(self) -> tuple[int, ...]:
        """The loads by index, first to be lost first.

        Of equal priorities the last listed goes first. Those with no switch go only when the bus does.
        """
        rank = [(load.shed != "never", load.priority, index) for index, load in enumerate(self.loads)]
        return tuple(index for *_, index in sorted(rank, reverse=True))

    @cached_property
    def priorities(self) -> tuple[int, ...]:
        """The loads' priorities, most important first. The loads of the first are the critical ones."""
        return tuple(sorted({load.priority for load in self.loads}))

    @cached_property
    def critical(self) -> tuple[int, ...]:
        """The loads of the first priority, by index."""
        return tuple(index for index, load in enumerate(self.loads) if load.priority == self.priorities[0])

    @cached_property
    def motors(self) -> tuple[int, ...]:
        """The loads whose start takes an inrush, by index."""
        return tuple(index for index, load in enumerate(self.loads) if load.inrush)

    def has_meter(self, load: Load) -> bool:
        """Whether the simulated and the emulated site meter this load apart from the rest."""
        return "load" in self.named and load.constant_kw is None

    def lose(self, served_kw: Sequence[float], short_kw: float) -> list[float]:
        """What is left of each load's power when the bus is short by `short_kw`."""
        left_kw = list(served_kw)
        for index in self.shed_order:
            lost_kw = min(left_kw[index], short_kw)
            left_kw[index] -= lost_kw
            short_kw -= lost_kw
        return left_kw
