"""The way to the Gymnasium environment, which loads without Gymnasium."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from keahole._api import Overrides

if TYPE_CHECKING:
    from keahole.testing.environment import PlantEnvironment


def gym_environment(
    scenario: str | Path = "nelha", *, overrides: Overrides | None = None
) -> "PlantEnvironment":
    """Return a Gymnasium environment over a `Plant`, which takes the same arguments. It needs the extra `gym`."""
    if find_spec("gymnasium") is None:
        raise ImportError("gym_environment needs Gymnasium: install keahole[gym].")
    from keahole.testing.environment import PlantEnvironment

    return PlantEnvironment(scenario, overrides)
