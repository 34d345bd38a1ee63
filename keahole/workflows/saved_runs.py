"""Runs that are already made, for a comparison."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from keahole.results.result import Result, read_result
from keahole.results.summary import summarise
from microgrid.errors import InputError
from scenarios.loading import BUILTINS, scenario_data
from scenarios.schema import Scenario

# These say who ran the site, and how it was reached, but not what the site is or what befell it.
_NOT_THE_PLANT = ("name", "controller", "expect", "devices", "operate", "time")


def is_saved(source: str | Path) -> bool:
    """Whether what stands for a scenario is the folder of a run. A built-in's name is the built-in."""
    return source not in BUILTINS and Path(source).is_dir()


def open_runs(sources: Sequence[Result | Path]) -> dict[str, Result]:
    """Each by the name of its folder, or else of its method."""
    runs: dict[str, Result] = {}
    for source in sources:
        run = read_result(source) if isinstance(source, Path) else source
        name = source.resolve().name if isinstance(source, Path) else Path(run.summary["method"]).name
        if run.summary["kind"] != "run":
            raise InputError(
                f"{name} is a {run.summary['kind']}, and only runs are compared: use run or emulate."
            )
        if "priorities" not in run.summary:  # the first release lacked some figures
            time = run.scenario.time
            figures = summarise(run.site, run.timeseries, time.tick_seconds, time.step_s)
            run = replace(run, summary={"plans": 0, "fallback_plans": 0} | figures | run.summary)
            _share_shortage(run)
        runs[unused_name(name, runs)] = run
    return runs


def _share_shortage(run: Result) -> None:
    """A run with no columns for single loads can be ranked by priority only if it served them all."""
    for priority, one in run.summary["priorities"].items():
        if one["unserved_kwh"] is None and run.summary["unserved_kwh"]:
            raise InputError(
                f"{run.summary['name']}: this run is too old to say what priority {priority} lost: run it again."
            )
        one["unserved_kwh"] = one["unserved_kwh"] or 0.0


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, with a number if another has it."""
    return next(one for n in count(1) if (one := f"{name} ({n})" if n > 1 else name) not in taken)


def check_comparable(scenario: Scenario, runs: Mapping[str, Result]) -> None:
    """Refuse a run whose totals would mean something else than the others' do."""
    time = scenario.time
    for name, run in runs.items():
        own = run.scenario.time
        hours = len(run.timeseries) * own.tick_seconds / 3600
        if own.start_s != time.start_s or not math.isclose(hours, time.hours):
            raise InputError(
                f"{name} covers {hours:g} h from {own.aware_start:%Y-%m-%d %H:%M}, and {scenario.name} "
                f"{time.hours:g} h from {time.aware_start:%Y-%m-%d %H:%M}: compare runs of one span."
            )
        if run.site.priorities != scenario.site.priorities:
            raise InputError(
                f"{name} has other priorities than {scenario.name}: compare runs with the same loads."
            )
        if run.scenario.controller.end_value != scenario.controller.end_value:
            raise InputError(
                f"{name} puts another value on stored energy than {scenario.name} does: run both with one "
                "controller.end_value."
            )


def differences(scenario: Scenario, runs: Mapping[str, Result]) -> Iterator[str]:
    """A note for each run whose plant or events are not the scenario's."""
    ours = _plant_data(scenario)
    for name, run in runs.items():
        theirs = _plant_data(run.scenario)
        if keys := sorted(key for key in ours.keys() | theirs.keys() if ours.get(key) != theirs.get(key)):
            yield f"{name} is not of the same scenario: it differs in {', '.join(keys)}."


def _plant_data(scenario: Scenario) -> dict[str, Any]:
    """By `table.key`, or by the table alone if that is a list."""
    flat: dict[str, Any] = {}
    for name, table in scenario_data(scenario).items():
        if name not in _NOT_THE_PLANT:
            flat |= (
                {f"{name}.{key}": one for key, one in table.items()}
                if isinstance(table, dict)
                else {name: table}
            )
    return flat
