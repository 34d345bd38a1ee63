"""Plan, simulate and run an islanded PV, battery and diesel microgrid.

These names are the whole public API. The packages beside this one are internal.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from keahole._clash import check_for_clashes

# pytest imports us for our plugin in any project, whatever its own files are called. There the check waits for a use.
if "_pytest" not in sys.modules:
    check_for_clashes()

if TYPE_CHECKING:
    from controller.planning.problem import Plan, Problem
    from keahole._api import Result, Study, compare, read_result, run, schedule, study
    from keahole.simulator import Simulator
    from keahole.testing.emulator import Emulator
    from keahole.testing.gym import gym_environment
    from keahole.testing.plant import Plant
    from microgrid.errors import InputError

__all__ = [
    "Emulator",
    "InputError",
    "Plan",
    "Plant",
    "Problem",
    "Result",
    "Simulator",
    "Study",
    "compare",
    "gym_environment",
    "read_result",
    "run",
    "schedule",
    "study",
]

_HOMES = {
    "Emulator": "keahole.testing.emulator",
    "InputError": "microgrid.errors",
    "Plan": "controller.planning.problem",
    "Plant": "keahole.testing.plant",
    "Problem": "controller.planning.problem",
    "Simulator": "keahole.simulator",
    "gym_environment": "keahole.testing.gym",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name == "__version__":
        return import_module("importlib.metadata").version("keahole")
    if name not in __all__:
        raise AttributeError(f"module 'keahole' has no attribute '{name}'")
    home = _HOMES.get(name, "keahole._api")
    if home not in sys.modules:
        check_for_clashes()
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return __all__
