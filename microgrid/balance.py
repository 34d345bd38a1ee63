"""The power balance of one bus: who takes the residual, and what gives way when it cannot."""

from typing import NamedTuple

from microgrid.battery import BatteryModel, max_charge_kw, max_discharge_kw
from microgrid.fuel import litres_per_hour, power_on_fuel_kw
from microgrid.signals import Command
from microgrid.site import Genset, Site

_NOTHING_KW = 1e-6


class BatteryState(NamedTuple):
    """The battery at the start of a tick, with what it physically can do until the next."""

    soc: float
    available: bool
    max_charge_kw: float
    max_discharge_kw: float


class GensetState(NamedTuple):
    """The genset at the start of a tick. If `ready`, it is on the bus as soon as it is told to run."""

    available: bool
    ready: bool
    max_kw: float
    fuel_litres: float | None


class Flows(NamedTuple):
    """Mean powers over a tick: pv + genset + battery + grid + unserved = load + loss."""

    load_kw: float
    pv_available_kw: float
    pv_kw: float
    genset_on: bool
    genset_kw: float
    battery_kw: float
    unserved_kw: float
    grid_kw: float
    loss_kw: float
    former: str
    """`grid`, `genset`, `battery`, or `none` in a blackout."""


def clip(value: float, low: float, high: float) -> float:
    """`value`, kept between two limits."""
    return low if value < low else high if value > high else value


def balance(
    site: Site,
    command: Command,
    load_kw: float,
    pv_available_kw: float,
    battery: BatteryState,
    genset: GensetState,
    grid_present: bool = False,
    loss_kw: float = 0.0,
) -> Flows:
    """Share the load among the units.

    The unit that forms the grid takes the residual. What it cannot take moves the frequency, so the
    other unit leaves its setpoint; after that a surplus curtails PV and a deficit goes unserved. PV
    cannot form a grid: with no genset, and a battery that is tripped or empty, the bus is dead.
    """
    on = command.genset_run and genset.ready
    served_kw = load_kw * (1 - site.whole_pumps(command.shed_fraction)) if command.shed_fraction else load_kw
    pv_kw = (
        pv_available_kw if command.pv_limit_kw is None else clip(command.pv_limit_kw, 0.0, pv_available_kw)
    )
    low_kw, high_kw, top_kw = -battery.max_charge_kw, battery.max_discharge_kw, genset.max_kw if on else 0.0
    battery_kw, genset_kw = clip(command.battery_kw, low_kw, high_kw), clip(command.genset_kw, 0.0, top_kw)
    net_kw = served_kw + loss_kw - pv_kw
    grid_kw = 0.0

    if grid_present:
        former, grid_kw = "grid", net_kw - genset_kw - battery_kw
    elif on and not (battery.available and site.battery.forms_grid == "always"):
        former, genset_kw = "genset", clip(net_kw - battery_kw, 0.0, top_kw)
        battery_kw = clip(net_kw - genset_kw, low_kw, high_kw)
    elif on or (battery.available and (high_kw > _NOTHING_KW or net_kw - loss_kw <= 0)):
        former, battery_kw = "battery", clip(net_kw - genset_kw, low_kw, high_kw)
        genset_kw = clip(net_kw - battery_kw, 0.0, top_kw)
    else:
        return Flows(load_kw, pv_available_kw, 0.0, False, 0.0, 0.0, load_kw, 0.0, 0.0, "none")

    short_kw = net_kw - genset_kw - battery_kw - grid_kw
    if short_kw < -_NOTHING_KW:
        pv_kw += short_kw
    elif short_kw > _NOTHING_KW:
        loss_kw -= max(0.0, short_kw - served_kw)
        served_kw = max(0.0, served_kw - short_kw)
    return Flows(
        load_kw,
        pv_available_kw,
        pv_kw,
        on,
        genset_kw,
        battery_kw,
        load_kw - served_kw,
        grid_kw,
        loss_kw,
        former,
    )


def battery_state(model: BatteryModel, soc: float, hours: float) -> BatteryState:
    """What a healthy battery can do for a tick. It stops at empty and full, not at the operating limits."""
    return BatteryState(
        soc, True, max_charge_kw(model, soc, 1.0, hours), max_discharge_kw(model, soc, 0.0, hours)
    )


def genset_max_kw(genset: Genset, fuel_litres: float | None, hours: float) -> float:
    """The most that the genset can give for a tick. On its last fuel it runs for only part of the tick."""
    if fuel_litres is None:
        return genset.rated_kw
    least_litres = litres_per_hour(genset.curve, genset.min_kw) * hours
    if fuel_litres < least_litres:
        return genset.min_kw * fuel_litres / least_litres
    return power_on_fuel_kw(genset.curve, fuel_litres / hours, genset.min_kw, genset.rated_kw)


def burnt_litres(genset: Genset, flows: Flows, fuel_litres: float | None, hours: float) -> float:
    """The fuel that a tick takes from the tank."""
    litres = litres_per_hour(genset.curve, flows.genset_kw) * hours if flows.genset_on else 0.0
    return litres if fuel_litres is None or litres < fuel_litres - 1e-9 else fuel_litres
