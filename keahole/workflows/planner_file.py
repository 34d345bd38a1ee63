"""Finds the planner that a scenario names, which may be a class in a user's file."""

from pathlib import Path

from controller.planning.fallback import FallbackPlanner, make_planner
from controller.planning.problem import Planner
from controller.settings import ControllerSettings
from microgrid.errors import InputError
from microgrid.user_code import import_file, no_class, place_in


def open_planner(settings: ControllerSettings, own: Planner | None = None) -> FallbackPlanner:
    """The planner with its fallbacks, compiled and ready. `own` stands in for the named method."""
    if own is None and ".py:" in settings.method:
        own = _load_class(settings.method)
    elif own is not None and (isinstance(own, type) or not callable(getattr(own, "plan", None))):
        raise InputError(
            f"method: {own!r:.60} is no planner: pass a name, or an object such as MyPlanner() that has plan(problem)."
        )
    return make_planner(settings, own)


def planning_figures(planner: FallbackPlanner) -> dict[str, float]:
    """The fields of a summary that say how many plans were made, by whom and how quickly."""
    return {
        "solve_seconds": planner.seconds,
        "plans": planner.plans,
        "fallback_plans": planner.fallback_plans,
    }


def _load_class(method: str) -> Planner:
    filename, _, name = method.rpartition(":")
    path = Path(filename)
    if not path.is_file():
        raise InputError(f"controller.method: there is no file {path}: write the method as FILE.py:Class.")
    try:
        module = import_file(path)
        planner: Planner | None = getattr(module, name)() if hasattr(module, name) else None
    except Exception as error:
        raise InputError(
            f"{place_in(path, error)}: {type(error).__name__}: {error}. Mend the file so that it imports and "
            f"{name}() takes no arguments."
        ) from None
    if planner is None:
        raise InputError(f"{path}: {no_class(module, name)}")
    if not callable(getattr(planner, "plan", None)):
        raise InputError(f"{path}: give {name} a method plan(self, problem) that returns a keahole.Plan.")
    return planner
