"""A finished run or schedule, and its files."""

import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from keahole.results.expectations import Check, judge
from keahole.results.notes import result_notes
from keahole.results.steadiness import find_swings
from keahole.results.summary import summarise
from microgrid.errors import InputError
from microgrid.signals import Event
from microgrid.site import Site
from scenarios.config_warnings import site_warnings
from scenarios.loading import scenario_data
from scenarios.schema import Scenario

FORMAT_VERSION = 1
UNSERVED = "load unserved", "all load served again"
_ROWS_AT_ONCE = 20_000
_PACKAGES = ("keahole", "numpy", "numba", "highspy", "pyomo", "mosaik", "pandapower", "pvlib", "pymodbus")


@dataclass(frozen=True)
class Result:
    """`timeseries` is indexed by time; `events` has the columns time, kind and text."""

    scenario: Scenario
    timeseries: pd.DataFrame
    events: pd.DataFrame
    summary: dict[str, Any]

    @property
    def ok(self) -> bool:
        """All load was served, and no limit was broken."""
        return not (self.summary["unserved_kwh"] or self.summary["limits_broken"])

    @cached_property
    def checks(self) -> list[Check]:
        """How each of the scenario's expectations fared."""
        if self.summary["kind"] != "run":
            return [Check(one.title, "skipped", "only a run is judged") for one in self.scenario.expect]
        return list(judge(self.scenario, self.timeseries, self.events, self.summary))

    @property
    def failures(self) -> list[str]:
        """What failed and when. An expectation that cannot be judged is refused."""
        if refused := [check.detail for check in self.checks if check.status == "refused"]:
            raise InputError("\n".join(f"{self.scenario.name}: {text}" for text in refused))
        return [str(check) for check in self.checks if check.status == "failed"]

    @property
    def site(self) -> Site:
        """The site that the rows are of: as the controller believes it for a schedule, and otherwise as it is."""
        return self.scenario.site if self.summary["kind"] == "schedule" else self.scenario.plant_site

    @property
    def stand_ins(self) -> str:
        """In words, how many plans were not the method's own; nothing if all were."""
        failed = self.summary.get("fallback_plans")
        return f"another planner stood in for {failed} of {self.summary['plans']} plans" if failed else ""

    def files(self) -> dict[str, str]:
        """The text of each file of a result folder, but for the report."""
        events = self.events.assign(time=iso(self.events["time"]), text=self.events["text"].map(as_text))
        parts = (
            self.timeseries.iloc[row : row + _ROWS_AT_ONCE]
            for row in range(0, len(self.timeseries), _ROWS_AT_ONCE)
        )
        return {
            "summary.json": summary_json(self.summary),
            "timeseries.csv": "".join(_csv(part, header=not n) for n, part in enumerate(parts)),
            "events.csv": events.to_csv(index=False, lineterminator="\n"),
        }


def _csv(rows: pd.DataFrame, header: bool) -> str:
    """Formatting a float is most of the work, and most values repeat, so each is formatted once."""
    cells = {}
    for name, column in rows.select_dtypes(float).items():
        codes, values = pd.factorize(column.round(9) + 0.0)  # adding zero turns -0 into 0
        cells[str(name)] = np.array([*(f"{value:.12g}" for value in values.tolist()), ""], object)[codes]
    table = pd.DataFrame({name: cells.get(str(name), column.array) for name, column in rows.items()})
    return table.set_axis(pd.Index(iso(rows.index), name="time")).to_csv(header=header, lineterminator="\n")


def iso(times: Any) -> list[str]:
    """ISO 8601 stamps with their offsets."""
    return [time.isoformat() for time in times]


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell


def summary_json(summary: Mapping[str, Any]) -> str:
    """The text of summary.json. It refuses NaN, which is not JSON."""
    return json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def time_index(scenario: Scenario, times_s: Any) -> pd.DatetimeIndex:
    """Seconds since 1970 as times in the scenario's zone."""
    milliseconds = np.round(np.asarray(times_s, dtype=float) * 1000).astype(np.int64)
    return pd.DatetimeIndex(pd.to_datetime(milliseconds, unit="ms", utc=True), name="time").tz_convert(
        scenario.time.zone
    )


def changes(start_s: float, row_s: float, states: Mapping[tuple[str, str], Any]) -> list[Event]:
    """An event for each row in which a state begins or ends. The keys are the two texts."""
    return [
        Event(start_s + row * row_s, "plant", began if state[row] else ended)
        for (began, ended), state in states.items()
        for row in np.flatnonzero(np.diff(state, prepend=False)).tolist()
    ]


def versions() -> dict[str, str]:
    """The version of Python, and of each package that bears on a result."""
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def provenance(scenario: Scenario) -> dict[str, Any]:
    """What it takes to make a result again."""
    return {"seed": scenario.controller.seed, "scenario": scenario_data(scenario), "versions": versions()}


def build_result(
    scenario: Scenario, kind: str, timeseries: pd.DataFrame, events: Sequence[Event], extra: Mapping[str, Any]
) -> Result:
    """Sum up a time series. `extra` adds to the summary, and wins over it."""
    time = scenario.time
    row_s = time.step_s if kind == "schedule" else time.tick_seconds
    if len(timeseries) > 1:
        row_s = (timeseries.index[1] - timeseries.index[0]).total_seconds()
    site = scenario.site if kind == "schedule" else scenario.plant_site
    figures = summarise(site, timeseries, row_s, time.step_s)
    if any(event.kind == "network" for event in events):
        figures["limits_broken"].append("network")
    if kind == "run":
        figures["swings"] = [
            {
                "column": one.column,
                "legs": one.legs,
                "kw": one.kw,
                "first_hours": one.first_row * row_s / 3600,
            }
            for one in find_swings(site, timeseries)
        ]
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "name": scenario.name,
        "method": scenario.controller.method,
        **figures,
        "solve_seconds": 0.0,
        "plans": 0,
        "fallback_plans": 0,
        **extra,
        "notes": [*site_warnings(scenario), *extra.get("notes", ()), *result_notes(site, timeseries)],
        **provenance(scenario),
    }
    ordered = sorted(events, key=lambda event: event.time_s)
    table = pd.DataFrame(
        {
            "time": time_index(scenario, [event.time_s for event in ordered]),
            "kind": pd.Series([event.kind for event in ordered], dtype=object),
            "text": pd.Series([event.text for event in ordered], dtype=object),
        }
    )
    return Result(scenario=scenario, timeseries=timeseries, events=table, summary=summary)


def read_result(folder: Path) -> Result:
    """Open the folder of a run or a schedule."""
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder}: a newer Keahole wrote this result: upgrade to open it.")
        scenario = Scenario.model_validate(summary["scenario"])
        timeseries = pd.read_csv(folder / "timeseries.csv")
        events = pd.read_csv(folder / "events.csv", dtype=str, keep_default_na=False)
        for table in (timeseries, events):
            table["time"] = pd.to_datetime(table["time"], utc=True, format="ISO8601").dt.tz_convert(
                scenario.time.zone
            )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: not the folder of a run or a schedule ({error}): name one that --out wrote."
        ) from None
    events["text"] = events["text"].str.removeprefix("'")
    return Result(scenario=scenario, timeseries=timeseries.set_index("time"), events=events, summary=summary)
