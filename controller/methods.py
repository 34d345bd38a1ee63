"""The planning methods, by name. Each is imported only when used: the rules need neither a compiler nor a solver."""

from typing import NamedTuple


class Method(NamedTuple):
    """A built-in planner."""

    factory: str
    """`module:callable` in `controller.planning`. It takes the `ControllerSettings`, and returns a `Planner`."""
    may_overrun: bool = True
    """Whether its deadline must be kept from outside, on a thread."""
    is_exact: bool = False
    """Whether it prices the reserve on the true battery, so that the guard can leave the reserve to it."""
    is_policy: bool = False
    """Whether it takes an `UncertainProblem`."""
    is_rule: bool = False
    """A rule decides in every tick of a closed loop, and plans only for `schedule`."""


METHODS = {
    "milp-pso": Method("swarm.milp_pso:MilpPsoPlanner", is_exact=True),
    "milp": Method("milp.planner:MilpPlanner"),
    "pso": Method("swarm.paper:PlainPsoPlanner"),
    "dp": Method("dp.planner:DpPlanner.from_settings", may_overrun=False, is_exact=True),
    "sdp": Method("sdp.planner:SdpPlanner", may_overrun=False, is_exact=True, is_policy=True),
    "load-following": Method("rules.planner:RulePlanner.from_settings", may_overrun=False, is_rule=True),
    "cycle-charging": Method("rules.planner:RulePlanner.from_settings", may_overrun=False, is_rule=True),
}
RULES = tuple(name for name, method in METHODS.items() if method.is_rule)
