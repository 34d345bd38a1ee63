"""The one entrance: a measurement in, and out the picture to act on, with the signals that are in doubt."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from controller import tuning
from controller.estimation.demand import DemandEstimator
from controller.estimation.signals.availability import AvailabilityWatch
from controller.estimation.signals.basis import (
    GRID,
    Band,
    Basis,
    Recent,
    error_kw,
    powers_kw,
    with_absent_battery,
)
from controller.estimation.signals.checks import Explanation, disagreements
from controller.estimation.signals.completion import Picture, complete, is_exchanging
from controller.estimation.signals.inquiry import Inquiry
from microgrid.signals import Channel, Command, Measurement
from microgrid.site import Site


class Finding(Enum):
    """What is known against some signals."""

    SILENT = "silent"
    WRONG = "wrong"
    ONE_OF = "one of"


class Doubt(NamedTuple):
    """Signals that are not being believed."""

    finding: Finding
    channels: Explanation


@dataclass(slots=True)
class CrossCheckState:
    """What is remembered of the signals."""

    recent: Recent
    bits: list[AvailabilityWatch]
    """The battery's, and then each genset's."""
    at_work: list[bool]
    inquiry: Inquiry | None = None
    soc: float | None = None
    """The last reading, and its last move."""
    soc_move: float = 0.0
    gaps: int = -1
    """How many signals gave no reading in the last tick."""
    silent_s: list[tuple[Channel, float]] = field(default_factory=list)
    claimed_s: float = 0.0
    """For how long the bit has claimed a grid that the meters have not yet shown."""
    withdrawn_s: float = -math.inf
    """When it last took back such a claim."""
    questioned_s: float = -math.inf
    """When the meters last put the grid's state in question, and when a claim last stood unproven."""
    unproven_s: float = -math.inf

    @classmethod
    def of(cls, site: Site) -> "CrossCheckState":
        units = range(len(site.gensets) + 1)
        return cls(Recent.of(site), [AvailabilityWatch() for _ in units], [False for _ in units])

    def lacks_more(self, site: Site, now: Measurement) -> bool:
        """Whether a measurement lacks any signal that the last one had."""
        silent, now = dict(self.silent_s), with_absent_battery(site, now)
        return any(now.value(channel) is None and channel not in silent for channel in self.recent.heard)

    def forget_commands(self) -> None:
        """Note that the units have not been following the controller."""
        self.recent.commanded, self.recent.battery, self.recent.gensets = False, Band(), Band()


class CrossCheck:
    """Judges each tick's signals.

    Attributes:
        doubts: What has stood long enough to be told to an operator.
        grid_unsure: Whether it matters that the grid's state is not known for sure.
        unproven: The gensets that say that they run, and might show it if they were left some load.
        unsettled: Whether the readings are no news, or have only just parted, as they do whenever the load steps.
        unsure_kw: By how much the explanations that stand differ on the battery's power.
    """

    def __init__(self, site: Site, state: CrossCheckState) -> None:
        self._site, self._state = site, state
        self._basis = Basis(site, state.recent, DemandEstimator.of(()), Command.idle(site))
        bits = [
            (name, n) for name in ("gensets_running", "gensets_available") for n in range(len(site.gensets))
        ]
        others = [(name, None) for name in ("soc", "battery_available", "fuel_litres", "grid_present")]
        self._channels: list[Channel] = [*self._basis.meters, *bits, *others]
        self.doubts: tuple[Doubt, ...] = ()
        self.grid_unsure = False
        self.unproven: tuple[int, ...] = ()
        self.unsure_kw, self.unsettled, self._is_old = 0.0, False, False

    def update(self, read: Measurement, last: Command, demand: DemandEstimator, since_s: float) -> Picture:
        """Take a tick's fresh readings. `last` is the command in force, with the loads' switches as they are."""
        state, basis, recent = self._state, self._basis, self._state.recent
        basis.demand, basis.last, basis.since_s = demand, last, since_s
        self.doubts, self.unproven, self.unsure_kw = (), (), 0.0
        self._note_reading(read, since_s)
        self.unsettled = self._is_old
        if read.battery_available is False or False in read.gensets_available or self._bits_stirred():
            read = self._without_blips(read)
        picture = complete(read, basis)
        if (found := disagreements(picture.now, basis)) and not state.inquiry:
            state.inquiry = Inquiry(
                recent.load_kw or 0.0, recent.renewable_kw if recent.was_limited else None
            )
        if inquiry := state.inquiry:
            if not self._is_old:
                inquiry.note_unrest(found, max(recent.meters.skew_kw, recent.battery.width_kw), since_s)
            whole = picture
            is_new = inquiry.is_brief and read.time_s - inquiry.parted_s < tuning.RESPONSE_S
            self.unsettled |= bool(found) and is_new and recent.load_kw is not None
            explained = inquiry.explain(read, found, basis) if found else inquiry.agree(read, whole, basis)
            picture, state.inquiry = explained or whole, inquiry if explained else None
            if explained:
                picture = self._heed(inquiry, whole, explained)
        if picture.now.grid_present and not recent.grid and recent.load_kw is not None:
            picture = self._if_grid_shows(picture, since_s)
        elif state.claimed_s:
            state.claimed_s, state.withdrawn_s = 0.0, read.time_s
        is_inferred = read.grid_present is None or (
            state.inquiry is not None and GRID in state.inquiry.leader
        )
        self.grid_unsure = read.time_s - max(state.questioned_s, state.unproven_s) < tuning.TRUST_S or (
            is_inferred and recent.had_grid and not picture.now.grid_present
        )
        self._remember(read, picture.now)
        return picture

    def _note_reading(self, read: Measurement, since_s: float) -> None:
        state, recent, last, time_s = self._state, self._state.recent, self._basis.last, read.time_s
        if True in last.gensets_run:
            recent.told_s = [time_s if run else recent.told_s[n] for n, run in enumerate(last.gensets_run)]
        soc = read.soc if read.coarse_soc is None else read.coarse_soc
        if soc and state.soc and soc != state.soc:
            move, before, state.soc_move = abs(soc - state.soc), state.soc_move, abs(soc - state.soc)
            recent.soc_step = min(one for one in (recent.soc_step, move, abs(move - before)) if one > 1e-6)
            recent.soc_refresh.note_change(time_s)
        each_kw, before_kw = powers_kw(read), recent.meters.recent_kw
        if soc != state.soc or not before_kw or each_kw != before_kw[-1]:
            recent.refresh.note_change(time_s)
        elif soc is not None:
            due_kwh = abs(read.battery_kw or 0.0) * since_s / 3600
            recent.refresh.missed |= due_kwh > 2 * recent.soc_step * self._site.battery.capacity_kwh
        self._is_old, state.soc = recent.refresh.is_old(time_s, since_s), soc
        if not self._is_old:
            recent.meters.update(time_s, each_kw)
        if recent.commanded:
            follow_s = math.inf if self._is_old else self._basis.follow_s
            recent.battery.update(time_s, last.battery_kw, since_s, follow_s)
            recent.gensets.update(time_s, sum(last.gensets_kw), since_s, follow_s)
        others = (*read.gensets_running, *read.gensets_available, read.soc, read.battery_available)
        values = (*each_kw, *others, read.fuel_litres, read.grid_present)
        if state.silent_s or values.count(None) != state.gaps:
            state.gaps, before_s = values.count(None), dict(state.silent_s)
            missing = [one for one, value in zip(self._channels, values, strict=True) if value is None]
            recent.heard += [one for one in self._channels if one not in missing and one not in recent.heard]
            recent.has_feeders = any(name == "loads_kw" for name, _ in recent.heard)
            state.silent_s = [(one, before_s.get(one, time_s)) for one in missing if one in recent.heard]
            if silent := [one for one, since in state.silent_s if time_s - since >= tuning.UNREST_S]:
                self.doubts += (Doubt(Finding.SILENT, tuple(silent)),)

    def _bits_stirred(self) -> bool:
        return any(bit.readings or bit.blips for bit in self._state.bits)

    def _without_blips(self, read: Measurement) -> Measurement:
        state, basis, believed = self._state, self._basis, []
        wanted = (
            abs(basis.last.battery_kw) > basis.dead_band_kw or not read.genset_running,
            *basis.last.gensets_run,
        )
        bits = read.battery_available, *read.gensets_available
        for n, (watch, bit, at_work) in enumerate(zip(state.bits, bits, self._at_work(read), strict=True)):
            stopped = state.at_work[n] and not at_work and wanted[n]
            believed.append(watch.update(read.time_s, bit, at_work=at_work, stopped=stopped))
            if watch.doubted:
                channel = ("gensets_available", n - 1) if n else ("battery_available", None)
                self.doubts += (Doubt(Finding.WRONG, (channel,)),)
        return read._replace(battery_available=believed[0], gensets_available=tuple(believed[1:]))

    def _at_work(self, now: Measurement) -> list[bool]:
        forms_grid = now.grid_present is False and now.genset_running is False and (now.load_kw or 0.0) > 0
        return [
            forms_grid or abs(now.battery_kw or 0.0) > self._basis.dead_band_kw,
            *map(bool, now.gensets_running),
        ]

    def _heed(self, inquiry: Inquiry, whole: Picture, picture: Picture) -> Picture:
        """Tell what an inquiry has found so far, and return the picture to act on."""
        in_doubt, recent, standing = inquiry.in_doubt, self._state.recent, inquiry.standing
        if inquiry.declared:
            channels = tuple(dict.fromkeys(channel for one in inquiry.verdict for channel in one))
            self.doubts += (Doubt(Finding.WRONG if len(inquiry.verdict) == 1 else Finding.ONE_OF, channels),)
        else:
            self.unproven = tuple(
                n
                for n, told_s in enumerate(recent.told_s)
                if (("gensets_running", n),) in in_doubt and picture.now.time_s - told_s >= tuning.COOL_DOWN_S
            )
        if inquiry.declared and (len(in_doubt) == 1 or (GRID in inquiry.leader and picture.now.grid_present)):
            self._state.questioned_s = -math.inf
        elif any(GRID in one for one in in_doubt):
            self._state.questioned_s = picture.now.time_s
        each_kw = [one.battery_kw for one in standing if one.battery_kw is not None]
        self.unsure_kw = max(each_kw) - min(each_kw) if each_kw else 0.0
        leaves_the_grid = recent.grid and whole.now.grid_present and GRID in inquiry.leader
        return whole if leaves_the_grid and inquiry.is_brief else picture

    def _if_grid_shows(self, picture: Picture, since_s: float) -> Picture:
        """A grid that has just come is believed once power flows to or from it, or once nothing has gainsaid it."""
        state, now = self._state, picture.now
        state.claimed_s += since_s
        is_wary = now.genset_running or now.time_s - state.withdrawn_s < tuning.TRUST_S
        # A genset whose setpoint is not written leaves it at once, but is given the same tick as any other.
        if is_exchanging(now, self._basis) and (state.claimed_s > since_s or not now.genset_running):
            state.claimed_s, state.unproven_s = 0.0, -math.inf
            return picture
        if state.claimed_s >= (tuning.WARY_GRID_PROOF_S if is_wary else tuning.GRID_PROOF_S):
            state.claimed_s = 0.0
            return picture
        state.unproven_s = now.time_s
        return picture._replace(now=picture.now._replace(grid_present=False))

    def _remember(self, read: Measurement, now: Measurement) -> None:
        recent, limit_kw = self._state.recent, self._basis.last.renewable_limit_kw
        recent.running, recent.said_running = now.gensets_running, read.gensets_running
        recent.load_kw, recent.renewable_kw = now.load_kw, now.renewable_kw or 0.0
        recent.was_limited = (
            limit_kw is not None and limit_kw - recent.renewable_kw < self._basis.dead_band_kw
        )
        is_metered = now.loads_kw.count(None) < len(now.loads_kw)
        recent.unmetered_kw = (now.load_kw or 0.0) - sum(filter(None, now.loads_kw)) if is_metered else None
        recent.error_kw = error_kw(read)
        recent.grid = now.grid_present is True
        recent.had_grid |= recent.grid
        recent.commanded = True
        self._state.at_work = self._at_work(now)
