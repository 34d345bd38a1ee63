"""The power balance of one bus: who takes the residual, and what gives way when it cannot."""

from typing import NamedTuple

from microgrid.signals import Command
from microgrid.site import Site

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
