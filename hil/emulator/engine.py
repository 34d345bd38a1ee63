"""A genset's start and stop logic, whatever registers show it."""

import math
from typing import NamedTuple

from hil.config import Assignment
from hil.emulator.device import EmulatedDevice, Quirks
from microgrid.signals import Measurement
from microgrid.site import Site

COOL_DOWN_S = 180


class Panel(NamedTuple):
    """What a genset's panel shows, which need not be so. None is no value."""

    on_bus: bool | None = False
    available: bool | None = False
    power_kw: float | None = None
    fuel_litres: float | None = None


class GensetDevice(EmulatedDevice):
    """Start, stop and cool one emulated genset. The plant has the start delay, the trips and the tank."""

    power_place = "", 0
    """The table and address of the high word of its power."""

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, assignment: Assignment) -> None:
        super().__init__(tick_s, quirks)
        self.site, self._index = site, assignment.unit or 0
        self.genset = site.gensets[self._index]
        self.auto_start = self.genset.running
        """The hard-wired remote start input, which `hil.emulator.automatic` works."""
        self.told_to_run = False
        self.by_hand: bool | None = None
        """Whether it runs, while its panel is not in auto."""
        self.on_bus, self.available = False, False
        self.panel = Panel()
        self.cooling_cut = False
        """Whether a second stop has cost it its cooling."""
        self._on_bus_s = self._unloaded_s = -math.inf
        self._power_reads = 0

    @property
    def in_auto(self) -> bool:
        """Whether the mode that was last chosen from afar is auto."""
        return True

    @property
    def run(self) -> bool:
        if self.by_hand is not None:
            return self.by_hand
        return self.told_to_run or self.auto_start or self.time_s < self._unloaded_s

    @property
    def phase(self) -> str:
        if self.on_bus:
            return "running"
        if self.available and self.run:
            return "starting"
        cooling = self.available and not self.cooling_cut and self.time_s - self._on_bus_s <= COOL_DOWN_S
        return "cooling" if cooling else "stopped"

    @property
    def shown_phase(self) -> str | None:
        """The phase, with the panel's word on whether it is on the bus."""
        if self.panel.on_bus == self.on_bus:
            return self.phase
        return None if self.panel.on_bus is None else "running" if self.panel.on_bus else "stopped"

    @property
    def fuel_pct(self) -> float | None:
        tank_litres = self.site.tank.capacity_litres
        if self.panel.fuel_litres is None or tank_litres is None:
            return None
        return 100 * self.panel.fuel_litres / tank_litres if tank_litres else 0

    def tell(self, run: bool) -> None:
        """A remote start or stop. A stop also takes the genset over from its automatic start."""
        if run:
            self.cooling_cut = False
        elif "slow_unloading" in self.quirks and not (self.told_to_run or self.auto_start):
            self.cooling_cut = self.cooling_cut or self.phase != "stopped"
        elif self.on_bus:
            self._unloaded_s = self.time_s + self.quirks.get("slow_unloading", 0)
        self.told_to_run = run
        self.auto_start = self.auto_start and run

    def advance(self, begun: frozenset[str]) -> None:
        if "local_mode" in begun:
            self.by_hand = self.run
        self.by_hand = self.by_hand if self.local or not self.in_auto else None

    def forget(self) -> None:
        self.told_to_run = False

    def show(self, plant: Measurement, shown: Measurement) -> None:
        self.on_bus, self.available = (
            bool(plant.gensets_running[self._index]),
            bool(plant.gensets_available[self._index]),
        )
        self.panel = Panel(
            on_bus=shown.gensets_running[self._index],
            available=shown.gensets_available[self._index],
            power_kw=shown.gensets_kw[self._index],
            fuel_litres=shown.fuel_litres,
        )
        if self.on_bus:
            self._on_bus_s = self.time_s
        self.show_engine()

    def show_engine(self) -> None:
        """Put its state in the registers."""

    def read(self, table: str, address: int, count: int) -> list[int]:
        words = super().read(table, address, count)
        place = self.power_place[1] - address
        if "mismatched_words" in self.faults and table == self.power_place[0] and 0 <= place < count:
            self._power_reads += 1
            words[place] += self._power_reads % 3 == 0
        return words
