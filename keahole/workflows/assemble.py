"""Builds a controller from a scenario."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from controller.context import Context
from controller.core import Controller
from controller.forecast.forecaster import Forecaster
from controller.forecast.history import HISTORY_DAYS
from controller.forecast.outside import Source
from controller.forecast.perfect import TrueFuture
from controller.methods import METHODS, RULES
from controller.planning.problem import Planner, whole_steps
from controller.planning.runner import InlineRunner, PlanRunner
from keahole.workflows.planner_file import open_planner
from microgrid.errors import InputError
from microgrid.units import Genset
from scenarios.schema import Scenario
from scenarios.series import SiteSeries, clear_sky, open_series

MAX_PLAN_STEPS = 36_000
_MOST_LINEUP_STEPS = 360_000
MAX_SWARM_VALUES = 20_000_000


def check_plan_size(scenario: Scenario, steps: int, key: str) -> None:
    """Refuse at once a plan that would exhaust the machine. `key` is what sets its length."""
    particles = scenario.controller.swarm.particles or 0
    most_steps = min(MAX_PLAN_STEPS, _MOST_LINEUP_STEPS // 2 ** len(scenario.site.gensets))
    if steps > most_steps:
        raise InputError(
            f"{scenario.name}: a plan of {steps:,} steps is over the limit of {most_steps:,}: lower "
            f"{key} or raise time.step_minutes."
        )
    if steps * particles > MAX_SWARM_VALUES:
        raise InputError(
            f"{scenario.name}: {particles:,} particles over {steps:,} steps is over the limit of {MAX_SWARM_VALUES:,} "
            f"for the two multiplied: lower controller.swarm.particles or {key}."
        )


def with_settings(scenario: Scenario, **changes: Any) -> Scenario:
    """The scenario with these keys of `[controller]` changed."""
    return scenario.model_copy(update={"controller": scenario.controller.model_copy(update=changes)})


def planner_factory(scenario: Scenario) -> Callable[[], Planner]:
    """What makes the scenario's planner. It can be sent to another process."""
    return partial(open_planner, scenario.controller)


def last_change_s(genset: Genset, start_s: float) -> float | None:
    """When the genset last started or stopped before the span, if the scenario says."""
    return None if genset.state_minutes is None else start_s - 60 * genset.state_minutes


def build_controller(
    scenario: Scenario,
    *,
    runner: PlanRunner | None = None,
    series: SiteSeries | None = None,
    live: bool = False,
    **context: Any,
) -> Controller:
    """The controller, knowing what the sources hold before the start.

    `context` changes the `Context` from that of a simulated run over the scenario's span. A `live` controller finds
    the genset as it is, not as the scenario says.
    """
    time, settings, site = scenario.time, scenario.controller, scenario.site
    run = Context(
        step_s=time.step_s, tick_s=time.tick_seconds, until_s=time.end_s, zone=time.zone, shown_live=live
    )
    where = replace(run, **context)
    hours = min(settings.horizon_hours, (where.until_s - time.start_s) / 3600)
    check_plan_size(scenario, whole_steps(hours, time.step_minutes / 60), "controller.horizon_hours")
    series = series or open_series(scenario)
    forecaster = _forecaster(scenario, series, live)
    if (len(site.loads) > 1 or not site.fast_shedding) and any(
        load.constant_kw is None for load in site.loads
    ):
        where = replace(where, typical_kw=[one.typical_kw(time.start_s) for one in series.loads])
    runner = runner or InlineRunner(open_planner(settings))
    controller = Controller(site=site, settings=settings, runner=runner, forecaster=forecaster, context=where)
    if live and settings.method in METHODS and METHODS[settings.method].is_policy:
        from controller.planning.sdp.values import warm_up

        warm_up()
    if not live:
        controller.take_over(
            [(one.running, last_change_s(one, time.start_s)) for one in scenario.plant_site.gensets]
        )
    return controller


def _forecaster(scenario: Scenario, series: SiteSeries, live: bool) -> Forecaster:
    time, settings = scenario.time, scenario.controller
    outside: Source | None = None
    if settings.forecast == "perfect":
        loads_kw, renewables_kw = series.means(time.start_s, time.tick_seconds, time.ticks)
        outside = TrueFuture(
            start_s=time.start_s,
            tick_s=time.tick_seconds,
            loads_kw=loads_kw,
            renewable_kw=renewables_kw.sum(axis=0),
            error=settings.forecast_error,
            seed=settings.seed,
        )
    elif settings.forecast == "file" and settings.forecast_file is not None and settings.method not in RULES:
        from scenarios.forecast_file import ForecastFile

        outside = ForecastFile(settings.forecast_file, time.aware_start, live, settings.forecast_columns)
    forecaster = Forecaster(
        scenario.site,
        time.step_s,
        outside,
        outside_error=settings.forecast_error if settings.forecast == "perfect" else None,
        clear_sky=clear_sky(scenario, warm=live),
    )
    steps = round(HISTORY_DAYS * 86400 / time.step_s)
    first_s = (time.start_s // time.step_s - steps) * time.step_s
    loads_kw, renewables_kw = series.means(first_s, time.step_s, steps, strict=False)
    forecaster.history.remember(first_s, time.step_s, loads_kw, renewables_kw.sum(axis=0))
    return forecaster
