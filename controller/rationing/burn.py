"""What a fleet burns, on the gensets that will really be chosen."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microgrid.arrays import Floats
from microgrid.fleet import Commitment, Fleet
from microgrid.fuel import litres_per_hour

_POINTS = 100


class FleetBurn:
    """The burn of the cheapest commitment that is rated for a power: with its largest genset out, if `survive_trip`."""

    def __init__(self, fleet: Fleet, available: Commitment, survive_trip: bool) -> None:
        self._fleet, self._survive_trip = fleet, survive_trip
        self._commitments = fleet.between(fleet.must_run(available), available)
        self._step_kw = fleet.rated_kw(available) / _POINTS

    def rows(self, firm_kw: Floats) -> NDArray[np.intp]:
        """Which commitments are rated for each of these powers, as `litres_per_hour` takes it. If none is, all run."""
        return np.searchsorted(self._table[0][:-1], firm_kw - 1e-6)

    def litres_per_hour(self, power_kw: Floats, rows: NDArray[np.intp]) -> Floats:
        """The burn at each output. Both have a step for their last axis."""
        _, burns, rises = self._table
        place = power_kw / self._step_kw
        point = place.astype(np.intp)
        at = rows * (_POINTS + 1) + point
        return np.asarray(burns[at] + (place - point) * rises[at])

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Each firm rating that there is; and, a row for each, the burn at even outputs and its rise to the next."""
        fleet, outputs_kw = self._fleet, self._step_kw * np.arange(_POINTS + 1)
        machines = [fleet.together(one) for one in self._commitments]
        min_kw = min(one.min_kw for one in machines)  # under which a genset runs all the same
        burns = np.full((len(machines), _POINTS + 1), np.inf)
        for row, one in zip(burns, machines, strict=True):
            carried_kw = outputs_kw[outputs_kw <= one.rated_kw + 1e-6].clip(
                min=one.min_kw * (one.min_kw > min_kw)
            )
            row[: len(carried_kw)] = [litres_per_hour(one.curve, kw) for kw in carried_kw.tolist()]
        firm_kw = np.array([fleet.firm_kw(one, self._survive_trip) for one in self._commitments])
        ratings_kw = np.unique(firm_kw)
        table = np.array([burns[firm_kw >= kw].min(axis=0) for kw in ratings_kw])
        return ratings_kw, table.ravel(), np.diff(table, append=table[:, -1:]).ravel()
