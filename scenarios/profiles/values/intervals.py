"""Giving each reading the stretch of time that it stands for."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scenarios.profiles.log import FileLog
from scenarios.profiles.profile import Floats, Steps, duration
from scenarios.profiles.source import SHARE_BEFORE
from scenarios.profiles.times.timeline import TimedRows

SHORT_GAP_S = 3600
_WINDOW = 21


def usual_step_s(times_s: Floats) -> float:
    """Give the usual time between rows, with jitter rounded off."""
    steps_s = np.diff(times_s)
    step_s = float(np.quantile(steps_s, 0.5, method="lower"))
    if np.mean(steps_s == step_s) < 0.9:
        near_s = float(np.mean(steps_s[np.abs(steps_s - step_s) <= step_s / 4]))
        for grain_s in (3600, 300, 60, 1):
            if abs(round(near_s / grain_s) * grain_s - near_s) < near_s / 25:
                return float(round(near_s / grain_s) * grain_s)
    return round(step_s, 6)


def hold(
    line: TimedRows, step_s: float, log: FileLog, *, longest_row_s: float = 0.0, hourly_rows: int = 0
) -> Steps:
    """Hold each value after, around or before its stamp, as far as the next row's but not across a gap.

    With `longest_row_s`, only rows further apart than that have a gap between them. The first `hourly_rows` last
    an hour at most.
    """
    times_s, values, before = line.times_s, line.values, SHARE_BEFORE[line.stamps]
    if len(times_s) == 1:
        return Steps(times_s[0] + step_s * np.array([-before, 1 - before]), values)
    steps_s = np.diff(times_s)
    local_s = _local_step_s(steps_s, step_s)
    # Missing rows leave whole multiples of the step. A log written on change, or at whim, does not.
    multiples = steps_s / local_s
    if longest_row_s:
        broken = steps_s > np.maximum(longest_row_s, 1.6 * local_s)
        if longest_row_s < np.inf:  # a forecast's rows grow longer towards its end
            local_s[[0, -1]] = np.where(broken[[0, -1]], local_s[[0, -1]], steps_s[[0, -1]])
        local_s[:hourly_rows], broken[:hourly_rows] = 3600, steps_s[:hourly_rows] > 1.6 * 3600
    elif np.mean(np.abs(multiples - np.maximum(np.round(multiples), 1)) > 0.2) > 0.25:
        held = {0.0: "until the next row", 1.0: "since the row before"}.get(before, "around its stamp")
        log.note(
            f"rows are {duration(steps_s.min())} to {duration(steps_s.max())} apart: each value is held {held}"
        )
        broken = steps_s > np.maximum(5 * local_s, SHORT_GAP_S)
    else:
        broken = multiples > 1.6
    lengths_s = np.where(broken, local_s, steps_s)
    starts_s = times_s - before * np.append(local_s[0], lengths_s)
    ends_s = times_s + (1 - before) * np.append(lengths_s, local_s[-1])
    # A logger that runs a few seconds late still covers the whole of its first and last minute.
    slack_s = 0 if before == 0.5 else min(step_s / 5, 30)
    if step_s >= 60 and (late_s := starts_s[0] % 60) <= slack_s:
        starts_s[0] -= late_s
    if step_s >= 60 and (early_s := -ends_s[-1] % 60) <= slack_s:
        ends_s[-1] += early_s
    return Steps.from_intervals(starts_s, ends_s, values)


def count_statistics(line: TimedRows) -> int:
    """Count the first rows that are hourly statistics: those on the hour, before any live row."""
    on_the_hour = np.append(line.times_s % 3600 == 0, False)
    count = int(np.argmin(on_the_hour))
    return count if count > 1 and np.diff(line.times_s[:count]).min() == 3600 else 0


def place_statistics(line: TimedRows, count: int, share_of_hour: float, log: FileLog) -> TimedRows:
    """Move the first `count` rows, which are stamped at their hour's start, to where in that hour they were read."""
    if not count:
        return line
    log.note(
        f"the first {count:,} rows are hourly statistics, and are put {duration(3600 * share_of_hour)} after their "
        f"stamps. If they are live readings, set {log.key('stamps', 'start')}"
    )
    is_statistic = np.arange(len(line.times_s)) < count
    times_s = line.times_s + 3600 * share_of_hour * is_statistic
    first_live_s = np.append(line.times_s, np.inf)[count]
    return replace(line, times_s=times_s).select(~is_statistic | (times_s < first_live_s))


def _local_step_s(steps_s: Floats, step_s: float) -> Floats:
    """Follow a logger whose step was changed part of the way through, by a running median."""
    local_s = np.full(len(steps_s), step_s)
    if len(steps_s) < _WINDOW:
        return local_s
    windows = sliding_window_view(np.pad(steps_s, _WINDOW // 2, mode="reflect"), _WINDOW)
    unusual = np.abs(steps_s - step_s) > step_s / 4
    near_unusual = np.flatnonzero(np.convolve(unusual, np.ones(3), mode="same"))
    for rows in np.array_split(near_unusual, len(near_unusual) // 50_000 + 1):
        local_s[rows] = np.partition(windows[rows], _WINDOW // 2)[:, _WINDOW // 2]
    return np.where(np.abs(local_s - step_s) > step_s / 4, local_s, step_s)
