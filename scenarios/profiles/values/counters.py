"""From an energy counter's readings to power."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from scenarios.profiles.cells.calendar_names import plain
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.log import FileLog, counted
from scenarios.profiles.profile import Floats, Steps
from scenarios.profiles.times.timeline import TimedRows
from scenarios.profiles.values.intervals import SHORT_GAP_S

Flags = NDArray[np.bool_]

# Each register's size and what it counts in: a dial, or a 16- or 32-bit word that counts in some decimal fraction.
_REGISTERS = [(10**digits, 1.0) for digits in range(2, 13)] + [
    (2**bits, 10.0**-decimals) for bits in (16, 31, 32) for decimals in range(4)
]
_TODAY = re.compile(r"today|\be ?day\b|heute|\bhoy\b|aujourd|vandaag|\boggi\b|\bhoje\b")
_RESTART_SLACK_S = 5400  # a daily restart moves with summer time, or with dawn


def looks_like_counter(values: Floats) -> bool:
    """Tell whether values only rise, but for a rare fall to far below."""
    readings = values[~np.isnan(values)]
    changes = np.diff(readings)
    rises, falls = np.sum(changes > 0), np.sum(changes < 0)
    slow_falls = np.sum((changes < 0) & (readings[1:] > readings[:-1] / 2))
    return bool(rises >= 3 and falls <= rises / 6 and slow_falls <= rises / 50)


def counter_power(
    line: TimedRows, step_s: float, log: FileLog, *, spread: bool, holds: bool, name: str
) -> tuple[Steps, float]:
    """Give the rate an hour between readings, never negative, and the energy counted in long gaps left open.

    Args:
        spread: Whether to spread a long gap's energy evenly. Its amount is known, but not its timing.
        holds: Whether a row is written only when the reading changes.
        name: The column's, which may say that it counts "today".
    """
    read = line.select(~np.isnan(line.values))
    if len(read.values) < 2:
        raise log.error("a counter needs at least two readings. Export a longer span.")
    if glitches := _glitches(read, step_s):
        log.note(
            f"{counted(len(glitches), 'stray counter reading')} left out, the first at line {read.lines[glitches[0]]}"
        )
        read = read.select(np.delete(np.arange(len(read.values)), glitches))
    counter = _Counter(read, step_s, log)
    edges_s, energies, known_part = counter.energies(bool(_TODAY.search(plain(name))))

    # An inverter that sleeps through the night counts next to nothing meanwhile, and that is no gap. Nor is the
    # wait for one more count, in a log of changes.
    rises = energies[energies > 0]
    little = 1.5 * float(np.quantile(rises, 0.9)) if holds and len(rises) else counter.usual / 2
    lengths_s = np.diff(edges_s)
    bridged = (lengths_s > 1.6 * step_s) & (energies > little)
    unknown = bridged & (lengths_s > step_s + SHORT_GAP_S + 1) & (not spread)
    if (evened := int(np.sum(bridged & ~unknown))) > 0:
        log.note(f"the counter's energy is spread evenly over {counted(evened, 'gap')} between readings")
    steps = Steps(edges_s, np.where(unknown, np.nan, energies / lengths_s * 3600))
    if read.times_s[0] > line.times_s[0]:
        steps = Steps(np.append(line.times_s[0], steps.edges_s), np.append(np.nan, steps.values))
    if read.times_s[-1] < line.times_s[-1]:
        steps = Steps(np.append(steps.edges_s, line.times_s[-1] + step_s), np.append(steps.values, np.nan))
    return steps, float(energies[unknown].sum()) + (0.0 if spread else known_part)


def _glitches(read: TimedRows, step_s: float) -> list[int]:
    """Find readings that leap away and straight back, as when a logger writes 0 for a meter it cannot reach."""
    readings, changes = read.values, np.diff(read.values)
    if not (changes > 0).any():
        return []
    usual = np.quantile(changes[changes > 0], 0.5, method="lower")
    # A rise through a gap is no leap, if the counter could have made it meanwhile.
    is_leap = changes > usual * np.maximum(10, 5 * np.diff(read.times_s) / step_s)
    rows: set[int] = set()
    for last in np.flatnonzero(changes < -10 * usual).tolist():
        if last > 0 and readings[last - 1] <= readings[last + 1] and is_leap[last - 1]:
            rows.add(last)
            continue
        back = last + np.flatnonzero(readings[last + 1 : last + 2000] >= readings[last])[:1]
        if len(back) and is_leap[back[0]] and changes[back[0]] >= -0.9 * changes[last]:
            rows.update(range(last + 1, back[0] + 1))
    return sorted(rows)


class _Counter:
    """Explains each interval between two readings: as counting, a rollover, a restart or a jump."""

    def __init__(self, read: TimedRows, step_s: float, log: FileLog) -> None:
        self.read, self.step_s, self.log = read, step_s, log
        self.before, self.after = read.values[:-1], read.values[1:]
        self.starts_s, self.ends_s = read.times_s[:-1], read.times_s[1:]
        self.changes = self.after - self.before
        self.steps = np.maximum((self.ends_s - self.starts_s) / step_s, 1)
        self.is_long = self.ends_s - self.starts_s > SHORT_GAP_S + min(step_s / 4, 60)
        rates = np.maximum(self.changes, 0) / self.steps
        self.usual = float(np.quantile(rates[rates > 0], 0.9, method="lower")) if rates.any() else 0.0
        """What a busy step holds."""
        self.likely = 5 * self.usual * self.steps
        """The most that each interval can be believed to hold."""
        beside = np.pad(rates, 1, mode="reflect" if len(rates) > 1 else "edge")
        self.rate_beside = np.minimum(beside[:-2], beside[2:])
        """What a step holds on the quieter side of each interval."""

    def energies(self, is_named_daily: bool) -> tuple[Floats, Floats, float]:
        """Give edges, the energy between them or NaN where it is unknown, and the part of that which is known."""
        falls, log = self.changes < 0, self.log
        if falls.sum() > max(np.sum(self.changes > 0) / 2, 2):
            raise log.error(
                f"the values fall {counted(int(falls.sum()), 'time')}, which a counter of energy used or made does "
                f"not. If each is the energy of its own interval, set {log.key('cumulative', False)}."
            )
        deep = falls & (self.after < self.before / 2)
        drops = deep | (self.changes < -self.usual / 2)  # any other fall is jitter in the last digit
        could_restart = self.after <= self.likely
        daily, restarts_s = self._daily(drops & could_restart & (deep | self.is_long), is_named_daily)
        wraps, rolled = self._rollovers(deep & could_restart & ~daily)
        reset = daily | (deep & could_restart & ~rolled)
        jumped = (drops & ~rolled & ~reset) | (self.changes > 200 * self.likely)
        for rows, what in (
            (rolled, "rolls over"),
            (reset, "restarts from zero"),
            (jumped, "jumps, leaving a gap,"),
        ):
            if rows.any():
                first = self.read.lines[1:][rows][0]
                log.note(f"the counter {what} {counted(int(rows.sum()), 'time')}, first at line {first}")
        energies = np.select(
            [rolled, reset, jumped], [self.changes + wraps, self.after, np.nan], self.changes
        )
        return self._with_losses(_never_negative(energies), reset, daily, restarts_s)

    def _daily(self, falls: Flags, is_named: bool) -> tuple[Flags, Floats]:
        """Find the restarts of a counter of "energy today", and the time of each. One in a gap may show as a rise."""
        none = np.zeros(len(falls), bool), self.ends_s
        if not (is_named or self._falls_nightly(falls)):
            return none
        # The time of day that most falls span, and of those the nearest to midnight.
        first = datetime.fromtimestamp(self.starts_s[0], self.read.zone)
        midnight_s = first.replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
        moments_s = midnight_s + np.array(sorted(range(-DAY_S // 2, DAY_S // 2, 900), key=abs), float)
        moment_s = moments_s[self._spanned(falls, moments_s, 0).sum(axis=1).argmax()]
        restarts_s = self.ends_s - (self.ends_s - moment_s) % DAY_S
        since = (self.ends_s - restarts_s + _RESTART_SLACK_S) / self.step_s
        unseen = (
            self.is_long
            & (self.changes > 0)
            & (restarts_s > self.starts_s)
            & (self.after <= 1.5 * self.usual * since)
        )
        return falls | unseen, np.maximum(restarts_s, self.starts_s)

    def _falls_nightly(self, falls: Flags) -> bool:
        """Tell whether it falls about once for each night that was seen, and always at the same time of day."""
        days = (self.ends_s - self.starts_s) / DAY_S
        # A gap through which it counted may hide a restart, and so does not tell against one.
        hidden = np.where(
            falls, np.floor(days), np.ceil(days) * (self.is_long & (self.changes > self.usual / 2))
        )
        if falls.sum() < max(0.7 * (np.ceil(days.sum() - 1e-6) - 1 - hidden.sum()), 1):
            return False
        if self.before[falls].max() > 5 * self.usual * max(DAY_S / self.step_s, 1):
            return False  # more than a day could hold
        if (
            falls.sum() == 1
        ):  # the one fall must come with a new date, from a height that was counted that day
            ends_s = (self.starts_s[falls][0] - 1, self.ends_s[falls][0])
            dates = {datetime.fromtimestamp(s, self.read.zone).date() for s in ends_s}
            return len(dates) > 1 and bool(self.before[0] < self.before[falls][0] / 2)
        return bool(
            self._spanned(falls, np.arange(0.0, DAY_S, 3600), _RESTART_SLACK_S).mean(axis=1).max() > 0.9
        )

    def _spanned(self, rows: Flags, moments_s: Floats, slack_s: float) -> Flags:
        """Tell, with a row for each of `moments_s`, which of these intervals hold that time of day."""
        starts_s, ends_s = self.starts_s[rows] - slack_s, self.ends_s[rows] + slack_s
        return (moments_s[:, np.newaxis] - starts_s) % DAY_S <= ends_s - starts_s

    def _rollovers(self, falls: Flags) -> tuple[float, Flags]:
        """Give the top of the register, and the falls in which the counter passed it.

        A reset may come anywhere, so a fall from near the top counts only if that is unlikely by chance: most of
        several falls are from there, or else all are, and the top is far beyond the reach of one interval.
        """
        readings = self.read.values
        tops = [
            size * grain
            for size, grain in _REGISTERS
            if size * grain > readings.max()
            and (
                size % 10 == 0
                or np.allclose(readings[:99] / grain, np.round(readings[:99] / grain), rtol=0, atol=0.01)
            )
        ]
        top = min(tops, default=np.inf)
        # Through a gap, which is often a night, it is taken to have counted no faster than on either side.
        reach = 1.5 * (self.usual + (self.steps - 1) * self.rate_beside)
        near = falls & (top + self.changes <= reach)
        is_habit = near.sum() > max(falls.sum() / 2, 1)
        return top, near & (is_habit | ((top > 20 * reach) & (near.sum() == falls.sum())))

    def _with_losses(
        self, energies: Floats, reset: Flags, daily: Flags, restarts_s: Floats
    ) -> tuple[Floats, Floats, float]:
        """Leave a gap wherever a restart wiped out what had been counted since the last reading."""
        is_low = energies < 0.9 * self.rate_beside * self.steps
        # A daily restart just after a reading loses nothing, and then a low step is only now and then.
        nightly = daily & ~self.is_long & (self.rate_beside > 0)
        is_whole = nightly.any() and np.median(energies[nightly] / self.rate_beside[nightly]) > 0.5
        at_reading = (restarts_s == self.starts_s) | (restarts_s == self.ends_s)
        short = reset & ~self.is_long & is_low & ~(daily & at_reading & is_whole)
        restarts_s = np.where(daily, restarts_s, self.ends_s)
        # Whether it was counting, or asleep for the night, is told by the same hours of the days around.
        totals = np.append(0, np.nancumsum(np.where(reset, 0, energies)))
        long = np.flatnonzero(reset & self.is_long)
        spans_s = np.array([self.starts_s[long], restarts_s[long]])
        days_s = DAY_S * np.array([-3, -2, -1, 1, 2, 3])[:, np.newaxis, np.newaxis]
        around = np.diff(np.interp(spans_s + days_s, self.read.times_s, totals), axis=1).max(axis=0)[0]
        long = long[(around > self.usual / 2) | (np.diff(spans_s, axis=0)[0] > DAY_S)]
        if lost := sorted([*np.flatnonzero(short), *long]):
            self.log.note(
                f"what it counted just before {counted(len(lost), 'restart')} is lost, and is a gap, first at line "
                f"{self.read.lines[lost[0] + 1]}"
            )
        cut = long[restarts_s[long] < self.ends_s[long]]
        whole = np.setdiff1d(long, cut)
        known_part = float(energies[whole].sum())
        energies = np.where(short, np.nan, energies)
        energies[whole] = np.nan
        return (
            np.insert(self.read.times_s, cut + 1, restarts_s[cut]),
            np.insert(energies, cut, np.nan),
            known_part,
        )


def _never_negative(energies: Floats) -> Floats:
    """Count nothing while a counter that slipped back makes up the ground again."""
    if not (energies < 0).any():
        return energies
    highest = np.maximum.accumulate(np.append(0, np.nancumsum(energies)))
    return np.where(np.isnan(energies), np.nan, np.diff(highest))
