"""One outage in closed loop, until every priority has gone short."""

import json
import math
from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from operator import gt
from typing import Any, NamedTuple

from controller.core import Controller
from keahole.workflows.assemble import build_controller
from keahole.workflows.own_controller.driver import OwnController, open_driver
from keahole.workflows.study.failures import Failures
from keahole.workflows.study.options import Options
from microgrid.balance import Flows
from microgrid.battery import drain_kw
from microgrid.site import Site
from microgrid.step import NOTHING_KW
from microgrid.units import Battery
from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from scenarios.series import SiteSeries
from simulators.link import Decider
from simulators.loop import step_through
from simulators.plant.inputs import Conditions
from simulators.plant.record import Tick

GRID_EVENTS = ("grid_lost", "grid_restored")


class Outage(NamedTuple):
    """An outage to run. `series` holds its load and PV, and the history before it."""

    number: int
    start_s: float
    series: SiteSeries


class Outcome(NamedTuple):
    """How an outage went, up to the first unserved load. `trouble` is the first thing that the planner reported."""

    survived_hours: float
    ended_by: str
    fuel_litres: float
    genset_hours: float
    genset_starts: int
    genset_failures: int
    trouble: str
    priority_hours: str | None = None
    """How long each priority was served, as JSON. It is not known of an outage that the first release ran."""
    overloaded: bool = False
    critical_ended_by: str | None = None
    """This and the next two count until the critical load is first short. The first two releases lacked them."""
    critical_fuel_litres: float | None = None
    critical_genset_starts: int | None = None


def run_outage(
    scenario: Scenario, options: Options, outage: Outage, own: OwnController | None = None
) -> Outcome:
    """Nothing carries over from any other outage, so the outcome is the same on any worker."""
    seed, scenario = scenario.controller.seed, _islanded_at(scenario, outage)
    # The controller cannot tell when the outage will end: even a perfect forecast runs on beyond it.
    known_hours = (min(series.source.end_s for series in outage.series.each) - outage.start_s) / 3600
    longer = scenario.model_copy(update={"time": scenario.time.model_copy(update={"hours": known_hours})})
    context: dict[str, Any] = {"until_s": math.inf, "watched": False}
    if own is None:
        controller = build_controller(longer, series=outage.series, **context)
        return _ride_out(scenario, options, outage, seed, controller, controller)
    with open_driver(deepcopy(own), longer, outage.series, **context) as driver:
        return _ride_out(scenario, options, outage, seed, driver, driver.guard)


def _ride_out(
    scenario: Scenario,
    options: Options,
    outage: Outage,
    seed: int,
    controller: Decider,
    ours: Controller | None,
) -> Outcome:
    site = scenario.plant_site
    inputs = build_inputs(scenario, outage.series)
    conditions, tick_hours = list(inputs.conditions), inputs.tick_s / 3600
    failures = [
        Failures(
            options=options, seed=seed, number=outage.number, tick_s=inputs.tick_s, site=site, index=index
        )
        for index in range(len(site.gensets) * options.fails)
    ]
    for luck in failures:
        conditions[0] = luck.lay_over(conditions[0])

    survived_hours, ended_by = scenario.time.hours, "grid"
    soc, on = site.battery.soc_start, [genset.running for genset in site.gensets]
    litres, on_ticks, starts, failed, overloaded = 0.0, 0, 0, 0, False
    lasted_hours: dict[int, float] = {}
    critical, critical_ended_by, critical_litres, critical_starts = site.priorities[0], "grid", 0.0, 0
    # The loop reads a tick's conditions only as that tick begins, so failures can answer to what the genset did.
    for index, tick in enumerate(step_through(site, replace(inputs, conditions=conditions), controller.step)):
        flows, now, now_on = tick.flows, conditions[index], [share > 0 for share in tick.flows.gensets_on]
        for luck in failures:
            luck.see(tick, now)
        all_served = not lasted_hours
        if flows.unserved_kw > NOTHING_KW:
            into_hours = _into_tick_hours(site, soc, flows, 0.0 if now.battery_tripped else tick_hours)
            lasted_hours = {
                one: index * tick_hours + hours for one, hours in into_hours.items()
            } | lasted_hours
            if all_served:
                survived_hours, ended_by = min(lasted_hours.values()), _cause(ours, tick, now)
                litres += sum(tick.gensets_litres) * min(into_hours.values()) / tick_hours
        elif all_served:
            litres += sum(tick.gensets_litres)
            on_ticks += sum(now_on)
            starts += sum(map(gt, now_on, on))
        if critical not in lasted_hours:
            critical_litres += sum(tick.gensets_litres)
            critical_starts += sum(map(gt, now_on, on))
        elif critical_ended_by == "grid":
            critical_ended_by = _cause(ours, tick, now)
            critical_litres += sum(tick.gensets_litres) * (lasted_hours[critical] / tick_hours - index)
        if all_served and failures:
            failed = sum(luck.count for luck in failures)
        if len(lasted_hours) == len(site.priorities):
            break
        overloaded |= tick.state.overload_kw > 0
        soc, on = tick.soc, now_on
        for luck in failures if index + 1 < len(conditions) else ():
            conditions[index + 1] = luck.lay_over(conditions[index + 1])
    trouble = next((event.text for event in controller.drain_events() if event.kind == "plan"), "")
    return Outcome(
        survived_hours=survived_hours,
        ended_by=ended_by,
        fuel_litres=litres,
        genset_hours=on_ticks * tick_hours,
        genset_starts=starts,
        genset_failures=failed,
        trouble=trouble,
        priority_hours=json.dumps(
            [round(lasted_hours.get(one, scenario.time.hours), 4) for one in site.priorities]
        ),
        overloaded=overloaded,
        critical_ended_by=critical_ended_by,
        critical_fuel_litres=critical_litres,
        critical_genset_starts=critical_starts,
    )


def _islanded_at(scenario: Scenario, outage: Outage) -> Scenario:
    time, settings = scenario.time, scenario.controller
    return scenario.model_copy(
        update={
            "time": time.model_copy(update={"start": datetime.fromtimestamp(outage.start_s, time.zone)}),
            # Otherwise every outage would have the same errors in its forecast.
            "controller": settings.model_copy(
                update={
                    "seed": (settings.seed + outage.number) % 2**32,
                    "protect_hours": settings.protect_hours or 0,
                }
            ),
            "grid": scenario.grid.model_copy(update={"present": False}),
            "event": tuple(event for event in scenario.event if event.kind not in GRID_EVENTS),
        }
    )


def _into_tick_hours(site: Site, soc: float, flows: Flows, tick_hours: float) -> dict[int, float]:
    """For each priority that is short in a tick, how far into it the battery could have carried it."""
    short_kw = dict.fromkeys(site.priorities, 0.0)
    for load, kw in zip(site.loads, flows.loads_unserved_kw, strict=True):
        short_kw[load.priority] += kw
    needed_kw, hours = flows.load_kw - flows.unserved_kw - flows.renewable_kw - flows.genset_kw, {}
    for priority, kw in short_kw.items():
        needed_kw += kw
        if kw > NOTHING_KW / len(short_kw):
            hours[priority] = _last_of_battery_hours(site.battery, soc, needed_kw, tick_hours)
    return hours


def _last_of_battery_hours(battery: Battery, soc: float, needed_kw: float, tick_hours: float) -> float:
    """Nothing, unless energy is what it lacked."""
    if not 0 < needed_kw <= battery.rated_kw:
        return 0.0
    hours = (soc - battery.soc_min) * battery.capacity_kwh / drain_kw(battery.model, needed_kw)
    # The guard keeps a hair above soc_min, so the battery may hold a hair more than a tick.
    return min(hours, tick_hours * 0.999) if 0 < hours < tick_hours * 1.1 else 0.0


def _cause(controller: Controller | None, tick: Tick, now: Conditions) -> str:
    fuel_litres, estimate = tick.state.fuel_litres, controller and controller.estimate
    if (fuel_litres is not None and fuel_litres <= sum(tick.gensets_litres)) or (
        estimate and estimate.fuel_spent
    ):
        return "fuel"
    if not all(genset.available for genset in tick.state.gensets) or (
        now.starts_failing and not tick.flows.genset_on
    ):
        return "genset"
    return "fuel" if controller and any(controller.state.rationing.ration.shed) else "power"
