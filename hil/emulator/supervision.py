"""The record of when a controller was in charge of an emulated site, and when its devices were on their own."""

from dataclasses import dataclass


@dataclass
class Supervision:
    """Counts over a run. `automation` is whether the devices act by themselves when no controller does."""

    automation: bool
    ticks: int = 0
    ticks_in_charge: int = 0
    in_charge: bool = False
    """In the latest tick."""
    automatic_starts: int = 0
    """How often the devices have started a genset by themselves."""
    writes: int = 0
    """How many write requests have come, whatever became of them."""

    def add_tick(self, in_charge: bool, automatic_starts: int) -> None:
        self.ticks += 1
        self.ticks_in_charge += in_charge
        self.in_charge = in_charge
        self.automatic_starts += automatic_starts

    @property
    def share(self) -> float:
        """The share of the time for which a controller was in charge."""
        return self.ticks_in_charge / self.ticks if self.ticks else 0.0
