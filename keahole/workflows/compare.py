"""Runs one scenario under several methods, and sets them beside the best that hindsight could do."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from controller.methods import METHODS
from controller.settings import SwarmSettings
from keahole.results.result import FORMAT_VERSION, Result, as_text, provenance, summary_json
from keahole.workflows.assemble import MAX_PLAN_STEPS, with_settings
from keahole.workflows.own_controller.driver import OwnController
from keahole.workflows.planner_file import open_planner
from keahole.workflows.run import Progress, run_scenario
from keahole.workflows.saved_runs import check_comparable, differences, unused_name
from keahole.workflows.schedule import schedule_scenario
from microgrid.errors import InputError, suggest
from scenarios.schema import Scenario

DEFAULT_METHODS = ("milp-pso", "dp", "milp", "load-following", "cycle-charging")

_FIGURES = (
    "cost",
    "adjusted_cost",
    "fuel_litres",
    "genset_starts",
    "genset_hours",
    "unserved_kwh",
    "curtailed_kwh",
    "soc_end",
    "soc_violation_pct",
    "limits_broken",
    "solve_seconds",
    "fallback_plans",
)
# Penalties under this share of the hindsight plan's objective are the rounding of its SOC grid.
_PENALTY_SLACK = 1e-4


@dataclass(frozen=True)
class Comparison:
    """A closed-loop run for each method. `hindsight` is dp's schedule of the whole span, if its bound applies."""

    scenario: Scenario
    runs: dict[str, Result]
    hindsight: Result | None
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Every method served all load and broke no limit."""
        return all(run.ok for run in self.runs.values())

    @property
    def lower_bound(self) -> float | None:
        return None if self.hindsight is None else float(self.hindsight.summary["lower_bound"])

    @property
    def measure(self) -> str:
        """What `objective` is called in this scenario."""
        value = self.scenario.controller.end_value
        return {0.0: "cost", 1.0: "adjusted cost"}.get(
            value, f"cost with stored energy at {value:.0%} of its worth"
        )

    @property
    def ranking(self) -> list[str]:
        """The methods that made their own plans and served all load within the limits, cheapest first."""
        return sorted(
            (name for name, run in self.runs.items() if run.ok and not run.stand_ins),
            key=lambda name: objective(self.runs[name]),
        )

    @property
    def order(self) -> list[str]:
        """Every method, best first: by the service of each priority in turn, then by the limits, then by cost."""

        def standing(name: str) -> tuple[Any, ...]:
            run = self.runs[name]
            return shortfall(run), bool(run.summary["limits_broken"]), bool(run.stand_ins), objective(run)

        return sorted(self.runs, key=standing)

    def above_bound(self, result: Result) -> float | None:
        """A fraction of the bound. A run that sheds load or breaks a limit is not measured against it."""
        bound = self.lower_bound
        return objective(result) / bound - 1 if bound is not None and bound > 0 and result.ok else None

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a method, as in comparison.csv. `lower_bound` and `above_bound` are NaN where they do not apply."""
        table = pd.DataFrame(self._rows()).set_index("method")
        table.insert(list(table).index("above_bound") + 1, "lower_bound", self.lower_bound)
        table["limits_broken"] = table["limits_broken"].str.join(", ")
        return table.astype({"above_bound": float, "lower_bound": float})

    @cached_property
    def summary(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "kind": "comparison",
            "name": self.scenario.name,
            "methods": self._rows(),
            "lower_bound": self.lower_bound,
            "hindsight": self.hindsight and self._figures(self.hindsight),
            "notes": list(self.notes),
            **provenance(self.scenario),
        }

    def files(self) -> dict[str, str]:
        """The text of each file of a result folder, but for the report."""
        csv = self.table.rename(index=as_text).to_csv(float_format="%.12g", lineterminator="\n")
        return {"summary.json": summary_json(self.summary), "comparison.csv": csv}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"method": name, **self._figures(run), "rank": self.order.index(name) + 1}
            for name, run in self.runs.items()
        ]

    def _figures(self, result: Result) -> dict[str, Any]:
        figures = {key: result.summary[key] for key in _FIGURES}
        return {
            "ok": result.ok,
            **figures,
            "objective": objective(result),
            "above_bound": self.above_bound(result),
            "stored_fuel_litres": result.summary["stored_fuel_litres"],
            **{
                f"priority.{priority}.unserved_kwh": one["unserved_kwh"]
                for priority, one in result.summary["priorities"].items()
            },
        }


def objective(result: Result) -> float:
    """The cost, plus the stored energy used at the value that the scenario puts on it."""
    cost, adjusted = result.summary["cost"], result.summary["adjusted_cost"]
    return float(cost + result.scenario.controller.end_value * (adjusted - cost))


def shortfall(result: Result) -> list[int]:
    """What each priority went without, in whole thousandths of its demand, so that a trifle does not outrank cost."""
    return [
        math.ceil(1000 * one["unserved_kwh"] / one["load_kwh"]) if one["unserved_kwh"] else 0
        for one in result.summary["priorities"].values()
    ]


def compare_methods(
    scenario: Scenario | None,
    methods: Sequence[str] | None = None,
    progress: Progress | None = None,
    engine: str = "mosaik",
    *,
    own: Sequence[OwnController] = (),
    saved: Mapping[str, Result] | None = None,
) -> Comparison:
    """Run each method and each of the user's `own` controllers in closed loop, beside the `saved` runs.

    With no method named it runs `DEFAULT_METHODS` and the scenario's own. With no scenario it takes that of the first
    saved run, and runs only what is named.
    """
    runs = dict(saved or {})
    methods = methods or ((*DEFAULT_METHODS, scenario.controller.method) if scenario else ())
    scenario = scenario or next(iter(runs.values())).scenario
    check_comparable(scenario, runs)
    jobs: list[tuple[str, Scenario, OwnController | None]] = [
        (name, variant, None) for name, variant in _variants(scenario, methods).items()
    ]
    for one in own:
        if one.file:
            one.check()
        jobs.append((one.name, scenario, one))

    def tell(before: int, done: int, ticks: int) -> None:
        if progress:
            progress(before * ticks + done, len(jobs) * ticks)

    for before, (name, variant, theirs) in enumerate(jobs):
        run = run_scenario(variant, engine=engine, progress=partial(tell, before), own=theirs)
        runs[unused_name(name, runs)] = run
    hindsight, bound_note = (
        None,
        "The hindsight bound does not apply, because the runs are not of one scenario.",
    )
    if not (unlike := list(differences(scenario, runs))):
        try:
            hindsight, bound_note = _hindsight(scenario)
        except InputError as error:
            if jobs:
                raise
            bound_note = (
                f"There is no hindsight bound, because the scenario's data cannot be opened again: {error}"
            )
    return Comparison(
        scenario=scenario, runs=runs, hindsight=hindsight, notes=(bound_note, *unlike, *_notes(runs))
    )


def _variants(scenario: Scenario, methods: Sequence[str]) -> dict[str, Scenario]:
    """The scenario under each method, by its shortest name. All are checked before any is run."""
    if isinstance(methods, str) or not all(isinstance(name, str) for name in methods):
        raise InputError('methods: give a list of names, such as ["dp", "mine.py:Mine"].')
    full_names = dict.fromkeys(
        str(Path(name).expanduser().absolute()) if ".py:" in name else name for name in methods
    )
    short_names = [Path(method).name for method in full_names]
    variants = {}
    for method, short in zip(full_names, short_names, strict=True):
        if method not in METHODS and ".py:" not in method:
            raise InputError(
                f"there is no method '{method}'. {suggest(method, METHODS)} Your own is FILE.py:Class."
            )
        variant = with_settings(scenario, method=method)
        if method not in METHODS:
            open_planner(variant.controller)
        variants[short if short_names.count(short) == 1 else method] = variant
    return variants


def _event_kinds(scenario: Scenario) -> set[str]:
    return {event.kind for event in scenario.event if event.after_minutes < scenario.time.hours * 60}


def best_in_hindsight(scenario: Scenario) -> tuple[Result | None, str]:
    """dp's schedule of the whole span; or nothing, and why it would be of another site than a run is."""
    kinds = _event_kinds(scenario)
    reasons = {
        "the grid supplies the site for some of the time": scenario.grid.present or "grid_restored" in kinds,
        "a load_step changes the load": "load_step" in kinds,
        "the tank is refuelled": "refuel" in kinds,
        "[plant] differs from what a plan assumes": scenario.plant_site != scenario.site,
        "an outside simulator stands in for a unit": any(
            role.kind != "recorder" for role in scenario.simulator_roles.values()
        ),
        f"the span is over {MAX_PLAN_STEPS:,} steps": scenario.time.steps > MAX_PLAN_STEPS,
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        return None, " and ".join(found)
    return schedule_scenario(with_settings(scenario, method="dp", swarm=SwarmSettings.model_construct())), ""


def _hindsight(scenario: Scenario) -> tuple[Result | None, str]:
    """The schedule that carries the bound, and a note on what it bounds; or nothing, and why."""
    best, why = best_in_hindsight(scenario)
    if best is None:
        return None, f"The hindsight bound does not apply, because {why}."
    penalty = best.summary["objective"] - objective(best)
    if not best.ok or penalty > _PENALTY_SLACK * max(
        abs(best.summary["objective"]), scenario.site.genset.best_rate
    ):
        return None, (
            "The hindsight bound does not apply, because even the best plan in hindsight leaves load unserved, "
            "or the SOC outside its limits or under the reserve, for some of the time."
        )
    note = (
        "The hindsight bound is for plans that know the future, serve all load, keep the reserve and hold each "
        f"{scenario.time.step_minutes:g}-minute step. A run that acts within a step, or draws on the reserve, can "
        "come in under it."
    )
    has_network = scenario.network.file is not None or scenario.network.model != "none"
    left_out = ["the faults"] * bool(_event_kinds(scenario) - {"grid_lost"}) + [
        "the network's losses"
    ] * has_network
    return best, note + (f" It leaves out {' and '.join(left_out)}." if left_out else "")


def _notes(runs: Mapping[str, Result]) -> list[str]:
    """Each note once, with the methods that it concerns unless that is all of them."""
    holders: dict[str, list[str]] = {}
    for name, run in runs.items():
        for note in run.summary["notes"]:
            holders.setdefault(note, []).append(name)
    return [
        note if len(names) == len(runs) else f"{', '.join(names)}: {note}" for note, names in holders.items()
    ]
