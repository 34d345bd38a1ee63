"""The network as the mosaik world asks it each tick: losses, voltages, loadings and broken limits.

A load flow takes ten times as long as the rest of a tick. So one is solved each step, on a change of mode and
on a large change of flow; in between, losses follow the square of the flows and voltages are held.
"""

import math
from collections.abc import Iterator, Sequence
from operator import sub
from typing import NamedTuple

from microgrid.balance import Flows
from microgrid.columns import NETWORK
from microgrid.signals import Event
from microgrid.site import Site
from microgrid.step import clip
from microgrid.units import Battery, Genset
from simulators.network.load_flow import LoadFlow, Powers, Solution
from simulators.network.wiring import Wiring

COLUMNS = tuple(column.name for column in NETWORK)

# A change is large from this share of a unit's rating; from the smaller one while a limit is within reach.
_LARGE, _LARGE_NEAR_A_LIMIT, _REACH = 0.10, 0.01, 0.2
# An episode ends only this far back inside its limit, so that hovering there makes one event.
_CLEAR = 0.98
_NO_SOLUTION = "the power flow did not converge"


class Limits(NamedTuple):
    """The voltages and the loading that the network must keep."""

    voltage_min_pu: float
    voltage_max_pu: float
    loading_max_pct: float


class _Solved(NamedTuple):
    mode: tuple[str | int, tuple[bool, ...]]
    step: int
    powers: Powers
    solution: Solution | None


class PandapowerFlow:
    """A `PowerFlow` whose slack is the unit that forms the grid."""

    def __init__(self, wiring: Wiring, site: Site, limits: Limits, step_s: float) -> None:
        self._wiring, self._site, self._limits, self._step_s = wiring, site, limits, step_s
        formers: list[str | int] = [*["battery"] * site.has_battery, 0]
        self._load_flows = {former: LoadFlow(wiring, former) for former in formers}
        self._formers: list[tuple[str, Genset | Battery]] = [
            *((f"genset {one.name}" if len(site.gensets) > 1 else "the genset", one) for one in site.gensets),
            ("the battery", site.battery),
        ]
        self._last: _Solved | None = None
        self._loss_kw = 0.0
        self._near_a_limit = False
        self._episodes: set[str] = set()
        self._events: list[Event] = []

    def update(self, time_s: float, flows: Flows) -> tuple[float, dict[str, float]]:
        """The losses in kW, and the columns. With a dead bus or no solution, the columns are NaN."""
        if flows.former == "none":
            self._episodes.clear()
            return 0.0, dict.fromkeys(COLUMNS, math.nan)
        on = tuple(share > 0 for share in flows.gensets_on)
        ratings_kw = [genset.rated_kw * is_on for genset, is_on in zip(self._site.gensets, on, strict=True)]
        former = ratings_kw.index(max(ratings_kw)) if flows.former == "genset" else flows.former
        powers = self._set_powers(flows, former, ratings_kw)
        last = self._refresh(time_s, (former, on), powers)
        solution = last.solution
        if solution is None:
            text = f"{_NO_SOLUTION} with the {flows.former} forming the grid and {powers.load_kw:,.0f} kW of load"
            self._note(time_s, _NO_SOLUTION, math.inf, text)
            return self._loss_kw, dict.fromkeys(COLUMNS, math.nan)  # the last known losses stand in
        self._episodes.discard(_NO_SOLUTION)

        growth = _ratio(_size_kw(powers), _size_kw(last.powers))
        self._loss_kw = solution.iron_loss_kw + (solution.loss_kw - solution.iron_loss_kw) * growth**2
        kva = self._kva(former, powers, solution, _ratio(powers.load_kw, last.powers.load_kw))
        self._near_a_limit = False
        for name, use, text in self._uses(solution, kva):
            self._note(time_s, name, use, text)
            self._near_a_limit |= name in ("low", "high", "loading") and abs(use - 1) < _REACH
        extremes = (solution.voltage_min_pu, solution.voltage_max_pu, solution.loading_max_pct)
        values = (*(extreme.value for extreme in extremes), sum(kva[:-1]), kva[-1])
        return self._loss_kw, dict(zip(COLUMNS, values, strict=True))

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _set_powers(self, flows: Flows, former: str | int, ratings_kw: Sequence[float]) -> Powers:
        """Set each unit's power. Gensets that form the grid share the kvar by rating, and the largest is the slack."""
        wiring, sharing_kw = self._wiring, sum(ratings_kw) if isinstance(former, int) else math.inf
        served_kw = tuple(map(sub, flows.loads_kw, flows.loads_unserved_kw))
        return Powers(
            loads_kw=served_kw if len(wiring.loads) > 1 else (flows.load_kw - flows.unserved_kw,),
            renewables_kw=tuple(flows.renewables_kw) if len(wiring.renewables) > 1 else (flows.renewable_kw,),
            gensets_kw=tuple(kw * (index != former) for index, kw in enumerate(flows.gensets_kw)),
            battery_kw=0.0 if former == "battery" else flows.battery_kw,
            kvar_shares=tuple(kw / sharing_kw * (index != former) for index, kw in enumerate(ratings_kw)),
        )

    def _refresh(self, time_s: float, mode: tuple[str | int, tuple[bool, ...]], powers: Powers) -> _Solved:
        last, former, step = self._last, mode[0], int(time_s // self._step_s)
        if last and mode == last.mode:
            if powers == last.powers:
                self._last = last = last._replace(step=step)
            if step == last.step and not self._moved_far(last.powers, powers):
                return last
        if former not in self._load_flows:
            self._load_flows[former] = LoadFlow(self._wiring, former)
        self._last = _Solved(
            mode=mode, step=step, powers=powers, solution=self._load_flows[former].solve(powers)
        )
        return self._last

    def _moved_far(self, before: Powers, now: Powers) -> bool:
        site, share = self._site, _LARGE_NEAR_A_LIMIT if self._near_a_limit else _LARGE
        scales_kw = (
            *[before.load_kw] * len(before.loads_kw),
            *[site.renewable_rated_kw or math.inf] * len(before.renewables_kw),
            *(genset.rated_kw for genset in site.gensets),
            site.battery.rated_kw,
        )
        size_kw = _size_kw(before)
        return any(
            abs(new - old) > share * min(scale_kw, size_kw)
            for old, new, scale_kw in zip(before.each_kw, now.each_kw, scales_kw, strict=True)
        )

    def _kva(self, former: str | int, powers: Powers, solution: Solution, growth: float) -> list[float]:
        """Return each genset's kVA, and last the battery's. The load has grown by `growth` since the solution."""
        kvar_per_share = growth * solution.gensets_kvar / (sum(powers.kvar_shares) or 1.0)
        kva = [
            math.hypot(kw, share * kvar_per_share)
            for kw, share in zip(powers.gensets_kw, powers.kvar_shares, strict=True)
        ]
        kva.append(abs(powers.battery_kw))
        if former != "grid":
            # A slack knows no rating, but the balance moves any excess kW to the other unit.
            index = former if isinstance(former, int) else -1
            rated_kw = self._formers[index][1].rated_kw
            kva[index] = math.hypot(
                clip(powers.rest_kw + self._loss_kw, -rated_kw, rated_kw), solution.former_kvar * growth
            )
        return kva

    def _uses(self, solution: Solution, kva: Sequence[float]) -> Iterator[tuple[str, float, str]]:
        """For each limit: its name, the share of it in use, and what to say if that is over 1."""
        low_pu, high_pu, max_pct = self._limits
        pu, bus = solution.voltage_min_pu
        yield (
            "low",
            (1 - pu) / (1 - low_pu),
            f"low voltage at {bus}: {pu:.4f} pu, under the limit of {low_pu:g}",
        )
        pu, bus = solution.voltage_max_pu
        yield (
            "high",
            (pu - 1) / (high_pu - 1),
            f"high voltage at {bus}: {pu:.4f} pu, over the limit of {high_pu:g}",
        )
        pct, branch = solution.loading_max_pct
        yield "loading", pct / max_pct, f"overload of {branch}: {pct:.1f}%, over the limit of {max_pct:g}%"
        for (name, unit), now in zip(self._formers, kva, strict=True):
            if rated := unit.rated_kva:
                yield name, now / rated, f"overload of {name}: {now:,.1f} kVA, over its rating of {rated:g}"

    def _note(self, time_s: float, name: str, use: float, text: str) -> None:
        if use > 1 + 1e-6 and name not in self._episodes:
            self._episodes.add(name)
            self._events.append(Event(time_s, "network", text))
        elif use < _CLEAR:
            self._episodes.discard(name)


def _size_kw(powers: Powers) -> float:
    """The root of the summed squares of all the units' flows, which is what copper losses go with."""
    return math.hypot(*powers.each_kw, powers.rest_kw)


def _ratio(now: float, before: float) -> float:
    return now / before if before else 1.0
