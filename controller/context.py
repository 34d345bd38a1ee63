"""Where a controller works."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo


@dataclass(frozen=True)
class Context:
    """All that a controller is told beside the site and its own keys."""

    step_s: float
    tick_s: float
    until_s: float = math.inf
    """When the outage is known to end, as a run's span does. Nothing is planned or protected beyond it."""
    zone: tzinfo | None = None
    """The clock of the quiet hours."""
    own_planner: bool = False
    typical_kw: Sequence[float] | None = None
    """Each load's usual power, for those that share one meter, and for one that is tried again after a trip."""
    shed_in_order: Sequence[int] = ()
    """Loads whose switchgear cannot have one off while one before it is on."""
    unlimited: Sequence[int] = ()
    """Renewables whose devices cannot apply a limit."""
    watched: bool = True
    """Whether to work out the time left, the alarms and a policy's range. No command depends on it."""
    shown_live: bool = False
    """Whether to renew what a policy expects in each step, for a page. No command depends on it."""
