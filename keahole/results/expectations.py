"""Judges a result by its scenario's `[[expect]]` tables."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from keahole.results.summary import first_breaches
from microgrid import alarms, columns
from microgrid.errors import InputError, suggest
from scenarios.expect import Expectation, shown
from scenarios.schema import Scenario

Status = Literal["passed", "failed", "skipped", "refused"]
_SLACK = 1e-9
"""A bound is kept to within this share of itself, or of 1, so that rounding fails nothing."""


class Check(NamedTuple):
    """How one expectation fared. One that cannot be judged as it is written is refused."""

    title: str
    status: Status
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.title}: {self.detail}" if self.detail else self.title


class _RefusedError(Exception):
    """The key that is at fault, and what to change."""


def check_expectations(scenario: Scenario) -> None:
    """Refuse, before any time is spent, a column, an alarm or a window that no run of this scenario can have."""
    problems = []
    for number, expected in enumerate(scenario.expect, 1):
        try:
            _check_names(scenario, expected)
        except _RefusedError as error:
            problems.append(f"{scenario.name}: expect.{number}.{error}")
    if problems:
        raise InputError("\n".join(problems))


def judge(
    scenario: Scenario, table: pd.DataFrame, events: pd.DataFrame, summary: Mapping[str, Any]
) -> Iterator[Check]:
    """Yield a check for each expectation of a run, and one more, which fails, if the run was cut short."""
    if scenario.expect and len(table) < scenario.time.ticks:
        minutes = len(table) * scenario.time.tick_seconds / 60
        yield Check("the run reaches its end", "failed", f"it stopped at minute {minutes:g}")
    for number, expected in enumerate(scenario.expect, 1):
        window = expected.rows(scenario.time.tick_seconds)
        try:
            _check_names(scenario, expected)
            if expected.summary:
                verdict = _judge_figure(expected, _figure(summary, expected.summary))
                if (
                    verdict[0] == "failed"
                    and (row := _first_row(scenario, table, summary, expected.summary)) is not None
                ):
                    verdict = "failed", f"{verdict[1]}, first {_when(table.index, min(row, len(table) - 1))}"
            elif window.start >= len(table):
                verdict = "failed", "the run ended before this window"
            elif expected.column:
                verdict = _judge_column(expected, table, window)
            else:
                verdict = _judge_alarm(expected, table.index, window, events, summary)
        except _RefusedError as error:
            verdict = "refused", f"expect.{number}.{error}"
        yield Check(expected.title, *verdict)


def _check_names(scenario: Scenario, expected: Expectation) -> None:
    time = scenario.time
    if expected.rows(time.tick_seconds).start >= time.ticks:
        raise _RefusedError(
            f"after_minutes: the span ends at minute {60 * time.hours:g}: lower it, or raise time.hours."
        )
    if name := expected.column:
        has_network = scenario.network.file is not None or scenario.network.model != "none"
        known = [*columns.run_names(scenario.site, has_network), *(one.name for one in columns.SOC_RANGE)]
        if name not in known:
            raise _RefusedError(f"column: there is no column '{name}'. {suggest(name, known)}")
    if (name := expected.alarm) and name not in alarms.OF_THE_SUPPLY:
        from hil.emulator.device_list import DeviceList

        labels = DeviceList(
            scenario.site, scenario.devices, scenario.fault, scenario.quirk
        ).devices.configured
        of_devices = [
            *alarms.OF_THE_ADAPTER,
            *(f"{one}_{what}" for one in labels for what in alarms.OF_A_DEVICE),
        ]
        if name not in of_devices:
            hint = suggest(name, [*alarms.OF_THE_SUPPLY, *of_devices])
            hint = hint if hint.endswith("?") else suggest(name, alarms.OF_THE_SUPPLY)
            raise _RefusedError(f"alarm: a run has no alarm '{name}'. {hint}")


def _figure(summary: Mapping[str, Any], path: str) -> Any:
    """The value at a dotted path. A unit's name may itself hold a dot."""
    node: Any = summary
    rest = f"{path}."
    while rest:
        keys = [key for key in node if rest.startswith(f"{key}.")] if isinstance(node, Mapping) else []
        if not keys:
            within = path[: len(path) - len(rest)] if node is not summary else "the summary"
            word = rest.partition(".")[0]
            hint = suggest(word, node) if isinstance(node, Mapping) and node else "It has no parts."
            raise _RefusedError(f"summary: there is no '{word}' in {within}. {hint}")
        key = max(keys, key=len)
        node, rest = node[key], rest[len(key) + 1 :]
    if isinstance(node, Mapping):
        raise _RefusedError(f"summary: {path} is a table: add one of {', '.join(node)}.")
    return node


def _first_row(scenario: Scenario, table: pd.DataFrame, summary: Mapping[str, Any], path: str) -> int | None:
    """When the trouble began that a figure sums up, for those that sum up a trouble."""
    site, row_s, (*owner, figure) = scenario.plant_site, scenario.time.tick_seconds, path.split(".")
    hours = []
    if path == "limits_broken":
        return min((row for _, row in first_breaches(site, table, row_s).values()), default=None)
    if path == "swings":
        hours = [one["first_hours"] for one in summary["swings"]]
    elif figure in ("unserved_kwh", "short_hours") and owner[:1] in ([], ["priorities"]):
        each = summary["priorities"].items()
        hours = [one["first_short_hours"] for key, one in each if owner[1:] in ([], [key])]
    return min((round(3600 * one / row_s) for one in hours if one is not None), default=None)


def _judge_figure(expected: Expectation, value: Any) -> tuple[Status, str]:
    if value is None:
        return "failed", "it has no value"
    if isinstance(value, list | str):
        _check_is_text(expected, "summary", tuple if isinstance(value, list) else str)
        if isinstance(value, list):
            value = [one["column"] if isinstance(one, Mapping) and "column" in one else one for one in value]
            is_kept = sorted(map(str, value)) == sorted(expected.equals)  # type: ignore[arg-type]
        else:
            is_kept = value == expected.equals
    else:
        is_kept = not _excess(expected, "summary", np.array([value], float))[0]
    return "passed" if is_kept else "failed", f"it is {shown(value)}"


def _judge_column(expected: Expectation, table: pd.DataFrame, window: slice) -> tuple[Status, str]:
    if expected.column not in table:
        return "failed", "this run has no such column, which only Keahole's controller gives"
    column, times = table[expected.column], table.index
    values, first = column.to_numpy()[window], window.start
    if pd.isna(values).any():
        return "failed", f"it has no value {_when(times, first + int(pd.isna(values).argmax()))}"
    if not pd.api.types.is_numeric_dtype(column):
        _check_is_text(expected, "column", str)
        excess = (values != expected.equals).astype(float)
    else:
        values = values.astype(float)
        excess = _excess(expected, "column", values)
    if excess.any():
        row, worst = int((excess > 0).argmax()), int(excess.argmax())
        text = f"it is {shown(values[row])} {_when(times, first + row)}"
        if excess[worst] > 1.001 * excess[row]:
            text += f", and at worst {shown(values[worst])} {_when(times, first + worst)}"
        return "failed", f"{text}; out in {np.count_nonzero(excess)} of {len(values)} rows"
    if expected.max_step is not None:
        # The step into the window counts: it is the one that an event at the same time makes.
        steps = np.nan_to_num(np.diff(values, prepend=float(column.iloc[max(first - 1, 0)])))
        if len(rows := np.flatnonzero(np.abs(steps) > expected.max_step + _slack(expected.max_step))):
            text = f"it steps by {steps[rows[0]]:+.6g} {_when(times, first + rows[0])}"
            return "failed", text + (f", and too far {len(rows) - 1} more times" if len(rows) > 1 else "")
    low, high = min(values), max(values)
    return "passed", f"it is {shown(low)}" + (f" to {shown(high)}" if shown(low) != shown(high) else "")


def _judge_alarm(
    expected: Expectation, times: pd.Index, window: slice, events: pd.DataFrame, summary: Mapping[str, Any]
) -> tuple[Status, str]:
    if summary.get("alarms") is None:
        return "skipped", "only Keahole's controller raises alarms"
    if expected.alarm not in alarms.OF_THE_SUPPLY and summary.get("via") != "modbus":
        return "skipped", "a device's alarm needs --via modbus"
    stands = np.zeros(len(times), bool)
    told = events[events["kind"] == "alarm"]
    for time, text in zip(told["time"], told["text"], strict=True):
        if found := re.match(rf"{re.escape(str(expected.alarm))}(: | cleared$)", text):
            stands[times.searchsorted(time) :] = found[1] == ": "
    if stands[window].any():
        detail = f"it stands {_when(times, window.start + int(stands[window].argmax()))}"
    else:
        detail = f"it first comes {_when(times, int(stands.argmax()))}" if stands.any() else "it never comes"
    return "passed" if stands[window].any() == (expected.raised is not False) else "failed", detail


def _check_is_text(expected: Expectation, key: str, kind: type) -> None:
    bounds = expected.at_least, expected.at_most, expected.max_step
    if not isinstance(expected.equals, kind) or bounds != (None, None, None):
        what, example = ("a list", "[]") if kind is tuple else ("a text", '"..."')
        raise _RefusedError(f"{key}: {getattr(expected, key)} is {what}: write only equals = {example}.")


def _excess(expected: Expectation, key: str, values: Any) -> Any:
    """How far each value lies outside the bounds."""
    if isinstance(expected.equals, str | tuple):
        raise _RefusedError(f"equals: {getattr(expected, key)} is a number: give a number.")
    excess = np.zeros(len(values))
    bounds = (expected.at_least, -1), (expected.at_most, 1), (expected.equals, -1), (expected.equals, 1)
    for bound, sign in bounds:
        if bound is not None:
            excess = np.maximum(excess, sign * (values - bound) - _slack(bound))
    return excess


def _slack(bound: float) -> float:
    return _SLACK * max(abs(bound), 1.0)


def _when(times: pd.Index, row: int) -> str:
    time = times[row]
    clock = f"{time:%H:%M:%S}".removesuffix(":00")
    return f"at minute {round((time - times[0]).total_seconds() / 60, 2):g} ({clock})"
