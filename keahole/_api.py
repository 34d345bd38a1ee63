"""The public functions. Each does what the command of its name does, and writes nothing until asked."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from controller.planning.problem import Planner
from keahole.report.saving import save_result
from keahole.results import result as stored
from keahole.workflows.study import result as studied
from keahole.workflows.study.options import Options
from keahole.workflows.study.target import Target
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from scenarios.profiles import HeldData
from scenarios.schema import Scenario

if TYPE_CHECKING:
    from keahole.workflows.own_controller.driver import OwnController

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

    @property
    def failures(self) -> list[str]:
        """Each of the scenario's expectations that the run failed, with what it showed and when."""
        return self._inner.failures

    def save(self, folder: str | Path) -> None:
        """Write the result folder, with its report."""
        save_result(self._inner, Path(folder))

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Result of {summary['name']} under {summary['method']}: cost {summary['cost']:,.0f}, ok={self.ok}>"


class Study:
    """A finished outage study."""

    def __init__(self, inner: studied.FinishedStudy) -> None:
        self._inner = inner

    @property
    def outages(self) -> pd.DataFrame:
        """The rows of outages.csv."""
        return self._inner.outages

    @property
    def survival(self) -> pd.DataFrame:
        """The share of outages survived against hours, with its confidence band."""
        return self._inner.survival

    @property
    def critical_survival(self) -> pd.DataFrame:
        """The same for the critical load alone."""
        return self._inner.critical_survival

    @property
    def summary(self) -> dict[str, Any]:
        """The fields of summary.json."""
        return self._inner.summary

    def save(self, folder: str | Path) -> None:
        """Write the result folder, with its report."""
        from keahole.report.study.page import save_study

        save_study(self._inner, Path(folder))


def _changes(overrides: Overrides | None) -> dict[str, Any]:
    """The overrides, with each pandas object as data that stands for a file."""
    changes = dict(overrides or {})
    for key, value in list(changes.items()):
        table, _, name = str(key).rpartition(".")
        prefix = f"{table}." if table else ""
        if isinstance(value, Mapping):
            changes[key] = _changes(value)
        elif name == "file" and isinstance(value, pd.Series | pd.DataFrame):
            changes[key] = HeldData(value)
        elif name == "kw" and _is_dated(value) and not {f"{prefix}row_minutes", f"{prefix}file"} & {*changes}:
            del changes[key]  # with a length for its rows, it would be only a list
            changes = {f"{prefix}unit": "kW"} | changes | {f"{prefix}file": HeldData(value)}
    return changes


def _is_dated(value: object) -> bool:
    return isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value.index)


def open_scenario(scenario: str | Path, overrides: Overrides | None) -> Scenario:
    """A scenario as a caller gives it."""
    return load_scenario(scenario, _changes(overrides))


def _own(
    controller: Any, guard: bool, timeout_seconds: float | None, method: object = None
) -> "OwnController | None":
    from keahole.workflows.own_controller.driver import OwnController

    return OwnController.if_given(controller, guard, timeout_seconds, method)


def _open(
    scenario: str | Path, method: str | Planner | None, overrides: Overrides | None
) -> tuple[Scenario, Planner | None]:
    """The scenario, and the planner if `method` is an object."""
    changes = _changes(overrides)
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
    engine: Literal["mosaik", "loop"] = "mosaik",
    controller: Any = None,
    guard: bool = False,
    timeout_seconds: float | None = None,
) -> Result:
    """Simulate the plant and its controller in closed loop.

    Args:
        scenario: A scenario file, or the name of a built-in.
        method: A method's name, `FILE.py:Class`, or any object with `plan(problem) -> Plan`. By default, the
            scenario's own.
        overrides: Keys to change, such as `{"battery.capacity_kwh": 800}`. A table's `kw` or `file` may be a
            pandas Series that is indexed by time, and `file` a DataFrame.
        via: "modbus" puts emulated devices and loopback sockets between the plant and the controller.
        engine: "loop" steps the same plant without mosaik. The result is the same, and comes sooner.
        controller: A whole controller in the place of ours: `FILE.py:Class`, or any object with
            `step(readings) -> setpoints`.
        guard: Whether our guard has the last word over that controller.
        timeout_seconds: How long that controller may take over a step. By default 10.

    Raises:
        InputError: The scenario, one of its files or the controller cannot be used. The message says where,
            and what to change.
    """
    from keahole.workflows.run import run_scenario

    own = _own(controller, guard, timeout_seconds, method)
    opened, planner = _open(scenario, method, overrides)
    return Result(run_scenario(opened, via=via, engine=engine, planner=planner, own=own))


def schedule(
    scenario: str | Path, *, method: str | Planner | None = None, overrides: Overrides | None = None
) -> Result:
    """Make one plan over the whole span on the true profiles, with a lower bound on what any plan could cost.

    Args:
        scenario: A scenario file, or the name of a built-in.
        method: As for `run`.
        overrides: As for `run`.
    """
    from keahole.workflows.schedule import schedule_scenario

    return Result(schedule_scenario(*_open(scenario, method, overrides)))


def compare(
    scenario: str | Path | Result,
    *,
    methods: Sequence[str] | None = None,
    overrides: Overrides | None = None,
    engine: Literal["mosaik", "loop"] = "mosaik",
    controller: Any = None,
    guard: bool = False,
    timeout_seconds: float | None = None,
    results: Sequence[Result | str | Path] = (),
) -> pd.DataFrame:
    """Run several methods in closed loop on one scenario, and set them beside any runs that are already made.

    Args:
        scenario: A scenario file, or the name of a built-in. Or a finished run, or its folder.
        methods: Their names. By default milp-pso, dp, milp, both rules and the scenario's own; or none, if
            `scenario` is a run.
        overrides: As for `run`.
        engine: As for `run`.
        controller: As for `run`. It is compared with the methods.
        guard: As for `run`.
        timeout_seconds: As for `run`.
        results: Finished runs over the same span, or their folders.

    Returns:
        The rows of comparison.csv, indexed by method.
    """
    from keahole.workflows.compare import compare_methods
    from keahole.workflows.saved_runs import is_saved, open_runs

    runs: list[Result | str | Path] = [results] if isinstance(results, str | Path | Result) else [*results]
    opened = None
    if not (isinstance(scenario, Result) or (isinstance(scenario, str | Path) and is_saved(scenario))):
        opened = open_scenario(scenario, overrides)
    elif overrides:
        raise InputError(
            "overrides cannot change a finished run: name a scenario, and pass the run in results."
        )
    else:
        runs.insert(0, scenario)
    saved = open_runs([one._inner if isinstance(one, Result) else Path(one) for one in runs])
    own = _own(controller, guard, timeout_seconds)
    return compare_methods(opened, methods, engine=engine, own=[own] if own else (), saved=saved).table


def study(
    scenario: str | Path,
    *,
    outages: int = Options.outages,
    outage_hours: float = Options.outage_hours,
    method: str | None = None,
    overrides: Overrides | None = None,
    sweeps: Mapping[str, Sequence[Any]] | None = None,
    start_failure: float = 0.0,
    mttf_hours: float | None = None,
    repair_hours: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    unavailable: float = 0.0,
    target_hours: float | None = None,
    target_share: float | None = None,
    controller: Any = None,
    guard: bool = False,
    timeout_seconds: float | None = None,
) -> Study:
    """Find how long the island lasts, from outages that start all through the year.

    Args:
        scenario: A scenario file, or the name of a built-in.
        outages: How many to run.
        outage_hours: How long the grid stays away in each.
        method: A method's name. By default the scenario's own, or dp if it names none.
        overrides: As for `run`.
        sweeps: Values to compare for some keys, such as `{"battery.capacity_kwh": [567, 1000]}`.
        start_failure: The chance, from 0 to 1, that an attempt to start the genset fails.
        mttf_hours: The genset's mean running hours to a breakdown. By default it has none.
        repair_hours: How long either failure lasts. By default, to the end of the outage.
        workers: How many local processes to use. By default, one a core.
        scheduler: The address of a Dask scheduler to use in their place.
        unavailable: The chance, from 0 to 1, that a genset is out of service when the outage begins.
        target_hours: How long the critical load must last. `summary["target"]` names the smallest variants that do.
        target_share: In what share of the outages, from 0 to 1. By default 0.9.
        controller: As for `run`. Each outage has a fresh copy of an object.
        guard: As for `run`.
        timeout_seconds: As for `run`.
    """
    from keahole.workflows.study.run import run_study

    options = Options(
        outages=outages,
        outage_hours=outage_hours,
        start_failure=start_failure,
        mttf_hours=mttf_hours,
        repair_hours=repair_hours,
        unavailable=unavailable,
    )
    target = Target.if_given(target_hours, target_share, outage_hours)
    changes = {**_changes(overrides), **({"controller.method": method} if method else {})}
    return Study(
        run_study(
            scenario,
            options,
            overrides=changes,
            sweeps=sweeps,
            target=target,
            own=_own(controller, guard, timeout_seconds, method),
            workers=workers,
            scheduler=scheduler,
        )
    )


def read_result(folder: str | Path) -> Result:
    """Open the `folder` that a run or a schedule wrote, in this or any earlier version of Keahole."""
    return Result(stored.read_result(Path(folder)))
