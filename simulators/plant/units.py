"""The units of a run that an outside simulator may stand in for."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from microgrid.arrays import Floats
from microgrid.site import Site
from simulators.plant.battery import BatteryUnit
from simulators.plant.inputs import Inputs


class Profiles:
    """The loads or the renewables. `kw` has a row for each unit and a column for each tick."""

    def __init__(self, kw: Floats) -> None:
        self._kw = kw

    def kw(self, tick: int) -> list[float]:
        """What each wants, or has on offer, in a tick."""
        return self._kw[:, tick].tolist()  # type: ignore[no-any-return]

    def next_change(self, tick: int) -> int:
        """The first later tick in which any of them may differ, or else the end of the span."""
        return self._changes[bisect_right(self._changes, tick)]

    @cached_property
    def _changes(self) -> list[int]:
        return [*(np.flatnonzero(np.diff(self._kw).any(axis=0)) + 1).tolist(), self._kw.shape[1]]

    def settle(self, used_kw: Sequence[float]) -> None:
        """Account for what each drew, or delivered, in the tick just ended. A profile has no memory."""


@dataclass
class Units:
    """The loads, the renewables and the battery."""

    loads: Profiles
    renewables: Profiles
    battery: BatteryUnit

    @classmethod
    def of(cls, site: Site, inputs: Inputs) -> Self:
        """Return the site's own units, with no outside simulator."""
        return cls(
            Profiles(inputs.loads_kw),
            Profiles(inputs.renewables_kw),
            BatteryUnit(site.battery, inputs.tick_s),
        )

    def interrupt(self) -> None:
        """Give up any wait that another thread is in. Our own units never wait."""
