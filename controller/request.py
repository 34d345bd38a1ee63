"""What reaches the guard: the request of a plan, a policy or a rule, and the ration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.forecast.net_load import NetLoad
from controller.reasons import Reason
from microgrid.fleet import Commitment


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
    """The most that the battery should take, where a plan is keeping room in it."""
    foreseen: NetLoad | None = None
    planned: bool = False
    intended_soc: Callable[[float], float] | None = None
    """By time, of a plan that prices the reserve on the true battery, and so gives it up only where it must."""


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
