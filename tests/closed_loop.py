"""Closed-loop runs in the plain loop, for tests that need many."""

from itertools import pairwise

import numpy as np

from controller.planning.runner import InlineRunner
from keahole.results.result import build_result
from keahole.results.timeseries import tabulate_run
from keahole.workflows.assemble import build_controller
from keahole.workflows.planner_file import open_planner
from keahole.workflows.run import Watched
from microgrid.alarms import raised_alarms
from scenarios.inputs import build_inputs
from scenarios.loading import load_scenario
from scenarios.series import open_series
from simulators.link import DirectLink
from simulators.loop import step_through
from simulators.plant.record import Record


def scenario(base="nelha", events=(), **keys):
    """`battery__soc_start=0.5` stands for battery.soc_start. By default: dp, no network, no sun."""
    changes = {"controller.method": "dp", "network.model": "none", "event": list(events)}
    if base == "nelha" and not any(key in keys for key in ("pv__sky", "pv__file")):
        changes["pv.kw"] = 0
    return load_scenario(base, changes | {key.replace("__", "."): value for key, value in keys.items()})


def play(opened, tamper=lambda measurement: measurement, planner=None, series=None, **context):
    """The result, and each command given."""
    series = series or open_series(opened)
    inputs = build_inputs(opened, series)
    controller = build_controller(
        opened,
        runner=InlineRunner(open_planner(opened.controller, planner)),
        series=series,
        own_planner=planner is not None,
        **context,
    )
    commands, link = [], Watched(DirectLink(controller), controller, inputs.tick_s)

    def decide(measurement):
        commands.append(link.exchange(tamper(measurement)))
        return commands[-1]

    record = Record(step_through(opened.plant_site, inputs, decide))
    table = tabulate_run(opened, record, link.foresight)
    events = link.drain_events()
    return build_result(opened, "run", table, events, {"alarms": raised_alarms(events)}), commands


def imbalance_kw(table):
    supplied = table.pv_kw + table.genset_kw + table.battery_kw + table.unserved_kw + table.get("grid_kw", 0)
    supplied += table.get("wind_kw", 0)
    return np.abs(supplied - table.load_kw - table.get("loss_kw", 0)).max()


def run_lengths(flags):
    """(value, length) of each stretch."""
    flags = np.asarray(flags)
    edges = [0, *(np.flatnonzero(np.diff(flags)) + 1), len(flags)]
    return [(flags[begin], end - begin) for begin, end in pairwise(edges)]


def told(result):
    return " | ".join(result.events["text"])
