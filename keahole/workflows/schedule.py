"""One open-loop plan over the whole span, on the true profiles, with its bound."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pandas as pd

from controller.dispatch.quiet import QuietHours
from controller.planning.dp.bound import lower_bound, warm_up
from controller.planning.evaluate import evaluate
from controller.planning.problem import Planner, Problem, whole_steps
from controller.rationing.hindsight import plan_by_priority
from controller.reserve import FirmPower, Margins
from keahole.results.result import UNSERVED, Result, build_result, changes
from keahole.results.timeseries import tabulate_schedule
from keahole.workflows.assemble import check_plan_size
from keahole.workflows.planner_file import open_planner, planning_figures
from microgrid import columns
from microgrid.arrays import Flags
from microgrid.limits import out_of_fuel
from microgrid.signals import Event
from microgrid.site import Site
from scenarios.schema import PlantTable, Scenario
from scenarios.series import SiteSeries, open_series


def whole_problem(scenario: Scenario, series: SiteSeries | None = None) -> Problem:
    """The span as one problem, on the controller's picture of the site."""
    time, site, settings = scenario.time, scenario.site, scenario.controller
    check_plan_size(scenario, time.steps, "time.hours")
    loads_kw, renewables_kw = (series or open_series(scenario)).means(time.start_s, time.step_s, time.steps)
    quiet = settings.quiet_hours and QuietHours(settings.quiet_hours, time.zone)
    load_kw, renewable_kw = loads_kw.sum(axis=0), renewables_kw.sum(axis=0)
    firm = FirmPower(
        site, settings, Margins.of(site, settings, spread=0.0 if settings.knows_the_future else 1.0)
    )
    on = tuple(genset.running for genset in site.gensets)
    holds = tuple(whole_steps(genset.held_minutes, time.step_minutes) for genset in site.gensets)
    problem = Problem(
        battery=site.battery,
        genset=site.genset,
        start_s=time.start_s,
        step_hours=time.step_minutes / 60,
        load_kw=load_kw,
        pv_kw=renewable_kw,
        soc=site.battery.soc_start,
        genset_on=any(on),
        hold_steps=max(holds),
        fuel_litres=site.tank.usable_litres,
        reserve_hours=settings.reserve_minutes / 60,
        end_value=settings.end_value * site.genset.best_rate,
        quiet=quiet.steps(time.start_s, time.step_s, time.steps) if quiet else None,
        firm_kw=firm.for_plan(load_kw, renewable_kw, list(renewables_kw)),
        survive_trip=firm.survive_trip,
    )
    if len(site.gensets) == 1:
        return problem
    return replace(problem, gensets=site.gensets, gensets_on=on, gensets_hold_steps=holds)


def relative_gap(objective: float, bound: float, problem: Problem) -> float:
    """How far above the bound a plan is. A plan that costs next to nothing is measured against one step's fuel."""
    one_step = problem.genset.best_rate * problem.genset.best_kw * problem.step_hours
    return (objective - bound) / max(abs(objective), one_step)


def schedule_scenario(scenario: Scenario, planner: Planner | None = None) -> Result:
    """Plan, replay on the detailed model, and bound."""
    series = open_series(scenario)
    problem, site, time = whole_problem(scenario, series), scenario.site, scenario.time
    loads_kw, offers_kw = series.means(time.start_s, time.step_s, time.steps)
    fallback = open_planner(scenario.controller, planner)
    warm_up()
    began = perf_counter()
    problem, schedule, planned_kw = plan_by_priority(
        site,
        problem,
        loads_kw,
        lambda one: evaluate(one, fallback.plan(one)),
        rations=scenario.controller.rations(site),
    )
    bound = lower_bound(problem, schedule, scenario.controller.soc_cells)
    seconds = perf_counter() - began

    notes = [*series.notes, *schedule.notes]
    short_kwh = float(np.max(problem.soc_floor - schedule.soc)) * problem.battery.capacity_kwh
    if problem.reserve_hours and site.has_battery and short_kwh > 0.005 * problem.battery.capacity_kwh:
        notes.append(f"The plan falls as much as {short_kwh:.3g} kWh short of the reserve.")
    if (planned_kw < loads_kw).any():
        notes.append(
            "Lesser loads were taken out before planning, so the bound and the gap are for those left."
        )
    if not site.battery.takes_setpoint:
        notes.append(
            "The bound is that of a battery that takes a setpoint, so the gap includes what one would save."
        )
    if scenario.event or scenario.grid.present or scenario.plant != PlantTable():
        notes.append("A schedule leaves out the events, the grid and [plant]: use `keahole run` for those.")
    if scenario.simulators:
        notes.append(
            "A schedule starts no outside simulator, and plans on the site's own tables: use `keahole run`."
        )
    extra = {
        **planning_figures(fallback),
        "solve_seconds": seconds,
        "objective": schedule.objective,
        "penalty": schedule.penalty,
        "lower_bound": bound,
        "gap": relative_gap(schedule.objective, bound, problem),
        "notes": notes,
    }
    if planner is not None:
        extra["method"] = type(planner).__name__
    table = tabulate_schedule(
        scenario, schedule, loads_kw=loads_kw, planned_kw=planned_kw, offers_kw=offers_kw
    )
    states = {
        **_load_states(site, table),
        UNSERVED: table["unserved_kw"].to_numpy() > problem.genset.nothing_kw,
        ("too little fuel for another step", ""): out_of_fuel(
            problem.genset, problem.fuel_litres, schedule.fuel_litres, schedule.step_s
        ),
    }
    events = [Event(problem.start_s, "plan", note) for note in schedule.notes]
    events += changes(schedule.start_s, schedule.step_s, states)
    return build_result(scenario, "schedule", table, events, extra)


def _load_states(site: Site, table: pd.DataFrame) -> dict[tuple[str, str], Flags]:
    """When each named load is short, under the two events that say so."""
    return {
        (f"{load.name} off: there is not enough for it and those above it", f"{load.name} on again"): (
            table[columns.unit_name(site, columns.UNSERVED, index)].to_numpy() > site.genset.nothing_kw
        )
        for index, load in enumerate(site.loads)
        if "load" in site.named
    }
