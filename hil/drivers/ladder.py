"""Loads behind a device that takes one share to shed, and so can drop them only in a fixed order."""

from collections.abc import Collection, Sequence
from itertools import accumulate

from microgrid.site import Site


class ShedLadder:
    """Convert between loads that are off and the one share that a device takes.

    One load that takes any share, or pumps that go off whole, by priority, until the share is reached.
    """

    def __init__(self, site: Site, loads: Collection[int]) -> None:
        self.order = [index for index in site.shed_order if index in loads]
        self._site = site
        totals_kw = list(accumulate(site.loads[index].constant_kw or 0.0 for index in self.order))
        self._rungs = [kw / totals_kw[-1] if totals_kw[-1] else 1.0 for kw in totals_kw]

    def share(self, loads_shed: Sequence[float]) -> float:
        """The least share that has all these loads off."""
        if len(self.order) == 1:
            return self._site.loads[self.order[0]].share_off(loads_shed[self.order[0]])
        rungs = zip(self.order, self._rungs, strict=True)
        return max((rung for index, rung in rungs if loads_shed[index] > 0), default=0.0)

    def loads_shed(self, share: float) -> tuple[float, ...]:
        """The share of each of the site's loads that is off when the device is told this share."""
        shed = [0.0] * len(self._site.loads)
        for index, below in zip(self.order, [0.0, *self._rungs], strict=False):
            shed[index] = self._site.loads[index].share_off(share if below < share - 1e-9 else 0.0)
        return tuple(shed)
