"""The plant's inputs: a scenario's profiles, with its events laid over them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from microgrid.errors import InputError, KeyMistakeError
from microgrid.signals import Event
from microgrid.site import Group
from scenarios.events import KINDS, AnyEvent
from scenarios.events.base import Script, ScriptedEvent
from scenarios.schema import Scenario
from scenarios.series import SiteSeries, open_series
from scenarios.validation_errors import dotted, explain
from simulators.plant.inputs import Conditions, Inputs

MAX_TICKS = 2_200_000


def build_inputs(scenario: Scenario, series: SiteSeries | None = None) -> Inputs:
    """The true demand, weather and faults of each tick. `series` saves reading the files again."""
    time = scenario.time
    if time.ticks > MAX_TICKS:
        raise InputError(
            f"{scenario.name}: time: {time.ticks:,} ticks is over the limit of {MAX_TICKS:,}: lower hours "
            "or raise tick_seconds."
        )
    series = series or open_series(scenario)
    loads_kw, renewables_kw = series.means(time.start_s, time.tick_seconds, time.ticks)
    conditions = [Conditions(grid_present=scenario.grid.present)] * time.ticks
    script = Script(
        site=scenario.plant_site, loads_kw=loads_kw, renewables_kw=renewables_kw, conditions=conditions
    )
    for event in _in_order(scenario):
        event.apply(script, event.ticks(time.tick_seconds))
    return Inputs(
        start_s=time.start_s,
        tick_s=time.tick_seconds,
        loads_kw=np.maximum(script.loads_kw, 0.0),
        renewables_kw=script.renewables_kw,
        conditions=script.conditions,
        notes=tuple(series.notes),
    )


def with_events(scenario: Scenario, group: Group, tick: int, powers_kw: list[float]) -> list[float]:
    """The loads' or the renewables' powers in one tick, with the events laid over them."""
    spans = ((event, event.ticks(scenario.time.tick_seconds)) for event in _in_order(scenario))
    under_way = [event for event, span in spans if span.start <= tick < (span.stop or math.inf)]
    if not under_way:
        return powers_kw
    site = scenario.plant_site
    kw = {"load": np.zeros((len(site.loads), 1)), "renewable": np.zeros((len(site.renewables), 1))}
    kw[group][:, 0] = powers_kw
    script = Script(site=site, loads_kw=kw["load"], renewables_kw=kw["renewable"], conditions=[Conditions()])
    for event in under_way:
        event.apply(script, slice(0, 1))
    return [max(float(one), 0.0) for one in kw[group][:, 0]]


def with_event(scenario: Scenario, keys: Mapping[str, Any], from_minutes: float) -> Scenario:
    """The scenario with one more event, whose `after_minutes` count from `from_minutes`."""
    try:
        event = TypeAdapter[ScriptedEvent](AnyEvent).validate_python(dict(keys))
        event.check(scenario.site)
    except KeyMistakeError as error:
        raise InputError(f"inject: {dotted(error.place)}: {error}") from None
    except ValidationError as error:
        kind = KINDS.get(str(keys.get("kind")), ScriptedEvent)
        raise explain(error, kind, lambda place: "inject") from None
    event = event.model_copy(update={"after_minutes": from_minutes + event.after_minutes})
    return scenario.model_copy(update={"event": (*scenario.event, event)})


def _in_order(scenario: Scenario) -> list[ScriptedEvent]:
    return sorted(scenario.event, key=lambda event: event.after_minutes)


def announce_events(scenario: Scenario) -> list[Event]:
    """The start and end of each scripted event within the span, for the record."""
    time, told = scenario.time, []
    for event in scenario.event:
        span = event.ticks(time.tick_seconds)
        title = event.title_at(scenario.site)
        began = f"{title} of {event.size}" if event.size else title
        for tick, text in ((span.start, began), (span.stop or math.inf, f"end of {title}")):
            if tick < time.ticks:
                told.append(Event(time.start_s + tick * time.tick_seconds, "event", text))
    return told
