"""Whether each load that was told to go off has done so. A command is no proof: only the meters are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from controller import tuning
from microgrid.signals import Measurement


@dataclass(slots=True)
class SwitchWatch:
    """Finds the loads that draw their power though they are told to be off.

    One that goes on doing so is `stuck`: the site is then run as if it had no switch, and it is tried again later.
    """

    on: list[int] = field(default_factory=list)
    """The loads that are on now, against their command."""
    unrest_s: dict[int, float] = field(default_factory=dict)
    stuck_s: dict[int, float] = field(default_factory=dict)
    """Since when each stuck one has been left alone."""
    doubted: list[int] = field(default_factory=list)
    """Those that have been stuck, and have not been seen to obey since."""
    read_kw: tuple[float | None, ...] = ()
    """The last reading of each load's meter and then of the site's, and the share of each load that was then off."""
    shed: tuple[float, ...] = ()

    @property
    def stuck(self) -> tuple[int, ...]:
        return tuple(sorted(self.stuck_s)) if self.stuck_s else ()

    def carried_out(self, told: tuple[float, ...]) -> tuple[float, ...]:
        """The share of each load that is really off."""
        return tuple(0.0 if n in self.on else share for n, share in enumerate(told)) if self.on else told

    def update(
        self,
        now: Measurement,
        told: tuple[float, ...],
        demand_kw: Sequence[float],
        since_s: float,
        floor_kw: float,
    ) -> None:
        """Take a live bus's readings, with each load's last known demand. A power under `floor_kw` shows nothing."""
        read_kw = (*now.loads_kw, now.load_kw)
        if any(told) or self.unrest_s or self.stuck_s:
            shown = (n for n, share in enumerate(told) if share >= tuning.MIN_SEEN_SHED_SHARE)
            off_kw = {n: kw for n in shown if (kw := told[n] * demand_kw[n]) > floor_kw}
            meters = [[n] for n in off_kw if now.loads_kw[n] is not None]
            meters.append([n for n, kw in enumerate(now.loads_kw) if kw is None])
            self.on = [
                n for loads in meters for n in self._on_behind(loads, read_kw, told, demand_kw, off_kw)
            ]
            self._count(now.time_s, off_kw, min(since_s, tuning.UNREST_TICK_S))
        self.read_kw, self.shed = read_kw, self.carried_out(told)

    def forget_reading(self) -> None:
        """Note that the sources, and not the demand, may be setting the load. No step from here shows anything."""
        self.read_kw = ()

    def _on_behind(
        self,
        loads: Sequence[int],
        read_kw: Sequence[float | None],
        told: Sequence[float],
        demand_kw: Sequence[float],
        off_kw: Mapping[int, float],
    ) -> list[int]:
        """Those of one meter's loads that account for its excess. It is as it was, unless another answer fits well."""
        if not (off := [n for n in loads if n in off_kw]):
            return []
        meter_kw, before = _meter_kw(loads, read_kw), [n for n in self.on if n in off]
        if (
            len(loads) == 1 and told[off[0]] == 1 and read_kw[off[0]] is not None
        ):  # any power at all is its own
            return off if meter_kw > tuning.SWITCH_MATCH_SHARE * off_kw[off[0]] else []
        excess_kw = meter_kw - sum(demand_kw[n] * (1 - told[n]) for n in loads)

        def miss_kw(answer: list[int]) -> float:
            return abs(excess_kw - sum(off_kw[n] for n in answer))

        best = min([before, [], off, *([n] for n in off), *(sorted({*before, n}) for n in off)], key=miss_kw)
        if miss_kw(before) <= max(
            tuning.METERING_SHARE * meter_kw, miss_kw(best) / tuning.SWITCH_MATCH_SHARE
        ):
            return before
        # The demand may be wrong, so a load is newly on only if the meter has also moved as it then would.
        if not (new_kw := sum(off_kw[n] for n in best if n not in before)):
            return best
        if not self.read_kw:
            return before
        step_kw = sum((self.shed[n] - (0.0 if n in best else told[n])) * demand_kw[n] for n in loads)
        moved_kw = meter_kw - _meter_kw(loads, self.read_kw)
        return best if abs(moved_kw - step_kw) <= 2 * tuning.SWITCH_MATCH_SHARE * new_kw else before

    def _count(self, time_s: float, off_kw: Mapping[int, float], step_s: float) -> None:
        unrest_s = {}
        for n in off_kw:
            before_s = self.unrest_s.get(n, 0.0)
            unrest_s[n] = before_s + (step_s if n in self.on else -tuning.CALM_SHARE * step_s)
            if unrest_s[n] >= tuning.UNREST_S:
                self.stuck_s[n], self.doubted = time_s, sorted({*self.doubted, n})
            elif unrest_s[n] <= -tuning.SHED_LAG_S:
                unrest_s[n], self.doubted = -tuning.SHED_LAG_S, [one for one in self.doubted if one != n]
        self.unrest_s = unrest_s
        self.stuck_s = {
            n: since for n, since in self.stuck_s.items() if time_s - since < tuning.SWITCH_RETRY_S
        }


def _meter_kw(loads: Sequence[int], read_kw: Sequence[float | None]) -> float:
    """What these loads draw: by the one's own meter, or else what the others' meters leave of the site's."""
    own_kw = read_kw[loads[0]]
    return (read_kw[-1] or 0.0) - sum(filter(None, read_kw[:-1])) if own_kw is None else own_kw
