"""What no meter shows: the load that wanted to run, and the sun that was on offer."""

from typing import NamedTuple

from controller.view import View
from microgrid.signals import Command


class Demand(NamedTuple):
    """Each is None where it cannot be known."""

    demand_kw: float | None = None
    pv_available_kw: float | None = None
    unserved_kw: float | None = None


def estimate_demand(view: View, in_force: Command) -> Demand:
    """Undo shedding and curtailment. `in_force` is what the devices were following when they were read."""
    if view.dark:
        return Demand(unserved_kw=view.demand_kw)  # the last known demand is the best guess there is
    pv_available_kw = None if view.pv_limited or "PV" in view.missing else view.pv_kw
    if "load" in view.missing:
        return Demand(pv_available_kw=pv_available_kw)
    shed = in_force.shed_fraction
    return Demand(view.demand_kw if shed < 1 else None, pv_available_kw, view.demand_kw * shed)
