"""What our mosaik simulators share: each steps some parts of the plant, tick by tick."""

from collections.abc import Mapping, Sequence
from typing import Any

import mosaik_api_v3

from microgrid.errors import InputError, suggest

Attributes = dict[str, Any]
"""By the name of an attribute."""


class Part:
    """One mosaik model, with all its entities. They step together, since gensets share a tank."""

    model: str
    entities: Mapping[str, str]
    """Each unit's entity id, by the unit's name."""
    takes: Sequence[str] = ()
    gives: Sequence[str] = ()

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        """Each entity's outputs from its inputs. The last step comes after the last tick, to settle that one."""
        raise NotImplementedError

    def next_tick(self, tick: int) -> int:
        """When it must step again. Until then its outputs hold."""
        return tick + 1


class PartSimulator(mosaik_api_v3.Simulator):
    """A time-based simulator. It steps those of its parts of which an entity has been created."""

    def __init__(self, *parts: Part) -> None:
        super().__init__({"type": "time-based"})  # type: ignore[no-untyped-call]
        self._stepped: dict[str, Part] = {}
        self._outputs: dict[str, Attributes] = {}
        self.offer(parts)

    def offer(self, parts: Sequence[Part], steps_a_tick: int = 1) -> None:
        """Make these its models. A tick lasts for `steps_a_tick` of the world's time."""
        self._parts, self._steps_a_tick = {part.model: part for part in parts}, steps_a_tick
        self.meta["models"] = {
            part.model: {"public": True, "params": ["name"], "attrs": [*{*part.takes, *part.gives}]}
            for part in parts
        }

    def create(self, num: int, model: str, name: str | None = None, **_: Any) -> Any:
        """The unit with this name, or else all the units of this model."""
        part = self._stepped[model] = self._parts[model]
        if name is not None and name not in part.entities:
            raise InputError(f"The site has no {model} named '{name}'. {suggest(name, part.entities)}")
        ids = list(part.entities.values()) if name is None else [part.entities[name]]
        if num != len(ids):
            raise InputError(
                f"{model}: create one by its name, or all {len(part.entities)}: {', '.join(part.entities)}."
            )
        return [{"eid": entity, "type": model} for entity in ids]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        try:
            given = {
                entity: {name: value for name, sources in attrs.items() for (value,) in [sources.values()]}
                for entity, attrs in inputs.items()
            }
        except ValueError:
            raise InputError(f"Connect one source to each input of {', '.join(inputs)}.") from None
        tick, parts = time // self._steps_a_tick, self._stepped.values()
        for part in parts:
            self._outputs |= part.step(tick, given)
        return self._steps_a_tick * min([part.next_tick(tick) for part in parts], default=tick + 1)

    def get_data(self, outputs: Any) -> Any:
        return {entity: self._outputs[entity] for entity in outputs}
