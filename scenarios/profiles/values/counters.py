"""From an energy counter's readings to power."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Floats, Steps
from scenarios.profiles.times.timeline import TimedRows
from scenarios.profiles.values.intervals import SHORT_GAP_S

# Where registers wrap: on a dial, or in a 16- or 32-bit word that counts in some decimal fraction.
_WRAPS = np.sort(
    np.concatenate([10.0 ** np.arange(2, 13), np.outer([2**16, 2**31, 2**32], 0.1 ** np.arange(4)).flat])
)


def looks_like_counter(values: Floats) -> bool:
    """Tell whether values only rise, but for a rare fall to far below."""
    readings = values[~np.isnan(values)]
    changes = np.diff(readings)
    rises, falls = np.sum(changes > 0), np.sum(changes < 0)
    slow_falls = np.sum((changes < 0) & (readings[1:] > readings[:-1] / 2))
    return bool(rises >= 3 and falls <= rises / 6 and slow_falls <= rises / 50)


def counter_power(line: TimedRows, step_s: float, spread: bool, log: FileLog) -> tuple[Steps, float]:
    """Give the rate an hour between readings, and the energy counted in the long gaps that are left open.

    Across a long gap the energy is known but not its timing, so it is only `spread` evenly on request.
    """
    read = line.select(~np.isnan(line.values))
    if len(read.values) < 2:
        raise log.error("a counter needs at least two readings. Export a longer span.")
    glitches = _glitches(read.values)
    if len(glitches):
        log.note(
            f"{counted(len(glitches), 'stray counter reading')} left out, the first at line {read.lines[glitches[0]]}"
        )
        read = read.select(np.delete(np.arange(len(read.values)), glitches))
    lengths_s = np.diff(read.times_s)
    energies, usual = _energies(read, np.maximum(lengths_s / step_s, 1), log)

    # An inverter that sleeps through the night counts next to nothing meanwhile, and that is no gap.
    bridged = (lengths_s > 1.6 * step_s) & (energies > usual / 2)
    unknown = bridged & (lengths_s > step_s + SHORT_GAP_S + 1) & (not spread)
    if (evened := int(np.sum(bridged & ~unknown))) > 0:
        log.note(f"the counter's energy is spread evenly over {counted(evened, 'gap')} between readings")
    steps = Steps(read.times_s, np.where(unknown, np.nan, energies / lengths_s * 3600))
    if read.times_s[0] > line.times_s[0]:
        steps = Steps(np.append(line.times_s[0], steps.edges_s), np.append(np.nan, steps.values))
    if read.times_s[-1] < line.times_s[-1]:
        steps = Steps(np.append(steps.edges_s, line.times_s[-1] + step_s), np.append(steps.values, np.nan))
    return steps, float(energies[unknown].sum())


def _glitches(readings: Floats) -> list[int]:
    """Find readings that leap away and straight back, as when a logger writes 0 for a meter it cannot reach."""
    changes = np.diff(readings)
    if not (changes > 0).any():
        return []
    leap = 10 * np.quantile(changes[changes > 0], 0.5, method="lower")
    rows: set[int] = set()
    for last in np.flatnonzero(changes < -leap).tolist():
        if last > 0 and readings[last - 1] <= readings[last + 1] and changes[last - 1] > leap:
            rows.add(last)
            continue
        back = np.flatnonzero(readings[last + 1 : last + 2000] >= readings[last])
        if len(back) and changes[last + back[0]] >= -0.9 * changes[last]:
            rows.update(range(last + 1, last + 1 + back[0]))
    return sorted(rows)


def _restarts_daily(read: TimedRows, falls: NDArray[np.bool_]) -> bool:
    """Tell a counter of "energy today": it falls about once for each night, and always at the same time of day."""
    before_s, after_s = read.times_s[:-1][falls], read.times_s[1:][falls]
    if len(before_s) < max((read.times_s[-1] - read.times_s[0]) // DAY_S * 0.7, 1):
        return False
    if len(before_s) == 1:  # the one fall must come with a new date, from a height that was counted that day
        dates = {datetime.fromtimestamp(s, read.zone).date() for s in (before_s[0] - 1, after_s[0])}
        return len(dates) > 1 and bool(read.values[0] < read.values[:-1][falls][0] / 2)
    # Some moment of the day lies within an hour or two of nearly every fall.
    moments_s = np.arange(0, DAY_S, 3600)[:, np.newaxis]
    is_near = (moments_s - before_s + 5400) % DAY_S <= after_s - before_s + 2 * 5400
    return bool(is_near.mean(axis=1).max() > 0.9)


def _energies(read: TimedRows, steps: Floats, log: FileLog) -> tuple[Floats, float]:
    """Give the energy between readings, NaN where it cannot be known, and what a busy step usually holds."""
    before, after = read.values[:-1], read.values[1:]
    energies = after - before
    falls = energies < 0
    if falls.sum() > max(np.sum(energies > 0) / 2, 2):
        raise log.error(
            f"the values fall {counted(int(falls.sum()), 'time')}, which a counter of energy used or made does not. "
            f"If each is the energy of its own interval, set {log.key('cumulative', False)}."
        )
    rates = (energies / steps)[energies > 0]
    usual = float(np.quantile(rates, 0.9, method="lower")) if len(rates) else 0.0
    likely = 5 * usual * steps

    wraps = _WRAPS[np.minimum(np.searchsorted(_WRAPS, before, side="right"), len(_WRAPS) - 1)]
    daily = falls & (after < 0.9 * before) & _restarts_daily(read, falls & (after < before / 2))
    # Only a counter within about one step of its top can have rolled over; otherwise it was reset. Through a gap,
    # which is often a night, it is taken to have counted no faster than on either side.
    beside = np.pad(np.maximum(energies, 0) / steps, 1, mode="reflect" if len(steps) > 1 else "edge")
    reach = 1.5 * (usual + (steps - 1) * np.minimum(beside[:-2], beside[2:]))
    rolled = falls & ~daily & (after < before / 2) & (wraps - before <= reach) & (after <= likely)
    rolled &= wraps > 30 * usual
    reset = falls & ~rolled & (after <= likely) & (daily | (after < before / 2))
    swapped = (falls & ~rolled & ~reset & (-energies > likely)) | (energies > 200 * likely)
    energies = np.select([rolled, reset, swapped], [energies + wraps, after, np.nan], energies)
    for rows, what in (
        (rolled, "rolls over"),
        (reset, "restarts from zero"),
        (swapped, "jumps, leaving a gap,"),
    ):
        if rows.any():
            log.note(
                f"the counter {what} {counted(int(rows.sum()), 'time')}, first at line {read.lines[1:][rows][0]}"
            )
    return energies, usual
