"""One entity of an outside simulator: stepped on the simulator's own clock, and read in our names and units."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from microgrid.errors import suggest
from simulators.outside.config import SimulatorTable
from simulators.outside.connection import START_SECONDS, Connection, SimulatorError

_ROUNDING_TICKS = 1e-9
_ATTRIBUTE_LISTS = ("attrs", "trigger", "non-trigger", "persistent", "non-persistent")


class Entity:
    """Starts the simulator and creates the entity, for a run of `ticks` ticks. Times here are in ticks."""

    def __init__(self, connection: Connection, table: SimulatorTable, tick_s: float, ticks: int) -> None:
        self.connection, self.table, self._tick_s = connection, table, tick_s
        self._steps_a_tick = tick_s / (table.time_resolution or tick_s)
        self._until = math.ceil(ticks * self._steps_a_tick) + 1
        self._time, self._next = -1, 0.0
        connection.start(table.time_resolution or tick_s)
        meta: Any = connection.proxy.meta
        model = self._check(meta)
        self._type = meta.get("type", "time-based")
        self.triggered = any(self._triggers(model, one.attr) for one in table.inputs.values())
        self._id = connection.run(self._create(), f"as it created {table.model}", min_s=START_SECONDS)

    @property
    def due(self) -> float:
        """When it next steps."""
        return self._next / self._steps_a_tick

    def steps(self, tick: int, *, whole_tick: bool) -> Iterator[float]:
        """When it is due, up to the start of a tick or through the whole of it. The caller must `step` it each time.

        Each tick brings new inputs, so one that they trigger is due in each.
        """
        if self.triggered:
            self._next = min(self._next, max(math.floor(tick * self._steps_a_tick + 1e-9), self._time + 1))
        while self.due < tick + (1 - _ROUNDING_TICKS if whole_tick else _ROUNDING_TICKS):
            yield self.due

    def step(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Give it those of `values` that its table names, and return its outputs, each a finite number."""
        inputs: dict[str, dict[str, Any]] = {}
        for name, one in self.table.inputs.items():
            value = values[name]
            scaled = value / one.scale if one.scale != 1 and isinstance(value, Real) else value
            inputs.setdefault(one.attr, {})[f"keahole.{name}"] = scaled
        self._time = int(self._next)
        self.connection.requests.progress_pct = 100 * self._time / self._until
        following, data = self.connection.run(self._step(inputs), self._when)
        if following is None and self._type != "time-based":
            self._next = math.inf
        elif _is_number(following) and following == int(following) and following > self._time:
            self._next = int(following)
        else:
            raise self.error(
                f"returned {following!r:.40} from its step at time {self._time}",
                "It must return a later time, as a whole number. If it steps more often than once a tick, set "
                f"{self.connection.key}.time_resolution = 1.",
            )
        given = data.get(self._id) if isinstance(data, Mapping) else None
        return {
            name: self._output(name, given if isinstance(given, Mapping) else {})
            for name in self.table.outputs
        }

    def error(self, what: str, remedy: str) -> SimulatorError:
        """An error in its last step."""
        return self.connection.error(f"{what} {self._when}. {remedy}")

    def unlikely(self, name: str, value: float, expected: str, scales: str) -> SimulatorError:
        """An error for an output that is a number, but cannot be right."""
        return self.error(
            f"gave {value:.6g} as {name}",
            f"That must be {expected}. Set {self.connection.key}.outputs.{name} = "
            f'{{ attr = "{self.table.outputs[name].attr}", scale = ... }}, with {scales}.',
        )

    @property
    def _when(self) -> str:
        return f"at minute {self._time / self._steps_a_tick * self._tick_s / 60:,.6g} of the run"

    def _output(self, name: str, given: Mapping[str, Any]) -> float:
        one = self.table.outputs[name]
        value: Any = given.get(one.attr)
        if not _is_number(value):
            shown = "nothing" if value is None else "NaN" if value != value else f"{value!r:.40}"
            raise self.error(f"gave {shown} for {one.attr}", "It must give a finite number after each step.")
        return float(value) * one.scale

    async def _create(self) -> str:
        proxy, params = self.connection.proxy, self.connection.located(self.table.params)
        (entity,) = await proxy.send(["create", (1, self.table.model), params])
        await proxy.send(["setup_done", (), {}])
        return str(entity["eid"])

    async def _step(self, inputs: dict[str, Any]) -> tuple[Any, Any]:
        proxy, wanted = self.connection.proxy, [*{one.attr: None for one in self.table.outputs.values()}]
        free_until = self._time + math.ceil(self._steps_a_tick) - 1 if self.triggered else self._until
        following = await proxy.send(
            ["step", (self._time, {self._id: inputs} if inputs else {}, free_until), {}]
        )
        return following, await proxy.send(["get_data", ({self._id: wanted},), {}]) if wanted else {}

    def _triggers(self, model: Mapping[str, Any], attr: str) -> bool:
        if self._type != "hybrid":
            return bool(self._type == "event-based")
        return (
            attr in model["trigger"] if "trigger" in model else attr not in model.get("non-trigger", [attr])
        )

    def _check(self, meta: Mapping[str, Any]) -> Any:
        """The description of the table's model, if it has all that the table names."""
        table, models = self.table, meta.get("models", {})

        def lacks(what: str, name: str, known: Any) -> SimulatorError:
            return self.connection.error(
                f"has no {what} '{name}'. {suggest(name, known) if known else 'It has none.'}"
            )

        if table.model not in models:
            raise lacks("model", table.model, models)
        model = models[table.model]
        for name in table.params.keys() - model.get("params", ()):
            raise lacks("parameter", name, model.get("params"))
        attrs = sorted({attr for key in _ATTRIBUTE_LISTS for attr in model.get(key, ())})
        for one in (*table.outputs.values(), *(() if model.get("any_inputs") else table.inputs.values())):
            if one.attr not in attrs:
                raise lacks("attribute", one.attr, attrs)
        return model


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) and math.isfinite(value)
