"""The `[network]` table, and the power flow that it describes. docs/network.md describes each key."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from microgrid.errors import InputError, suggest
from microgrid.site import Site
from microgrid.table import Table, added, one_of

if TYPE_CHECKING:
    from simulators.plant.switchboard import PowerFlow

_Bus = Annotated[StrictInt | str, one_of("a bus's name in quotes, or its index")]
_UNITS = ("battery", "genset", "pv", "load", "grid")


class Network(Table):
    """No network, a representative one sized to the site, or a pandapower file, which wins over `model`."""

    model: Literal["none", "radial"] = "none"
    file: Path | None = None
    battery_bus: _Bus | None = None
    genset_bus: _Bus | None = None
    pv_bus: _Bus | None = None
    load_bus: _Bus | None = None
    grid_bus: _Bus | None = None
    unit_buses: dict[Literal["gensets", "renewables", "loads"], dict[str, _Bus]] = added({})
    load_power_factor: float | None = Field(None, ge=0.3, le=1)
    voltage_min_pu: float = Field(0.95, gt=0, lt=1)
    voltage_max_pu: float = Field(1.05, gt=1, lt=2)
    loading_max_pct: float = Field(100, gt=0)

    @property
    def buses(self) -> dict[str, int | str]:
        """The bus of each kind of unit, and of each named one, that has been given one."""
        named = {
            f"{group}.{name}": bus for group, each in self.unit_buses.items() for name, bus in each.items()
        }
        return {unit: bus for unit in _UNITS if (bus := getattr(self, f"{unit}_bus")) is not None} | named

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is None and self.buses:
            key = "unit_buses" if self.unit_buses else f"{next(iter(self.buses))}_bus"
            raise ValueError(f"{key} names a bus of a pandapower file: add file, or remove {key}")
        return self


def build_power_flow(network: Network, site: Site, step_s: float) -> "PowerFlow | None":
    """The power flow for a run, if it has a network. Only then is pandapower imported."""
    if network.file is None and network.model == "none":
        return None
    from simulators.network.power_flow import Limits, PandapowerFlow
    from simulators.network.wiring import radial_wiring
    from simulators.network.wiring_file import read_wiring

    if network.file is None:
        wiring = radial_wiring(site, network.load_power_factor)
    else:
        for group, each in network.unit_buses.items():
            names = [unit.name for unit in getattr(site, group)]
            for name in each.keys() - names:
                raise InputError(
                    f"network.unit_buses.{group}.{name}: there is no such unit. {suggest(name, names)}"
                )
        wiring = read_wiring(network.file, network.buses, network.load_power_factor, site)
    limits = Limits(network.voltage_min_pu, network.voltage_max_pu, network.loading_max_pct)
    return PandapowerFlow(wiring, site, limits, step_s)
