"""Runs a scenario in closed loop."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib import import_module
from typing import Any

from controller.alarms import bus_alarms
from controller.core import Controller
from controller.planning.problem import Planner
from controller.planning.runner import InlineRunner
from hil.emulator.supervision import Supervision
from keahole.results.expectations import check_expectations
from keahole.results.forecast_errors import MadeForecast, forecast_errors
from keahole.results.result import UNSERVED, Result, build_result, changes
from keahole.results.supervision import outside_method, supervision_figures, supervision_notes
from keahole.results.timeseries import last_row, tabulate_run
from keahole.workflows.assemble import build_controller
from keahole.workflows.own_controller.driver import OwnController, open_driver
from keahole.workflows.planner_file import open_planner, planning_figures
from microgrid.alarms import Alarms, raised_alarms
from microgrid.arrays import Floats
from microgrid.columns import SOC_RANGE
from microgrid.errors import InputError
from microgrid.signals import Command, Event, Measurement
from microgrid.site import Site
from scenarios.config_warnings import run_warnings
from scenarios.inputs import announce_events, build_inputs
from scenarios.network import build_power_flow
from scenarios.outside import as_started, open_units
from scenarios.schema import Scenario
from scenarios.series import open_series
from simulators.link import Decider, DirectLink, Link
from simulators.plant.inputs import Inputs
from simulators.plant.record import Columns, Record

Progress = Callable[[int, int], None]
"""Told how many are done, and of how many."""

ENGINES = {"mosaik": "simulators.cosim.world", "loop": "simulators.loop"}
"""The module whose `simulate` steps the plant. It is imported on use, so the loop does without mosaik."""
LONG_RUN_TICKS = 10_000
_SCORED_EVERY_S = 4 * 3600


def run_scenario(
    scenario: Scenario,
    *,
    via: str = "direct",
    engine: str = "mosaik",
    progress: Progress | None = None,
    link: Link | None = None,
    planner: Planner | None = None,
    own: OwnController | None = None,
) -> Result:
    """Co-simulate the plant with the scenario's controller, the user's `own`, or whatever is behind `link`."""
    if via not in ("direct", "modbus"):
        raise InputError(f"via: there is no way '{via}': choose direct or modbus.")
    if engine not in ENGINES:
        raise InputError(f"engine: there is no engine '{engine}': choose {' or '.join(ENGINES)}.")
    check_expectations(scenario)
    series = open_series(scenario)
    inputs = build_inputs(scenario, series)
    power_flow = build_power_flow(scenario.network, scenario.plant_site, scenario.time.step_s)
    controller = timed = None
    extra: dict[str, Any] = {"via": via}

    def on_tick(record: Record) -> None:
        tick = record.ticks - 1
        if units.recorders:
            units.record(tick, last_row(scenario.site, record, watched.foresight_at(tick)))
        if progress:
            progress(tick + 1, inputs.ticks)

    simulate, is_outside = import_module(ENGINES[engine]).simulate, link is not None
    advice = engine_advice(scenario, engine) if link is None else []
    with ExitStack() as stack:
        if link is None and own is not None:
            driver = stack.enter_context(open_driver(own, scenario, series, **_device_facts(scenario, via)))
            controller, extra["method"] = driver.guard, own.name
            link = stack.enter_context(_connect(scenario, driver, via, inputs))
        elif link is None:
            timed = open_planner(scenario.controller, planner)
            controller = build_controller(
                scenario,
                runner=InlineRunner(timed),
                series=series,
                own_planner=planner is not None,
                **_device_facts(scenario, via),
            )
            extra |= {} if planner is None else {"method": type(planner).__name__}
            link = stack.enter_context(_connect(scenario, controller, via, inputs))
        units = stack.enter_context(open_units(scenario, series, inputs))
        scenario = as_started(scenario, units.battery.soc)
        watched = Watched(link, controller, inputs.tick_s)
        record = simulate(scenario.plant_site, inputs, watched, power_flow, units=units, on_tick=on_tick)
    extra["alarms"] = raised_alarms(record.events) if controller else None
    extra |= planning_figures(timed) if timed else {}
    if watched.forecasts:
        extra["forecast_errors"] = forecast_errors(watched.forecasts, series, scenario.time)
    if is_outside and link.supervision:
        extra["method"] = outside_method(link.supervision)
    notes = [*units.notes, *advice]
    return conclude(scenario, inputs, record, watched.foresight, extra, notes, link.supervision)


def conclude(
    scenario: Scenario,
    inputs: Inputs,
    record: Record,
    foresight: Mapping[str, Floats],
    extra: Mapping[str, Any],
    notes: Sequence[str],
    supervision: Supervision | None = None,
) -> Result:
    """Make the result of the ticks that were recorded. `extra` adds to its summary."""
    end_s = inputs.time_s(record.ticks)
    scripted = [event for event in announce_events(scenario) if event.time_s < end_s]
    events = [*scripted, *record.events, *_plant_events(scenario.site, inputs, record)]
    plan_notes = dict.fromkeys(event.text for event in record.events if event.kind == "plan")
    said = [*inputs.notes, *notes, *run_warnings(scenario, supervision is not None), *plan_notes]
    if supervision:
        extra, said = {**extra, **supervision_figures(supervision)}, [*supervision_notes(supervision), *said]
    if record.ticks < inputs.ticks:
        said.append(f"The run stopped after {record.ticks:,} of its {inputs.ticks:,} ticks.")
    return build_result(
        scenario, "run", tabulate_run(scenario, record, foresight), events, {**extra, "notes": said}
    )


def engine_advice(scenario: Scenario, engine: str) -> list[str]:
    """For a long run on mosaik, a note that the loop is there."""
    if engine != "mosaik" or scenario.time.ticks < LONG_RUN_TICKS:
        return []
    return [
        f"{scenario.time.ticks:,} ticks is a long run for mosaik. The plain loop gives the same result sooner: "
        'add --engine loop, or engine="loop" in Python.'
    ]


def _device_facts(scenario: Scenario, via: str) -> Mapping[str, Any]:
    if via == "direct":
        return {}
    from simulators.gateway import emulated_facts

    return emulated_facts(scenario.site, scenario.devices, scenario.fault, scenario.quirk)


def _connect(
    scenario: Scenario, controller: Decider, via: str, inputs: Inputs
) -> AbstractContextManager[Link]:
    if via == "direct":
        return nullcontext(DirectLink(controller))
    from simulators.gateway import modbus_link

    return modbus_link(
        site=scenario.site,
        plant_site=scenario.plant_site,
        controller=controller,
        devices=scenario.devices,
        faults=scenario.fault,
        quirks=scenario.quirk,
        position=scenario.position,
        tick_s=inputs.tick_s,
    )


class Watched:
    """A link that also notes what the controller expects: where each tick will end, the endurance, and the alarms."""

    def __init__(self, link: Link, controller: Controller | None, tick_s: float) -> None:
        self._link, self._controller, self._tick_s = link, controller, tick_s
        self.supervision = link.supervision
        self._expected = Columns()
        self._alarms = Alarms()
        self._events: list[Event] = []
        self.forecasts: list[MadeForecast] = []
        """A few a day of those from outside that were planned on, to be scored after the run."""

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        command, end_s = self._link.exchange(measurement, true), measurement.time_s + self._tick_s
        row = {"soc_planned": math.nan}
        controller = self._controller
        if controller and (plan := controller.plan):
            row["soc_planned"] = plan.soc_at(end_s)
            if soc_range := plan.soc_range_at(end_s):
                row |= {column.name: soc for column, soc in zip(SOC_RANGE, soc_range, strict=True)}
            if plan.schedule.start_s == measurement.time_s and controller.settings.forecast != "persistence":
                self._keep_forecast(controller, len(plan.schedule.soc))
        if controller and (endurance := controller.endurance):
            row |= endurance.by_column()
        if controller and controller.estimate:
            standing = bus_alarms(controller.estimate, controller.state.last)
            self._events += self._alarms.update(measurement.time_s, standing)
        self._expected.add(row)
        return command

    def _keep_forecast(self, controller: Controller, steps: int) -> None:
        forecaster, now = controller.forecaster, controller.estimate
        if now and (not self.forecasts or now.time_s >= self.forecasts[-1].start_s + _SCORED_EVERY_S):
            made = forecaster.predict(now, steps), forecaster.persistence(now, steps)
            self.forecasts.append(MadeForecast(now.time_s, *made))

    def foresight_at(self, tick: int) -> dict[str, float]:
        """What it expected in one tick, by column."""
        return self._expected.row(tick)

    @property
    def foresight(self) -> dict[str, Floats]:
        """The same as columns."""
        return self._expected.arrays()

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return self._link.drain_events() + events


def _plant_events(site: Site, inputs: Inputs, record: Record) -> list[Event]:
    names = [f"genset {one.name}" for one in site.gensets] if len(site.gensets) > 1 else ["genset"]
    fields = record.fields()
    overloaded = (fields["began_overload_kw"] > 0) | (fields["overload_kw"] > 0)
    states = {
        **{
            (f"{name} on the bus", f"{name} off the bus"): share > 0
            for name, share in zip(names, fields["gensets_on"], strict=True)
        },
        ("blackout: nothing forms the grid", "bus live again"): fields["former"] == "none",
        ("overload: the load is over the ratings of the units on the bus", "overload over"): overloaded,
        UNSERVED: fields["loads_unserved_kw"].sum(axis=0) > 1e-6,
        ("tank empty", "fuel in the tank again"): fields["began_litres"] == 0,
    }
    return changes(inputs.start_s, inputs.tick_s, states)
