"""The site as it has been found to be, where that differs from its file."""

from dataclasses import replace
from typing import NamedTuple

from microgrid.site import Site


class Learnt(NamedTuple):
    """What the plans, the ration and the guard are to take in place of the site file."""

    capacity_share: float = 1.0
    """Of the battery's stated capacity."""
    stuck: tuple[int, ...] = ()
    """The loads whose switches do not obey."""

    def site(self, stated: Site) -> Site:
        if self == Learnt():
            return stated
        battery = stated.battery.model_copy(
            update={"capacity_kwh": self.capacity_share * stated.battery.capacity_kwh}
        )
        vars(battery).pop("model", None)  # a copy keeps what the original had cached
        loads = [
            replace(load, shed="never") if n in self.stuck else load for n, load in enumerate(stated.loads)
        ]
        return replace(stated, battery=battery, loads=tuple(loads))
