"""The public functions. Each does what the command of its name does, and writes nothing until asked."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from controller.problem import Planner
from keahole.saving import save_result
from scenarios import result as stored
from scenarios.loading import load_scenario
from scenarios.schema import Scenario

Overrides = Mapping[str, Any]


class Result:
    """A finished run or schedule."""

    def __init__(self, inner: stored.Result) -> None:
        self._inner = inner

    @property
    def timeseries(self) -> pd.DataFrame:
        """A row a tick, or a step for a schedule, indexed by the start of each."""
        return self._inner.timeseries

    @property
    def events(self) -> pd.DataFrame:
        """Faults, overrides and fallbacks, in the columns time, kind and text."""
        return self._inner.events

    @property
    def summary(self) -> dict[str, Any]:
        """The fields of summary.json."""
        return self._inner.summary

    @property
    def ok(self) -> bool:
        """All load was served, and no limit was broken."""
        return self._inner.ok

    def save(self, folder: str | Path) -> None:
        """Write the result folder, with its report."""
        save_result(self._inner, Path(folder))

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Result of {summary['name']} under {summary['method']}: cost {summary['cost']:,.0f}, ok={self.ok}>"


def open_scenario(
    scenario: str | Path, method: str | Planner | None, overrides: Overrides | None
) -> tuple[Scenario, Planner | None]:
    """The scenario, and the planner if `method` is an object."""
    changes = dict(overrides or {})
    if method is not None:
        # An object takes the place of any method that plans.
        changes["controller.method"] = method if isinstance(method, str) else "dp"
    return load_scenario(scenario, changes), None if isinstance(method, str) else method


def run(
    scenario: str | Path = "nelha",
    *,
    method: str | Planner | None = None,
    overrides: Overrides | None = None,
    via: Literal["direct", "modbus"] = "direct",
) -> Result:
    """Simulate a scenario in closed loop.

    `scenario` is a file or a built-in name. `method` is a method's name, or any object with
    `plan(problem) -> Plan`. `overrides` maps keys to values: `{"battery.capacity_kwh": 800}`.
    Bad input raises `InputError`.
    """
    from scenarios.running import run_scenario

    opened, planner = open_scenario(scenario, method, overrides)
    return Result(run_scenario(opened, via=via, planner=planner))


def schedule(
    scenario: str | Path, *, method: str | Planner | None = None, overrides: Overrides | None = None
) -> Result:
    """Make one plan over the whole span on the true profiles, with a lower bound. The arguments are those of `run`."""
    from scenarios.scheduling import schedule_scenario

    return Result(schedule_scenario(*open_scenario(scenario, method, overrides)))


def read_result(folder: str | Path) -> Result:
    """Open a folder that a run or a schedule wrote."""
    return Result(stored.read_result(Path(folder)))
