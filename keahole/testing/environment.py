"""A Gymnasium environment over `Plant`. docs/testing.md describes its spaces and its reward."""

import math
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from keahole._api import Overrides, open_scenario
from keahole.testing.plant import Plant
from microgrid import columns, limits
from microgrid.errors import InputError
from microgrid.site import Site

Vector = NDArray[np.float32]

_MISSING, _MAX_SCALED = -2.0, 1.9
"""No reading is scaled as far as the value that stands for a missing one."""
_SOC_PENALTY = 0.5


class PlantEnvironment(gymnasium.Env[Vector, Vector]):
    """An episode is the scenario's span, and a step is a tick.

    Attributes:
        action_names: The setpoint that each entry of an action sets.
        observation_names: The reading that each entry of an observation scales.
    """

    def __init__(self, scenario: str | Path, overrides: Overrides | None) -> None:
        self._source, self._overrides = scenario, dict(overrides or {})
        self._open({})
        self._actions, self._scales = _actions(self._scenario.site), _scales(self._scenario.site)
        self.action_names, self.observation_names = list(self._actions), [*self._scales, "day_sin", "day_cos"]
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.action_names),))
        self.observation_space = gymnasium.spaces.Box(_MISSING, -_MISSING, (len(self.observation_names),))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin an episode. `options` are further overrides for it alone, such as `time.start`."""
        super().reset(seed=seed)
        if options or self._is_changed:
            self._plant.close()
            self._open(options or {})
            if list(_actions(self._scenario.site)) != self.action_names:
                raise InputError(
                    "options: these change the site's units: make another environment for that site."
                )
        site = self._scenario.plant_site
        self._reward = Reward(site, self._scenario.time.tick_seconds)
        readings = self._plant.reset()
        return self._observe(readings), {"readings": readings}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Nothing ends an episode early, so a blackout goes on costing. The last `info` has the `result`."""
        values = np.asarray(action, float)
        if values.shape != (len(self._actions),) or not np.isfinite(values).all():
            raise InputError(
                f"the action is {action!r:.80}: give a finite number for each of {self.action_names}."
            )
        each = zip(self._actions.items(), values.clip(-1, 1).tolist(), strict=True)
        readings = self._plant.step({name: setpoint(value) for (name, setpoint), value in each})
        reward, info = self._reward.update(self._plant.last_row), dict[str, Any](readings=readings)
        if self._plant.done:
            info["result"] = self._plant.result()
            reward -= len({*info["result"].summary["limits_broken"]} - {limits.SOC_LIMITS})
        return self._observe(readings), reward, False, self._plant.done, info

    def close(self) -> None:
        self._plant.close()

    def _open(self, changes: Overrides) -> None:
        overrides, self._is_changed = self._overrides | dict(changes), bool(changes)
        self._scenario = open_scenario(self._source, overrides)
        self._plant = Plant(self._source, overrides=overrides)

    def _observe(self, readings: Mapping[str, Any]) -> Vector:
        scaled = [
            _MISSING
            if readings[name] is None
            else min(max(readings[name] / scale, -_MAX_SCALED), _MAX_SCALED)
            for name, scale in self._scales.items()
        ]
        now = datetime.fromtimestamp(readings["time_s"], self._scenario.time.zone)
        angle = math.tau * (now.hour + now.minute / 60 + now.second / 3600) / 24
        return np.array([*scaled, math.sin(angle), math.cos(angle)], np.float32)


class Reward:
    """Minus a tick's adjusted cost and penalties, in units of the most that one tick's choice can cost.

    That most is to start every genset and hold it at its rating through its minimum up time, and to draw on the
    battery in full. A tick in which any load is short costs more, so dropping load never pays.
    """

    def __init__(self, site: Site, tick_s: float) -> None:
        self._site, self._hours, battery = site, tick_s / 3600, site.battery
        self._soc, self._on = battery.soc_start, [genset.running for genset in site.gensets]
        self._unit = sum(
            one.start_cost
            + one.fuel_price * one.rated_litres_per_hour * (one.min_up_minutes / 60 + self._hours)
            for one in site.gensets
        )
        drain_kw = battery.drain_kw(battery.rated_kw) if site.has_battery else 0.0
        self._unit += drain_kw * self._hours * (site.genset.best_rate + battery.wear_cost)

    def update(self, row: Mapping[str, Any]) -> float:
        """Take a row of the result, and return its reward."""
        site, battery = self._site, self._site.battery

        def each(column: columns.Column) -> list[float]:
            assert column.group
            return [row[columns.unit_name(site, column, n)] for n in range(len(site.units(column.group)))]

        on, soc = [bool(one) for one in each(columns.GENSET_ON)], row["soc"]
        gensets = zip(site.gensets, each(columns.FUEL_BURNT), on, self._on, strict=True)
        cost = sum(
            one.fuel_price * litres + one.start_cost * (now > was) for one, litres, now, was in gensets
        )
        cost += battery.wear_cost * max(row["battery_kw"], 0.0) * self._hours
        cost += (self._soc - soc) * battery.capacity_kwh * site.genset.best_rate
        self._soc, self._on = soc, on
        penalty = (
            _SOC_PENALTY if limits.soc_excess(np.array(soc), battery.soc_lowest, battery.soc_max) else 0.0
        )
        if row["unserved_kw"] > site.genset.nothing_kw:
            weights = [len(site.priorities) - site.priorities.index(load.priority) for load in site.loads]
            penalty += 1 + np.dot(weights, each(columns.UNSERVED)) / np.dot(weights, each(columns.LOAD))
        return float(-cost / self._unit - penalty)


def _actions(site: Site) -> dict[str, Callable[[float], float]]:
    """How each setpoint follows from its entry of an action. Zeros start, limit and shed nothing."""
    told, genset_kw, limit_kw = (
        next(column for column in columns.SETPOINTS if column.field == field)
        for field in ("gensets_run", "gensets_kw", "renewables_limit_kw")
    )
    actions: dict[str, Callable[[float], float]] = {}
    for index, genset in enumerate(site.gensets):
        actions[columns.unit_name(site, told, index)] = _is_on
        actions[columns.unit_name(site, genset_kw, index)] = _through(0, 0, genset.rated_kw)
    if site.has_battery and site.battery.takes_setpoint:
        actions["set_battery_kw"] = _through(-site.battery.rated_kw, 0, site.battery.rated_kw)
    for index, one in enumerate(site.renewables):
        actions[columns.unit_name(site, limit_kw, index)] = _through(0, one.rated_kw, one.rated_kw)
    for index, load in enumerate(site.loads):
        if load.shed != "never":
            actions[columns.unit_name(site, columns.SHED, index) or "set_shed_fraction"] = _through(0, 0, 1)
    return actions


def _is_on(value: float) -> bool:
    return value > 0


def _through(*setpoints: float) -> Callable[[float], float]:
    """A line through those for -1, 0 and 1."""
    return partial(np.interp, xp=(-1, 0, 1), fp=setpoints)


def _scales(site: Site) -> dict[str, float]:
    """What each reading is divided by."""
    by_unit = {"kW": max(site.genset_rated_kw, site.battery.rated_kw, site.renewable_rated_kw)}
    by_unit["L"] = site.tank.capacity_litres or 1.0
    declared = [*columns.totals(site, columns.READINGS), *columns.by_unit(site, columns.READINGS)]
    channels = columns.reading_channels(site)
    return {column.name: by_unit.get(column.unit, 1.0) for column in declared if column.name in channels}
