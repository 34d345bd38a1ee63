"""What the world outside gives the plant, and does to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from microgrid.arrays import Floats
from simulators.plant.faults import WrongSignal


class Conditions(NamedTuple):
    """What the world does to the plant in one tick. The sets hold the names of gensets."""

    grid_present: bool = False
    gensets_tripped: frozenset[str] = frozenset()
    starts_failing: frozenset[str] = frozenset()
    battery_tripped: bool = False
    soc_bias: float = 0.0
    soc_frozen: bool = False
    refuel_litres: float = 0.0
    wrong_signals: tuple[WrongSignal, ...] = ()


@dataclass(frozen=True)
class Inputs:
    """Everything that comes from outside. The arrays have a row for each unit and a column for each tick."""

    start_s: float
    tick_s: float
    loads_kw: Floats
    renewables_kw: Floats
    conditions: Sequence[Conditions]
    notes: tuple[str, ...] = ()

    @property
    def ticks(self) -> int:
        return len(self.conditions)

    def time_s(self, tick: int) -> float:
        """When a tick begins."""
        return self.start_s + tick * self.tick_s
