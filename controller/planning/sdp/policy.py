"""A policy: the expected cost to go from every state, by which any state can be decided."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.forecast import chains
from controller.planning.compiled import Packed, pack
from controller.planning.dp.graph import Modes
from controller.planning.dp.lattice import in_rows
from controller.planning.dp.modes import every_group, mode_of, timer_modes
from controller.planning.problem import Problem
from controller.planning.sdp import values
from controller.planning.uncertain import UncertaintyModel
from microgrid.arrays import Flags, Floats
from microgrid.battery import power_to_reach_kw
from microgrid.step import clip

# Of the weather and of the load. A table with many modes or steps has room only for the fewer.
_LEVELS, _FEWER_LEVELS = (7, 7), (5, 3)
_POINTS_A_RATING, _MIN_POINTS, _POINTS, _MAX_POINTS = 16, 20, 100, 400
_MAX_MODES, _MAX_VALUES = 100, 8_000_000


class Policy:
    """The expected cost to go, solved as it is made for `problem`'s units and prices. Their state plays no part."""

    def __init__(self, problem: Problem, uncertainty: UncertaintyModel) -> None:
        self.firm, self.quiet = uncertainty.firm, uncertainty.quiet
        self.steps = len(uncertainty.load.told_ahead)
        self.problem = Problem(
            **{name: getattr(problem, name) for name in SHAPING},
            start_s=0.0,
            load_kw=np.zeros(self.steps),
            pv_kw=np.zeros(self.steps),
            soc=problem.battery.soc_min,
        )
        modes = self.modes(pack(self.problem))
        self.table = np.empty(_shape(problem, uncertainty, len(modes.rows)), np.float32)
        self.weather = chains.fit(uncertainty.weather, self.table.shape[1])
        self.load = chains.fit(chains.as_of_late(uncertainty.load), self.table.shape[2])
        cases_kw = np.broadcast_arrays(self.load.levels.T[None], self.weather.levels.T[:, None])
        packed = self.packed(self.problem, np.reshape(cases_kw, (2, -1, self.steps)), self.quiet)
        self.units = packed._replace(steps=packed.steps[:1].copy(), spans=packed.spans[:1].copy())
        """The problem as `values.decide` takes it."""
        self._solve(in_rows(packed, modes), modes)
        self._modes: dict[tuple[tuple[bool, ...], tuple[int, ...]], int] = {}

    def packed(self, problem: Problem, powers_kw: Floats, quiet: Flags | None) -> Packed:
        """Pack a problem with several paths end to end. `powers_kw` is by [load or weather, path, step]."""
        (load_kw, weather_kw), rows = powers_kw.reshape(2, -1), powers_kw.shape[1]
        firm_kw = self.firm.for_plan(load_kw, weather_kw)
        if firm_kw is not None and self.firm.covers_clouds and problem.battery.rated_kw:
            # A start takes time, so no off time may last right up to a load that needs the genset.
            firm_kw = np.maximum(firm_kw, np.append(firm_kw[1:], 0.0))
        quiet = None if quiet is None else np.tile(quiet, rows)
        packed = pack(replace(problem, load_kw=load_kw, pv_kw=weather_kw, quiet=quiet, firm_kw=firm_kw))
        # The penalties are those of one plan, not of all these end to end.
        packed.steps["shed_price"] = self.problem.shed_price[-1]
        terms = packed.terms._replace(
            soc_low=float(problem.battery.soc_min),
            soc_high=float(problem.battery.soc_max),
            underload_price=self.problem.underload_price,
        )
        return packed._replace(terms=terms)

    def modes(self, packed: Packed) -> Modes:
        """The table's modes, starting from the state that is packed."""
        return timer_modes(packed._replace(steps=packed.steps[:1]), every_group(packed), max_modes=_MAX_MODES)

    def mode(self, on: Sequence[bool], holds: Sequence[int]) -> int:
        """The mode in which these gensets run, each held so for this many more steps."""
        key = tuple(on), tuple(holds)
        if key not in self._modes:
            self._modes[key] = mode_of(self.units, every_group(self.units), _MAX_MODES, on, holds)
        return self._modes[key]

    @cached_property
    def weather_spreads(self) -> list[float]:
        """For each step, how much a reading says of the weather: nothing at night, and little at dawn."""
        spreads_kw = np.ptp(self.weather.levels, axis=1)
        return list(np.minimum(spreads_kw / (0.25 * spreads_kw.max() + 1e-9), 1.0).tolist())

    def _solve(self, packed: Packed, modes: Modes) -> None:
        terms, points = packed.terms, self.table.shape[-1]
        gains = (terms.soc_high - terms.soc_low) / (points - 1) * np.arange(-points, points + 1)
        powers_kw = [
            power_to_reach_kw(self.problem.battery.model, 0.0, gain, terms.hours, True)
            for gain in gains.tolist()
        ]
        chances = self.weather.moves, self.load.moves
        values.work_back(packed, modes, chances, np.array(powers_kw), self.table, values.Work.of(self.table))


SHAPING = (
    "battery",
    "genset",
    "gensets",
    "gensets_available",
    "step_hours",
    "reserve_hours",
    "end_value",
    "soc_margin",
    "survive_trip",
)
"""The fields of a problem that shape its policy."""


def _shape(problem: Problem, uncertainty: UncertaintyModel, modes: int) -> tuple[int, ...]:
    """Return the table's shape. To keep within its size, levels are given up first and then points."""
    points = _points(problem)
    for weathers, loads in (_LEVELS, _FEWER_LEVELS):
        shape = (
            len(uncertainty.load.told_ahead),
            _levels(uncertainty.weather, weathers),
            _levels(uncertainty.load, loads),
            modes,
        )
        if (room := _MAX_VALUES // math.prod(shape)) >= points:
            break
    return *shape, min(points, max(room, _MIN_POINTS))


def _levels(evidence: chains.Evidence, count: int) -> int:
    """Return how many levels a chain needs: `count`, or one for what has been the same every day."""
    spread_kw = np.fmax.reduce(evidence.past) - np.fmin.reduce(evidence.past)
    return count if (spread_kw > 1e-6 * np.fmax.reduce(evidence.past, axis=None)).any() else 1


def _points(problem: Problem) -> int:
    battery = problem.battery
    if not battery.rated_kw:
        return 2
    rating = min(battery.rated_kw, problem.genset.rated_kw) * problem.step_hours / battery.capacity_kwh
    return int(clip(_POINTS_A_RATING * (battery.soc_max - battery.soc_min) / rating, _POINTS, _MAX_POINTS))
