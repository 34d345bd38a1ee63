"""The `[network]` table, and the power flow that it describes."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from microgrid.site import Site
from microgrid.table import Table

if TYPE_CHECKING:
    from simulators.mosaik_units import PowerFlow


class Network(Table):
    """No network, a representative one sized to the site, or a pandapower file."""

    model: Literal["none", "radial"] = "none"
    file: Path | None = None


def build_power_flow(network: Network, site: Site, step_s: float) -> "PowerFlow | None":
    """The power flow for a run, if it has a network."""
    return None
