"""A site's flows under a command: the step model's balance, shared out among the named units."""

from collections.abc import Sequence
from operator import add, sub
from typing import NamedTuple

from microgrid import step
from microgrid.signals import Command
from microgrid.site import Site
from microgrid.step import DEAD_BUS, FORMERS, NOTHING_KW, BatteryState, BusPowers, Dispatchable

# Any unit rides through an overload of this share of the load.
_OVERLOAD_SHARE = 0.01
_NO_POWER = BusPowers(genset_kw=0.0, battery_kw=0.0, grid_kw=0.0, short_kw=0.0)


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
    """One of `FORMERS`."""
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


def balance(site: Site, command: Command, state: PlantState, loss_kw: float = 0.0) -> Flows:
    """Return what each unit does under a command.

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

    wanted_kw, renewable_kw = sum(served_kw), sum(allowed_kw)
    net_kw = wanted_kw + loss_kw - renewable_kw
    battery_leads = site.battery.forms_grid == "always"
    former = step.grid_former(net_kw - loss_kw, battery, any(on), battery_leads, grid_present)
    battery_kw = command.battery_kw if battery.own_kw is None else battery.own_kw
    bus = step.balance_bus(
        former,
        net_kw,
        Dispatchable(setpoint_kw, 0.0, sum(tops_kw)),
        Dispatchable(battery_kw, -battery.max_charge_kw, battery.max_discharge_kw),
    )
    fed_kw, overload_kw = wanted_kw, 0.0
    if bus.short_kw < -NOTHING_KW:
        renewable_kw += bus.short_kw
    elif bus.short_kw > NOTHING_KW and former != DEAD_BUS:
        rated_kw = sum(genset.rated_kw for genset, is_on in zip(site.gensets, on, strict=True) if is_on)
        over_kw = net_kw - rated_kw - site.battery.rated_kw * battery.available
        overload_kw = over_kw if over_kw > _OVERLOAD_SHARE * wanted_kw > 0 else 0.0
        fed_kw = max(0.0, wanted_kw - bus.short_kw)
        loss_kw -= max(0.0, bus.short_kw - wanted_kw)
    if overload_kw and not site.fast_shedding:
        former, on = DEAD_BUS, [False] * len(on)
    if former == DEAD_BUS:
        bus = _NO_POWER
        fed_kw = renewable_kw = loss_kw = 0.0
    if fed_kw < wanted_kw:
        served_kw = site.lose(served_kw, wanted_kw - fed_kw) if fed_kw else [0.0] * len(loads_kw)
    unserved_kw, renewables_kw = tuple(map(sub, loads_kw, served_kw)), share_out(renewable_kw, allowed_kw)
    each = loads_kw, unserved_kw, offers_kw, renewables_kw, on, share_out(bus.genset_kw, tops_kw)
    return Flows(*each, bus.battery_kw, bus.grid_kw, loss_kw, FORMERS[former], overload_kw)


def _within_limit(offer_kw: float, limit_kw: float | None) -> float:
    return offer_kw if limit_kw is None or limit_kw > offer_kw else max(limit_kw, 0.0)
