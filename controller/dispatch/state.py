"""What is remembered of the plan in force, and of the rules."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.dispatch.quiet import TopUpState
from controller.forecast.chains import Evidence
from controller.forecast.net_load import NetLoad
from controller.planning.evaluate import Schedule
from controller.planning.rules.load_dependent import LoadDependentState
from microgrid.fleet import Commitment


class PolicyEvidence(NamedTuple):
    """How the load and the weather may turn out, from `start_s`."""

    start_s: float
    load: Evidence
    weather: Evidence


class Basis(NamedTuple):
    """What shapes a problem beside the site file. A policy is too large to keep, so it is solved again from this."""

    available: Commitment
    soc_max: float
    min_load_kw: float
    reserve_hours: float
    end_value: float
    soc_margin: float
    evidence: PolicyEvidence | None
    saving: bool = False
    """Whether fuel is short."""


@dataclass(slots=True)
class PolicyState:
    """Where the site stands in a policy."""

    basis: Basis
    levels: tuple[int, int]
    """How many the weather has, and the load."""
    places: list[float]
    """Where each is among its levels, as of `seen_s`."""
    heading: tuple[float, float, float]
    """When this step's decision was made, the SOC then, and its change in a second."""
    seen_s: float = -math.inf
    step: int = -1


@dataclass(slots=True)
class DispatchState:
    """The plan in force, when the next is due, and the rules' memory."""

    available: Commitment
    schedule: Schedule | None = None
    policy: PolicyState | None = None
    affordable: bool | None = None
    """Whether the fuel-saving mode can follow that plan, once it has been judged."""
    origin_s: float | None = None
    asked_s: float = -math.inf
    due_s: float = -math.inf
    awaited: bool = False
    foreseen: NetLoad | None = None
    """What an exact forecast has told a rule."""
    rule: LoadDependentState = field(default_factory=LoadDependentState)
    top_up: TopUpState = field(default_factory=TopUpState)
