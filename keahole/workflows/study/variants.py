"""The scenarios that a study compares: one for each combination of the swept values."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from controller.methods import RULES
from controller.planning.problem import whole_steps
from keahole.workflows.assemble import check_plan_size, with_settings
from keahole.workflows.own_controller.driver import OwnController
from microgrid.errors import InputError
from scenarios.inputs import MAX_TICKS
from scenarios.loading import load_scenario, parse_override, scenario_data
from scenarios.schema import Scenario

METHOD, TICK_S, REPLAN_MINUTES = "dp", 900.0, 60.0
MAX_VARIANTS = 1000

_NOT_SWEPT = (
    "time.start",
    "time.hours",
    "time.timezone",
    "name",
    "grid",
    "network",
    "devices",
    "fault",
    "quirk",
    "operate",
)


@dataclass(frozen=True)
class Variant:
    """A scenario as a study runs it. `defaults` names the keys that the study chose."""

    values: dict[str, Any]
    scenario: Scenario
    defaults: tuple[str, ...]
    is_own: bool = True
    """Whether it is the site as the user wrote it."""
    controller: OwnController | None = None
    """The user's, if it stands in for ours."""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items()) or self.method

    @property
    def method(self) -> str:
        return self.controller.name if self.controller else self.scenario.controller.method

    def under(self, method: str) -> Scenario:
        """The same site under another method."""
        return with_settings(self.scenario, method=method)


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Read each `table.key=a,b,c`. Values are TOML, or else plain text."""
    sweeps: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise InputError(f"--sweep {text}: write table.key=a,b,c, such as battery.capacity_kwh=567,1000.")
        if key in sweeps:
            raise InputError(f"--sweep {key}: it is swept twice: list all its values in one --sweep.")
        try:
            sweeps[key] = tomllib.loads(f"values = [{values}]")["values"]
        except tomllib.TOMLDecodeError:
            sweeps[key] = [parse_override(f"{key}={value}")[1] for value in values.split(",")]
    return sweeps


def open_variants(
    source: str | Path, overrides: Mapping[str, Any], sweeps: Mapping[str, Sequence[Any]], outage_hours: float
) -> list[Variant]:
    """Every combination of the swept values, the last key changing fastest."""
    for key, values in sweeps.items():
        if any(f"{key}.".startswith(f"{fixed}.") for fixed in _NOT_SWEPT):
            raise InputError(f"--sweep {key}: a study does not vary this: sweep the site or its controller.")
        if isinstance(values, str) or not len(values) or len(set(map(repr, values))) < len(values):
            raise InputError(f"--sweep {key}: give a list of values, each of them once.")
    if (count := math.prod(map(len, sweeps.values()))) > MAX_VARIANTS:
        raise InputError(
            f"--sweep: {count:,} variants is over the limit of {MAX_VARIANTS:,}: list fewer values."
        )
    plain = [[_plain(value) for value in values] for values in sweeps.values()]
    variants = [
        _open(source, overrides, dict(zip(sweeps, values, strict=True)), outage_hours)
        for values in product(*plain)
    ]
    try:
        own = scenario_data(_open(source, overrides, {}, outage_hours).scenario)
    except InputError:  # it is whole only with a swept value
        own = {}
    return [replace(variant, is_own=scenario_data(variant.scenario) == own) for variant in variants]


def _plain(value: Any) -> Any:
    """A NumPy number or a path as JSON can hold it."""
    return str(value) if isinstance(value, Path) else value.tolist() if hasattr(value, "tolist") else value


def _open(source: str | Path, overrides: Mapping[str, Any], values: dict[str, Any], hours: float) -> Variant:
    # A day is a whole number of any step, so this finds only the user's own mistakes.
    changes = {**overrides, **values, "time.hours": 24}
    stated = load_scenario(source, changes)
    if stated.simulators:
        raise InputError(
            f"{source}: simulators.{next(iter(stated.simulators))}: a study cannot use outside simulators, since it "
            "starts each outage at another time. Describe the unit in its own table or under [plant], or use "
            "`keahole run`."
        )
    time, settings = stated.time, stated.controller
    steps = hours * 60 / time.step_minutes
    if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"--outage-hours {hours:g}: give a whole number of {time.step_minutes:g}-minute steps."
        )

    defaults: dict[str, Any] = {}
    if "method" not in settings.model_fields_set:
        defaults["controller.method"] = METHOD
    if "tick_seconds" not in time.model_fields_set:
        defaults["time.tick_seconds"] = time.step_s / math.ceil(time.step_s / TICK_S)
    if settings.replan_minutes is None:
        defaults["controller.replan_minutes"] = max(
            min(REPLAN_MINUTES, 30 * settings.horizon_hours), time.step_minutes
        )
    scenario = load_scenario(source, {**changes, **defaults, "time.hours": hours})

    if scenario.time.ticks > MAX_TICKS:
        raise InputError(
            f"{scenario.time.ticks:,} ticks an outage is over the limit of {MAX_TICKS:,}: lower --outage-hours "
            "or raise --tick-seconds."
        )
    if settings.method not in RULES:
        plan_steps = whole_steps(settings.horizon_hours, time.step_minutes / 60)
        check_plan_size(scenario, plan_steps, "controller.horizon_hours")
    return Variant(values, scenario, tuple(defaults))
