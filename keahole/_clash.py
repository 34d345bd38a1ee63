"""Keahole's inner packages have common names, which a user's own files can hide."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("scenarios", "simulators", "hil", "controller", "microgrid")


def check_for_clashes() -> None:
    """Say which file is in the way, since the import that would fail later could not."""
    home = Path(__file__).resolve().parents[1]
    if sys.argv[:1] == ["-m"] and "keahole" in sys.orig_argv and Path.cwd() != home:
        sys.path[:] = [
            entry for entry in sys.path if Path(entry) != Path.cwd()
        ]  # `python -m keahole` put it there
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise ImportError(
                f"{spec.origin} hides Keahole's own '{name}' package. Rename it (to my_{name}.py, say), or use the "
                "keahole command, which loads a planner by its path without a clash."
            )
