"""The step model: the balance of the bus, the fuel burnt, the gensets' up and down times, and the reserve.

The plant, the evaluator and the planners all step through these functions. They take only numbers and named
fields, so the planners' kernels compile them as they are. Power into the bus is positive.
"""

from typing import NamedTuple

from microgrid.battery import BatteryModel, drain_kw, max_charge_kw, max_discharge_kw, soc_after
from microgrid.fuel import FuelCurve, Segment, litres_per_hour, power_on_fuel_kw
from microgrid.units import Battery, GensetTable

NOTHING_KW = 1e-6
"""A smaller imbalance is rounding."""

FORMERS = ("none", "grid", "genset", "battery")
"""What may form the grid, by its number. With `none` the bus is dead."""
DEAD_BUS, GRID, GENSET, BATTERY = range(len(FORMERS))


class BatteryState(NamedTuple):
    """The battery at the start of a step, with what it physically can do until the next."""

    soc: float
    available: bool
    max_charge_kw: float
    max_discharge_kw: float
    own_kw: float | None = None
    """The setpoint that it gives itself, if it takes none."""


class Machine(NamedTuple):
    """The gensets on the bus as one, in a form that a kernel can build. A `GensetTable` has the same fields."""

    curve: FuelCurve
    min_kw: float
    rated_kw: float
    rated_litres_per_hour: float


NO_GENSET = Machine((Segment(0.0, 0.0, 0.0, 0.0),), min_kw=0.0, rated_kw=0.0, rated_litres_per_hour=0.0)


class Dispatchable(NamedTuple):
    """A source's setpoint, and the range within which it may leave that to balance the bus."""

    setpoint_kw: float
    min_kw: float
    max_kw: float


class BusPowers(NamedTuple):
    """What each source gives over a step."""

    genset_kw: float
    battery_kw: float
    grid_kw: float
    short_kw: float
    """What is left of the net load: unserved load if it is positive, and curtailed renewables if negative."""


def clip(value: float, low: float, high: float) -> float:
    """Return `value`, kept between two limits."""
    return low if value < low else high if value > high else value


def battery_state(model: BatteryModel, soc: float, hours: float) -> BatteryState:
    """Return what a healthy battery can do for a step. It stops at empty and full, not at the operating limits."""
    charge_kw, discharge_kw = max_charge_kw(model, soc, 1.0, hours), max_discharge_kw(model, soc, 0.0, hours)
    return BatteryState(soc, model.rated_kw > 0, charge_kw, discharge_kw)


def grid_former(
    net_kw: float,
    battery: BatteryState,
    genset_on: bool,
    battery_leads: bool = False,
    grid_present: bool = False,
) -> int:
    """Return the number of the source that forms the grid: the utility, else a genset, else the battery.

    If `battery_leads`, it comes before a genset. Renewables cannot form a grid, so the bus is dead with no genset
    and a battery that is tripped, or empty under a net load.
    """
    if grid_present:
        return GRID
    if genset_on:
        return BATTERY if battery.available and battery_leads else GENSET
    return (
        BATTERY if battery.available and (battery.max_discharge_kw > NOTHING_KW or net_kw <= 0) else DEAD_BUS
    )


def balance_bus(former: int, net_kw: float, gensets: Dispatchable, battery: Dispatchable) -> BusPowers:
    """Share the net load among the sources of a live bus.

    The `former` takes the residual. What it cannot take moves the frequency, so the other source leaves its setpoint.
    """
    genset_kw = clip(gensets.setpoint_kw, gensets.min_kw, gensets.max_kw)
    battery_kw = clip(battery.setpoint_kw, battery.min_kw, battery.max_kw)
    grid_kw = 0.0
    if former == GRID:
        grid_kw = net_kw - genset_kw - battery_kw
    elif former == GENSET:
        genset_kw = clip(net_kw - battery_kw, gensets.min_kw, gensets.max_kw)
        battery_kw = clip(net_kw - genset_kw, battery.min_kw, battery.max_kw)
    else:
        battery_kw = clip(net_kw - genset_kw, battery.min_kw, battery.max_kw)
        genset_kw = clip(net_kw - battery_kw, gensets.min_kw, gensets.max_kw)
    return BusPowers(genset_kw, battery_kw, grid_kw, net_kw - genset_kw - battery_kw - grid_kw)


def balance_plan(
    load_kw: float,
    net_kw: float,
    genset_min_kw: float,
    genset_max_kw: float,
    battery_kw: float,
    backup_kw: float,
) -> BusPowers:
    """Balance a step of a plan, which gives only the battery's power. With no genset on, `genset_max_kw` is 0.

    Renewables are curtailed so that the battery keeps to `battery_kw`, and the gensets to their minimum load. Before
    load goes unserved the battery gives more, up to `backup_kw`. Whichever forms the grid, the powers are the same.
    """
    battery_kw = min(battery_kw, load_kw)
    floor_kw = min(genset_min_kw, genset_max_kw, load_kw - battery_kw)
    gensets = Dispatchable(floor_kw, floor_kw, genset_max_kw)
    return balance_bus(GENSET, net_kw, gensets, Dispatchable(battery_kw, battery_kw, backup_kw))


def min_litres(genset: GensetTable | Machine, hours: float) -> float:
    """Return the fuel that it takes to run for a time at minimum load."""
    return litres_per_hour(genset.curve, genset.min_kw) * hours


def genset_max_kw(genset: GensetTable | Machine, fuel_litres: float | None, hours: float) -> float:
    """Return the most that a genset can give for a step. On its last fuel it runs for only part of the step."""
    if fuel_litres is None or fuel_litres >= genset.rated_litres_per_hour * hours:
        return genset.rated_kw
    if fuel_litres < min_litres(genset, hours):
        return genset.min_kw * fuel_litres / min_litres(genset, hours)
    return power_on_fuel_kw(genset.curve, fuel_litres / hours, genset.min_kw, genset.rated_kw)


def sustained_kw(genset: GensetTable | Machine, fuel_litres: float | None, hours: float) -> float:
    """Return the most that a plan may ask of a genset: 0 unless its fuel lasts the step at minimum load."""
    max_kw = genset_max_kw(genset, fuel_litres, hours)
    return max_kw if max_kw >= max(genset.min_kw, NOTHING_KW) else 0.0


def burnt_litres(
    genset: GensetTable | Machine, power_kw: float, fuel_litres: float | None, hours: float
) -> float:
    """Return the fuel that a running genset takes from the tank in a step."""
    litres = litres_per_hour(genset.curve, power_kw) * hours
    return litres if fuel_litres is None or litres < fuel_litres - 1e-9 else fuel_litres


def runs(wanted: bool, on: bool, hold_steps: int, available: bool, must_run: bool) -> bool:
    """Return whether a genset that is `on`, or not, runs in the next step. While a timer holds it, it stays so."""
    return available and (on if hold_steps > 0 else wanted or must_run)


def hold_after(run: bool, on: bool, hold_steps: int, up_steps: int, down_steps: int) -> int:
    """Return for how many more steps a genset is held, after a step that it began `on` and in which it did `run`."""
    steps = hold_steps if run == on else up_steps if run else down_steps
    return max(steps - 1, 0)


def can_carry(battery: Battery, soc: float, floor: float, net_kw: float, hours: float) -> bool:
    """Return whether the battery can supply this net load for a time and end at or above `floor`."""
    if net_kw <= 0 or net_kw > battery.rated_kw:
        return net_kw <= 0
    model = battery.model
    lasts_flat_out = (
        soc - floor
    ) * model.capacity_kwh > model.rated_drain_kw * hours  # which is quicker to tell
    return lasts_flat_out or soc_after(model, soc, net_kw, hours) >= floor


def reserve_soc(battery: Battery, load_kw: float, reserve_hours: float, margin: float = 0.0) -> float:
    """Return the SOC from which the battery can carry this load alone for the reserve time and end at `soc_min`."""
    needed = 0.0
    if reserve_hours:
        needed = (
            drain_kw(battery.model, min(load_kw, battery.rated_kw)) * reserve_hours / battery.capacity_kwh
        )
    return min(battery.soc_min + max(needed, margin), battery.soc_max)
