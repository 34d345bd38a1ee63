"""What reaches the guard: the request of a plan, a policy or a rule, and the ration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.estimation.estimator import Estimate
from controller.forecast.net_load import NetLoad
from controller.reasons import Reason
from microgrid.fleet import Commitment
from microgrid.signals import Command
from microgrid.site import Site


@dataclass(slots=True)
class Request:
    """What is wanted of the gensets in one tick. The battery makes up the difference."""

    commitment: Commitment
    """Those that are to carry load."""
    genset_kw: float
    coming: Commitment
    """Those that should start now, to take over or join in soon."""
    run: bool
    """Whether any is wanted. It may be so with none named, and the guard then chooses."""
    charge_kw: float = math.inf
    """The most that the battery should take, where a plan is keeping room in it. Under 0, it is making room."""
    foreseen: NetLoad | None = None
    planned: bool = False
    intended_soc: Callable[[float], float] | None = None
    """By time, of a plan that prices the reserve on the true battery, and so gives it up only where it must."""
    battery_kw: float | None = None
    """Another controller's own setpoint, for a battery that follows the gensets or the grid."""
    is_ours: bool = True
    """Only our own requests are steadied. Another controller's swings are its to mend, and must show."""


class Ration(NamedTuple):
    """What is held back from the lesser loads."""

    shed: tuple[float, ...]
    """The share of each load that is off to protect those above it."""
    has_fuel: bool = True
    saving: tuple[float, float] | None = None
    """In the fuel-saving mode: the genset's output, and the SOC at which it stops."""

    @property
    def reason(self) -> Reason:
        return Reason.FUEL_KEPT if self.has_fuel else Reason.ENERGY_KEPT


class _AskedRation(Ration):
    @property
    def reason(self) -> Reason:
        return Reason.ASKED_OFF


def asked_of(site: Site, command: Command, estimate: Estimate) -> tuple[Request, Ration]:
    """Another controller's command, as a request to the guard. The renewables' limits are left to the guard."""
    shed = tuple(load.share_off(share) for load, share in zip(site.loads, command.loads_shed, strict=True))
    request = Request(command.gensets_run, command.genset_kw, site.fleet.none, command.genset_run)
    request.is_ours = False
    if estimate.grid or site.battery.forms_grid != "always":
        request.battery_kw = command.battery_kw
        request.genset_kw = max(estimate.without(shed).net_kw - command.battery_kw, 0.0)
    return request, _AskedRation(shed)
