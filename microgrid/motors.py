"""What a motor's start does to an island's bus. The plant and the guard share this algebra."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from microgrid.fleet import Commitment
from microgrid.site import Site
from microgrid.units import Load

# Typical figures. docs/model.md says which are assumed.
RUNNING_POWER_FACTOR = 0.85
STARTING_POWER_FACTOR = 0.3
GENSET_POWER_FACTOR = 0.8
GENSET_REACTANCE_PU = 0.16
INVERTER_REACTANCE_PU = 0.15
MAX_GENSET_DIP = 0.3


class IslandBus(NamedTuple):
    """The bus that motors are started on."""

    gensets: Commitment
    battery_kw: float | None
    """The most that the battery can give. None while it is off the bus."""
    running_kw: float
    """All the load but those motors."""
    renewable_kw: float


class MotorStart(NamedTuple):
    """The fall of the voltage, as a share of it, and whether the bus gives way."""

    dip: float
    collapses: bool


def start_motors(site: Site, bus: IslandBus, motors: Sequence[tuple[Load, float]]) -> MotorStart:
    """Return what comes of starting some motors together, each given with its running power."""
    start_kva = sum(load.inrush * kw for load, kw in motors) / RUNNING_POWER_FACTOR
    battery, has_genset = site.battery, True in bus.gensets
    if not has_genset and bus.battery_kw is None:
        return MotorStart(dip=1.0, collapses=True)
    battery_kva = battery.rated_kva or battery.rated_kw
    fault_kva = sum(
        (genset.rated_kva or genset.rated_kw / GENSET_POWER_FACTOR) / GENSET_REACTANCE_PU
        for genset in compress(site.gensets, bus.gensets)
    )
    if bus.battery_kw is not None and (not has_genset or battery.forms_grid == "always"):
        fault_kva += battery_kva / INVERTER_REACTANCE_PU
    dip = start_kva / (start_kva + fault_kva)
    if has_genset:
        step_kw = site.fleet.together(bus.gensets).step_kw + (bus.battery_kw or 0.0)
        return MotorStart(dip, dip > MAX_GENSET_DIP or sum(kw for _, kw in motors) > step_kw)
    running = _power(bus.running_kw / RUNNING_POWER_FACTOR, RUNNING_POWER_FACTOR)
    asked_kva = abs(
        running - min(bus.renewable_kw, bus.running_kw) + _power(start_kva, STARTING_POWER_FACTOR)
    )
    limit_kva = battery.overload * battery_kva
    if asked_kva <= limit_kva:
        return MotorStart(dip, collapses=False)
    # An inverter at its limit of current lets the voltage fall until the load takes no more.
    return MotorStart(max(dip, 1 - limit_kva / asked_kva), collapses=True)


def _power(kva: float, power_factor: float) -> complex:
    return kva * complex(power_factor, math.sqrt(1 - power_factor**2))
