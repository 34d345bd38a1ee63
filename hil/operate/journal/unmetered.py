"""What no meter shows: the load that wanted to run, the sun that was on offer, and the fuel as counted."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.estimation.estimator import Estimate
from controller.reasons import Signal
from microgrid.signals import Command


class Unmetered(NamedTuple):
    """A value for each unit, which is None where it cannot be known."""

    loads_kw: Sequence[float | None]
    renewables_available_kw: Sequence[float | None]
    loads_unserved_kw: Sequence[float | None]
    tank_litres: float | None


def estimate_unmetered(estimate: Estimate, in_force: Command) -> Unmetered:
    """Undo shedding and curtailment. `in_force` is what the devices were following when they were read."""
    unknown = Unmetered(
        loads_kw=[None] * len(estimate.loads_kw),
        renewables_available_kw=[None] * len(estimate.renewables_kw),
        loads_unserved_kw=[None] * len(estimate.loads_kw),
        tank_litres=estimate.tank_litres,
    )
    if estimate.dead_bus:  # the last known demand is the best guess there is
        return unknown._replace(loads_unserved_kw=estimate.loads_kw)
    known = unknown
    if not (estimate.limited or Signal.PV in estimate.missing):
        known = known._replace(renewables_available_kw=estimate.renewables_kw)
    if Signal.LOAD in estimate.missing:
        return known
    shed = [0.0 if n in estimate.loads_defying else share for n, share in enumerate(in_force.loads_shed)]
    return known._replace(
        loads_kw=unknown.loads_kw if min(shed) == 1 else estimate.loads_kw,
        loads_unserved_kw=[kw * share for kw, share in zip(estimate.loads_kw, shed, strict=True)],
    )
