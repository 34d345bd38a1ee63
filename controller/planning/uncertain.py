"""What `sdp` is asked, and what it answers: a problem with the evidence of how it may turn out, and a policy."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from controller.forecast.chains import Evidence
from controller.planning.problem import Plan, Problem
from controller.reserve import FirmPower
from microgrid.arrays import Flags, Floats

if TYPE_CHECKING:
    from controller.planning.sdp.policy import Policy

RENEW_S = 8 * 3600.0
"""A policy is solved for each such part of a UTC day, and looks the controller's horizon beyond it."""
MAX_GENSETS = 3


class UncertaintyModel(NamedTuple):
    """All that a policy depends on, beside the units."""

    load: Evidence
    weather: Evidence
    quiet: Flags | None
    firm: FirmPower


@dataclass
class UncertainProblem(Problem):
    """`uncertainty` begins at `model_start_s`. With `ranged`, the answer is also to say how far the SOC may stray."""

    uncertainty: UncertaintyModel = field(kw_only=True)
    model_start_s: float = field(kw_only=True)
    ranged: bool = field(kw_only=True)


@dataclass
class PolicyPlan(Plan):
    """The dispatch is what `policy`, whose steps begin at `policy_start_s`, does if the forecast comes true."""

    policy: "Policy" = field(kw_only=True)
    policy_start_s: float = field(kw_only=True)
    soc_range: Floats | None = field(kw_only=True)
    """A low and a high row, between which the SOC ends each step four times in five."""
