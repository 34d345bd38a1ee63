"""Seeded failures of a genset: to be there at all, to start, and while it runs."""

import math

import numpy as np

from controller.planning.problem import whole_steps
from keahole.workflows.study.options import Options
from microgrid.site import Site
from simulators.plant.inputs import Conditions
from simulators.plant.record import Tick


class Failures:
    """One genset's luck in one outage.

    The fate of the n-th attempt to start, and the running hours to the n-th breakdown, depend only on the seed
    and the outage's number. So every variant meets the same luck, however it uses its genset.
    """

    def __init__(
        self, options: Options, seed: int, number: int, tick_s: float, site: Site, index: int
    ) -> None:
        self._options, self._tick_hours, self._index, genset = (
            options,
            tick_s / 3600,
            index,
            site.gensets[index],
        )
        self._attempts, self._lives, upkeep = (
            np.random.default_rng([seed, number, 3 * index + n]) for n in range(3)
        )
        repair_hours = options.repair_hours
        self._repair_ticks = max(whole_steps(repair_hours, self._tick_hours), 1) if repair_hours else math.inf
        self._on, self._down_ticks = genset.running, 0.0
        self._names = frozenset([genset.name])
        self._start_fails, self._hours_left = self._draw_start(), self._draw_life()
        self.count = 0
        if upkeep.random() < options.unavailable:
            self._break(ticks_past=0)

    @property
    def down(self) -> bool:
        return self._down_ticks > 0

    def lay_over(self, now: Conditions) -> Conditions:
        """The conditions of the coming tick, with the failures added to the scenario's own."""
        if self.down:
            return now._replace(gensets_tripped=now.gensets_tripped | self._names)
        return now._replace(starts_failing=now.starts_failing | self._names) if self._start_fails else now

    def see(self, tick: Tick, now: Conditions) -> None:
        """Account for the tick just ended."""
        was_on, self._on = self._on, tick.flows.gensets_on[self._index] > 0
        if self.down:
            self._down_ticks -= 1
        elif self._on:
            self._start_fails = self._start_fails if was_on else self._draw_start()
            self._hours_left -= self._tick_hours
            if self._hours_left <= 0:
                self._hours_left = self._draw_life()
                self._break(ticks_past=0)
        elif self._start_fails and not (
            tick.state.gensets[self._index].available
            or self._names & now.gensets_tripped
            or tick.state.fuel_litres == 0
        ):
            self._start_fails = self._draw_start()
            self._break(ticks_past=1)

    def _break(self, ticks_past: int) -> None:
        self.count += 1
        # At least a tick, which is what clears the plant's lock-out.
        self._down_ticks = max(self._repair_ticks - ticks_past, 1)

    def _draw_start(self) -> bool:
        return self._attempts.random() < self._options.start_failure

    def _draw_life(self) -> float:
        mttf_hours = self._options.mttf_hours
        return self._lives.exponential(mttf_hours) if mttf_hours else math.inf
