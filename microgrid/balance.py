"""The power balance of one bus: who takes the residual, and what gives way when it cannot."""

from collections.abc import Sequence
from operator import add, sub
from typing import NamedTuple

from microgrid.battery import BatteryModel, max_charge_kw, max_discharge_kw
from microgrid.fuel import litres_per_hour, power_on_fuel_kw
from microgrid.signals import Command
from microgrid.site import Site
from microgrid.units import GensetTable

NOTHING_KW = 1e-6
"""A smaller imbalance is rounding."""
# Any unit rides through an overload of this share of the load.
_OVERLOAD_SHARE = 0.01


class BatteryState(NamedTuple):
    """The battery at the start of a tick, with what it physically can do until the next."""

    soc: float
    available: bool
    max_charge_kw: float
    max_discharge_kw: float
    own_kw: float | None = None
    """The setpoint that it gives itself, if it takes none."""


class GensetOffer(NamedTuple):
    """A genset at the start of a tick. If `ready`, it is on the bus as soon as it is told to run."""

    available: bool
    ready: bool
    max_kw: float
    wait_share: float = 0.0
    """If its start delay would end within this tick, the share of the tick that passes first."""


class PlantState(NamedTuple):
    """What the loads want and the sources can give, at the start of a tick."""

    loads_kw: Sequence[float]
    renewables_kw: Sequence[float]
    battery: BatteryState
    gensets: Sequence[GensetOffer]
    fuel_litres: float | None = None
    grid_present: bool = False
    overload_kw: float = 0.0
    """By how much the load is over the ratings at this instant, before the controller can act."""


class BusFlows(NamedTuple):
    """Totals over a tick: renewable + genset + battery + grid = served + loss."""

    served_kw: float
    renewable_kw: float
    genset_kw: float
    battery_kw: float
    grid_kw: float
    loss_kw: float
    former: str
    """What forms the grid: `grid`, `genset`, `battery`, or `none` in a blackout."""


class Flows(NamedTuple):
    """Mean powers over a tick, for each unit. `loads_kw` is the demand, whether or not it is served."""

    loads_kw: Sequence[float]
    loads_unserved_kw: Sequence[float]
    renewables_available_kw: Sequence[float]
    renewables_kw: Sequence[float]
    gensets_on: Sequence[float]
    """The share of the tick for which each is on the bus."""
    gensets_kw: Sequence[float]
    battery_kw: float
    grid_kw: float
    loss_kw: float
    former: str
    overload_kw: float = 0.0
    """By how much the load that was left on is over the ratings of the units on the bus."""

    @property
    def load_kw(self) -> float:
        return sum(self.loads_kw)

    @property
    def loads_served_kw(self) -> Sequence[float]:
        return tuple(map(sub, self.loads_kw, self.loads_unserved_kw))

    @property
    def unserved_kw(self) -> float:
        return sum(self.loads_unserved_kw)

    @property
    def renewable_kw(self) -> float:
        return sum(self.renewables_kw)

    @property
    def genset_on(self) -> bool:
        return any(self.gensets_on)

    @property
    def genset_kw(self) -> float:
        return sum(self.gensets_kw)


_BLACKOUT = BusFlows(
    served_kw=0.0, renewable_kw=0.0, genset_kw=0.0, battery_kw=0.0, grid_kw=0.0, loss_kw=0.0, former="none"
)


def clip(value: float, low: float, high: float) -> float:
    """`value`, kept between two limits."""
    return low if value < low else high if value > high else value


def share_out(total: float, weights: Sequence[float]) -> Sequence[float]:
    """Split a total in proportion to some weights, or evenly if they are all zero."""
    if len(weights) == 1:
        return (total,)
    whole = sum(weights)
    return [total * weight / whole if whole else total / len(weights) for weight in weights]


def share_limit(site: Site, limit_kw: float, outputs_kw: Sequence[float]) -> Sequence[float]:
    """Each renewable's part of a limit: a cut falls on each by what it gives, and room goes by what it has to spare."""
    if len(outputs_kw) == 1 or (room_kw := limit_kw - sum(outputs_kw)) <= 0:
        return share_out(limit_kw, outputs_kw)
    spare_kw = [max(unit.rated_kw - kw, 0.0) for unit, kw in zip(site.renewables, outputs_kw, strict=True)]
    return list(map(add, outputs_kw, share_out(room_kw, spare_kw)))


def balance_bus(
    *,
    served_kw: float,
    renewable_kw: float,
    genset_kw: float,
    genset_max_kw: float | None,
    battery_kw: float,
    battery: BatteryState,
    battery_leads: bool,
    grid_present: bool = False,
    loss_kw: float = 0.0,
) -> BusFlows:
    """Balance the totals of a bus.

    The unit that forms the grid takes the residual. What it cannot take moves the frequency, so the other unit
    leaves its setpoint; after that a surplus curtails the renewables and a deficit goes unserved. Renewables cannot
    form a grid: with no genset, and a battery that is tripped or empty, the bus is dead.

    `served_kw` and `renewable_kw` are what is left after shedding and limits. `genset_kw` and `battery_kw` are
    setpoints. `genset_max_kw` is None with no genset on the bus. If `battery_leads`, the battery forms the grid
    even beside a genset.
    """
    on, top_kw = genset_max_kw is not None, genset_max_kw or 0.0
    low_kw, high_kw = -battery.max_charge_kw, battery.max_discharge_kw
    battery_kw, genset_kw = clip(battery_kw, low_kw, high_kw), clip(genset_kw, 0.0, top_kw)
    net_kw = served_kw + loss_kw - renewable_kw
    grid_kw = 0.0

    if grid_present:
        former, grid_kw = "grid", net_kw - genset_kw - battery_kw
    elif on and not (battery.available and battery_leads):
        former, genset_kw = "genset", clip(net_kw - battery_kw, 0.0, top_kw)
        battery_kw = clip(net_kw - genset_kw, low_kw, high_kw)
    elif on or (battery.available and (high_kw > NOTHING_KW or net_kw - loss_kw <= 0)):
        former, battery_kw = "battery", clip(net_kw - genset_kw, low_kw, high_kw)
        genset_kw = clip(net_kw - battery_kw, 0.0, top_kw)
    else:
        return _BLACKOUT

    short_kw = net_kw - genset_kw - battery_kw - grid_kw
    if short_kw < -NOTHING_KW:
        renewable_kw += short_kw
    elif short_kw > NOTHING_KW:
        loss_kw -= max(0.0, short_kw - served_kw)
        served_kw = max(0.0, served_kw - short_kw)
    return BusFlows(
        served_kw=served_kw,
        renewable_kw=renewable_kw,
        genset_kw=genset_kw,
        battery_kw=battery_kw,
        grid_kw=grid_kw,
        loss_kw=loss_kw,
        former=former,
    )


def balance(site: Site, command: Command, state: PlantState, loss_kw: float = 0.0) -> Flows:
    """What each unit does under a command.

    Gensets share their load by rating, renewables are curtailed in proportion to what they would give, and a
    deficit falls on the loads in their order of shedding.
    """
    loads_kw, offers_kw, battery, gensets, _, grid_present, _ = state
    served_kw = loads_kw
    if any(command.loads_shed):
        asked = zip(site.loads, loads_kw, command.loads_shed, strict=True)
        served_kw = [kw * (1 - load.share_off(share)) for load, kw, share in asked]
    allowed_kw = tuple(map(_within_limit, offers_kw, command.renewables_limit_kw))
    on, tops_kw, setpoint_kw = [], [], 0.0
    for index, genset in enumerate(gensets):
        on.append(genset.ready and command.gensets_run[index])
        tops_kw.append(genset.max_kw if on[index] else 0.0)
        setpoint_kw += command.gensets_kw[index] * on[index]

    wanted_kw = sum(served_kw)
    bus = balance_bus(
        served_kw=wanted_kw,
        renewable_kw=sum(allowed_kw),
        genset_kw=setpoint_kw,
        genset_max_kw=sum(tops_kw) if any(on) else None,
        battery_kw=command.battery_kw if battery.own_kw is None else battery.own_kw,
        battery=battery,
        battery_leads=site.battery.forms_grid == "always",
        grid_present=grid_present,
        loss_kw=loss_kw,
    )
    overload_kw = 0.0
    if bus.served_kw < wanted_kw and bus.former != "none":
        rated_kw = sum(genset.rated_kw for genset, is_on in zip(site.gensets, on, strict=True) if is_on)
        over_kw = wanted_kw + loss_kw - sum(allowed_kw) - rated_kw - site.battery.rated_kw * battery.available
        overload_kw = over_kw if over_kw > _OVERLOAD_SHARE * wanted_kw else 0.0
        if overload_kw and not site.fast_shedding:
            bus, on = _BLACKOUT, [False] * len(on)
    if bus.served_kw < wanted_kw:
        served_kw = (
            site.lose(served_kw, wanted_kw - bus.served_kw) if bus.served_kw else [0.0] * len(loads_kw)
        )
    return Flows(
        loads_kw=loads_kw,
        loads_unserved_kw=tuple(map(sub, loads_kw, served_kw)),
        renewables_available_kw=offers_kw,
        renewables_kw=share_out(bus.renewable_kw, allowed_kw),
        gensets_on=on,
        gensets_kw=share_out(bus.genset_kw, tops_kw),
        battery_kw=bus.battery_kw,
        grid_kw=bus.grid_kw,
        loss_kw=bus.loss_kw,
        former=bus.former,
        overload_kw=overload_kw,
    )


def _within_limit(offer_kw: float, limit_kw: float | None) -> float:
    return offer_kw if limit_kw is None or limit_kw > offer_kw else max(limit_kw, 0.0)


def battery_state(model: BatteryModel, soc: float, hours: float) -> BatteryState:
    """What a healthy battery can do for a tick. It stops at empty and full, not at the operating limits."""
    return BatteryState(
        soc=soc,
        available=model.rated_kw > 0,
        max_charge_kw=max_charge_kw(model, soc, 1.0, hours),
        max_discharge_kw=max_discharge_kw(model, soc, 0.0, hours),
    )


def least_litres(genset: GensetTable, hours: float) -> float:
    """The fuel that it takes to run for a time at minimum load."""
    return litres_per_hour(genset.curve, genset.min_kw) * hours


def genset_max_kw(genset: GensetTable, fuel_litres: float | None, hours: float) -> float:
    """The most that a genset can give for a tick. On its last fuel it runs for only part of the tick."""
    if fuel_litres is None or fuel_litres >= genset.rated_litres_per_hour * hours:
        return genset.rated_kw
    if fuel_litres < least_litres(genset, hours):
        return genset.min_kw * fuel_litres / least_litres(genset, hours)
    return power_on_fuel_kw(genset.curve, fuel_litres / hours, genset.min_kw, genset.rated_kw)


def burnt_litres(genset: GensetTable, power_kw: float, fuel_litres: float | None, hours: float) -> float:
    """The fuel that a running genset takes from the tank in a tick."""
    litres = litres_per_hour(genset.curve, power_kw) * hours
    return litres if fuel_litres is None or litres < fuel_litres - 1e-9 else fuel_litres
