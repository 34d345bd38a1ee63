"""The last check of a command: that it keeps the gensets at their minimum load on the devices as they are."""

from collections.abc import Sequence

from microgrid.battery import max_charge_kw
from microgrid.signals import Command, Measurement, total_kw
from microgrid.site import Site
from microgrid.step import clip

# A shortfall under this share of the gensets' rating is the meters' error.
_SLACK_SHARE = 0.01


def min_input_kw(site: Site, command: Command, now: Measurement) -> float | None:
    """The least that the battery's inverters may draw where the gensets feed them. On the grid there is no floor.

    It rests on no power's reading, and holds for a genset that has yet to close its breaker.
    """
    if now.grid_present:
        return None
    return sum(site.gensets[index].min_kw for index in _carrying(command, now) or _asked_to_run(command))


def keep_minimum_load(
    site: Site, command: Command, now: Measurement, renewable_kw: float | None, tick_s: float
) -> Command:
    """Return the command with power moved from the battery to the gensets, if they would be under their minimum.

    `renewable_kw` is what the renewables will really give under the command. The battery is charged past
    `soc_max` only to keep a genset from being driven backwards, and never past its own limit.
    """
    on_bus, carrying = [index for index, on in enumerate(now.gensets_running) if on], _carrying(command, now)
    demand_kw = total_kw([now.renewable_kw, now.battery_kw, now.genset_kw])
    demand_kw = now.load_kw if demand_kw is None else demand_kw
    if now.grid_present or not on_bus or not now.battery_available or not site.battery.takes_setpoint:
        return command
    if demand_kw is None or renewable_kw is None:
        return command
    net_kw = demand_kw - renewable_kw
    min_kw = sum(site.gensets[index].min_kw for index in carrying)
    limit_kw = site.battery.charger_kw
    if now.charge_limit_kw is not None:
        limit_kw = min(limit_kw, now.charge_limit_kw)
    room_kw = 0.0
    if now.soc is not None:
        room_kw = max_charge_kw(site.battery.model, now.soc, site.battery.soc_max, tick_s / 3600)
    max_battery_kw = max(clip(-room_kw, net_kw - min_kw, net_kw), -limit_kw)
    slack_kw = _SLACK_SHARE * sum(site.gensets[index].rated_kw for index in on_bus)
    if site.battery.forms_grid == "always":
        return _loaded(site, command, carrying, net_kw - max_battery_kw, slack_kw)
    return (
        command._replace(battery_kw=max_battery_kw)
        if command.battery_kw > max_battery_kw + slack_kw
        else command
    )


def _loaded(
    site: Site, command: Command, carrying: Sequence[int], floor_kw: float, slack_kw: float
) -> Command:
    """Where the gensets take the setpoints, raise each to its minimum, or to its part of `floor_kw` if that is less."""
    min_kw = sum(site.gensets[index].min_kw for index in carrying)
    gensets_kw = list(command.gensets_kw)
    for index in carrying if min_kw else ():
        own_kw = site.gensets[index].min_kw * clip(floor_kw / min_kw, 0.0, 1.0)
        if gensets_kw[index] < own_kw - slack_kw:
            gensets_kw[index] = own_kw
    battery_kw = command.battery_kw - (sum(gensets_kw) - command.genset_kw)
    return command._replace(gensets_kw=tuple(gensets_kw), battery_kw=battery_kw)


def _asked_to_run(command: Command) -> list[int]:
    return [index for index, run in enumerate(command.gensets_run) if run]


def _carrying(command: Command, now: Measurement) -> list[int]:
    """The gensets that are on the bus and are to stay there. One that is stopping may be unloaded."""
    return [index for index in _asked_to_run(command) if now.gensets_running[index]]
