"""Runs a scenario in closed loop."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import pandas as pd

from controller.core import Controller
from controller.problem import Planner
from controller.runner import InlineRunner
from microgrid.errors import InputError
from microgrid.signals import Event
from scenarios.assemble import build_controller, build_inputs
from scenarios.events import announce
from scenarios.network import build_power_flow
from scenarios.planners import open_planner
from scenarios.result import Result, build_result, time_index
from scenarios.schema import Scenario
from scenarios.series import open_series
from simulators.link import DirectLink, Link
from simulators.plant import Inputs
from simulators.record import Record
from simulators.world import simulate

Progress = Callable[[int, int], None]
"""Told how many are done, and of how many."""


def run_scenario(
    scenario: Scenario,
    *,
    via: str = "direct",
    progress: Progress | None = None,
    link: Link | None = None,
    planner: Planner | None = None,
) -> Result:
    """Co-simulate the plant with the scenario's controller, or with whatever is behind `link`."""
    if via not in ("direct", "modbus"):
        raise InputError(f"via: there is no way '{via}': choose direct or modbus.")
    series = open_series(scenario)
    inputs = build_inputs(scenario, series)
    power_flow = build_power_flow(scenario.network, scenario.plant_site, scenario.time.step_s)
    controller = timed = None
    opened: AbstractContextManager[Link]
    if link is None:
        timed = open_planner(scenario.controller, planner)
        controller = build_controller(scenario, runner=InlineRunner(timed), series=series)
        opened = _connect(scenario, controller, via, inputs)
    else:
        opened = nullcontext(link)
    planned_soc: list[float] = []

    def on_tick(done: int) -> None:
        planned_soc.append(_planned_soc(controller, inputs.start_s + done * inputs.tick_s))
        if progress:
            progress(done, inputs.ticks)

    with opened as wired:
        record = simulate(scenario.plant_site, inputs, wired, power_flow, on_tick)
    timeseries = tabulate(scenario, inputs, record).assign(soc_planned=planned_soc)
    events = [*announce(scenario.event, inputs), *record.events, *_plant_events(inputs, record)]
    plan_notes = dict.fromkeys(event.text for event in record.events if event.kind == "plan")
    extra = {
        "via": via,
        "solve_seconds": timed.seconds if timed else 0.0,
        "notes": [*inputs.notes, *plan_notes],
    }
    if planner is not None or link is not None:
        extra["method"] = type(planner).__name__ if link is None else "outside controller"
    return build_result(scenario, "run", timeseries, events, extra)


def _connect(
    scenario: Scenario, controller: Controller, via: str, inputs: Inputs
) -> AbstractContextManager[Link]:
    if via == "direct":
        return nullcontext(DirectLink(controller))
    from simulators.gateway import modbus_link

    return modbus_link(
        scenario.site,
        scenario.plant_site,
        controller,
        scenario.devices,
        scenario.fault,
        inputs.start_s,
        inputs.tick_s,
    )


def _planned_soc(controller: Controller | None, time_s: float) -> float:
    """Where the plan in force expects the SOC to be."""
    return math.nan if controller is None else controller.planned_soc(time_s)


def tabulate(scenario: Scenario, inputs: Inputs, record: Record) -> pd.DataFrame:
    """A row a tick: the fixed columns first."""
    flows = pd.DataFrame([tick.flows for tick in record.ticks])
    flows.insert(7, "soc", [tick.soc for tick in record.ticks])
    flows["genset_on"] = flows["genset_on"].astype(int)
    flows["genset_available"] = [int(tick.genset.available) for tick in record.ticks]
    flows["fuel_litres"] = [tick.fuel_litres for tick in record.ticks]
    table = pd.concat([flows, pd.DataFrame(record.extras)], axis=1)
    return table.set_index(time_index(scenario, inputs.start_s + inputs.tick_s * np.arange(len(table))))


def _plant_events(inputs: Inputs, record: Record) -> list[Event]:
    states = {
        ("genset on the bus", "genset off the bus"): [tick.flows.genset_on for tick in record.ticks],
        ("blackout: nothing forms the grid", "bus live again"): [
            tick.flows.former == "none" for tick in record.ticks
        ],
        ("tank empty", ""): [tick.genset.fuel_litres == 0 for tick in record.ticks],
    }
    return [
        Event(inputs.start_s + tick * inputs.tick_s, "plant", began if state[tick] else ended)
        for (began, ended), state in states.items()
        for tick in np.flatnonzero(np.diff(state, prepend=False)).tolist()
    ]
