"""One AC load flow with pandapower, for one choice of the unit that forms the grid."""

import warnings
from copy import deepcopy
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph

from microgrid.arrays import Floats
from microgrid.errors import InputError
from simulators.network.wiring import Tap, Terminal, Wiring

# numba would take longer to compile than it saves on a site's few buses.
_OPTIONS: dict[str, Any] = {"numba": False, "lightsim2grid": False, "max_iteration": 30}
_ONLY_POWERS_CHANGE = {"bus_pq": True, "trafo": False, "gen": False}


class Powers(NamedTuple):
    """What is set in a load flow. The unit that forms the grid has 0 here, and takes the rest."""

    loads_kw: tuple[float, ...]
    """For each of the wiring's groups of taps, as are the renewables'."""
    renewables_kw: tuple[float, ...]
    gensets_kw: tuple[float, ...]
    battery_kw: float
    kvar_shares: tuple[float, ...]
    """The share of the loads' reactive power that each genset gives beside the one that forms the grid."""

    @property
    def load_kw(self) -> float:
        return sum(self.loads_kw)

    @property
    def each_kw(self) -> tuple[float, ...]:
        return *self.loads_kw, *self.renewables_kw, *self.gensets_kw, self.battery_kw

    @property
    def rest_kw(self) -> float:
        """What the forming unit would give if nothing were lost."""
        return self.load_kw - sum(self.renewables_kw) - sum(self.gensets_kw) - self.battery_kw


class Extreme(NamedTuple):
    """The highest or lowest of some values, and the bus or branch that has it."""

    value: float
    place: str


class Solution(NamedTuple):
    """What a load flow found."""

    loss_kw: float
    iron_loss_kw: float
    """The part of the losses that does not go with the load."""
    former_kvar: float
    gensets_kvar: float
    """From those that do not form the grid."""
    voltage_min_pu: Extreme
    voltage_max_pu: Extreme
    loading_max_pct: Extreme


class LoadFlow:
    """A copy of the network with one slack, because pandapower's `recycle` overlooks a change of slack."""

    def __init__(self, wiring: Wiring, former: str | int) -> None:
        """`former` is `grid`, `battery`, or a genset's index."""
        if former == "grid" and former not in wiring.terminals:
            raise InputError(
                f"{wiring.name}: the grid is present in this scenario, but the file has no single ext_grid: "
                "set network.grid_bus to the bus where it joins."
            )
        self._wiring, self._warm = wiring, False
        self._net = net = deepcopy(wiring.net)
        if former != "grid":
            _open_the_intake(net, wiring)
        slack = wiring.gensets[former] if isinstance(former, int) else wiring.terminals[former]
        pp.create_ext_grid(net, slack.bus, slack.voltage_pu)
        pp.create_loads(net, [tap.bus for taps in wiring.loads for tap in taps], 0.0)
        battery = wiring.terminals.get("battery", slack)
        sources: list[Tap | Terminal] = [*chain(*wiring.renewables), *wiring.gensets, battery]
        pp.create_sgens(net, [source.bus for source in sources], 0.0)
        try:
            self._run()
        except Exception as error:  # pandapower has no one error for a network that makes no sense
            raise InputError(
                f"{wiring.name}: pandapower cannot solve this network even with no load ({type(error).__name__}: "
                f"{error}): look for a missing or zero impedance, or try pandapower.diagnostic."
            ) from None

    def solve(self, powers: Powers) -> Solution | None:
        """Solve the load flow, or return None if it does not converge."""
        net, wiring = self._net, self._wiring
        load_mw = _tapped(wiring.loads, powers.loads_kw) / 1000
        load_mvar = load_mw * [tap.kvar_per_kw for tap in chain(*wiring.loads)]
        net.load["p_mw"], net.load["q_mvar"] = load_mw, load_mvar
        renewables_kw = _tapped(wiring.renewables, powers.renewables_kw)
        net.sgen["p_mw"] = np.array([*renewables_kw, *powers.gensets_kw, powers.battery_kw]) / 1000
        net.sgen["q_mvar"] = np.array([*0 * renewables_kw, *powers.kvar_shares, 0.0]) * load_mvar.sum()
        for _ in range(1 + self._warm):  # a start from the last solution can fail where a fresh one does not
            try:
                self._run()
            except pp.LoadflowNotConverged:
                self._warm = False
            else:
                return self._solution(powers)
        return None

    def _run(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # a diverging solve overflows, and is reported as such
            pp.runpp(self._net, recycle=_ONLY_POWERS_CHANGE if self._warm else None, **_OPTIONS)
        self._warm = True

    def _solution(self, powers: Powers) -> Solution:
        net = self._net
        loss_kw = max(1000 * float(net.res_ext_grid["p_mw"].iloc[0]) - powers.rest_kw, 0.0)
        iron_kw, loadings = 0.0, []
        for table in ("line", "trafo", "trafo3w"):
            percent = net[f"res_{table}"]["loading_percent"].to_numpy(float)
            if np.isfinite(percent).any():
                loadings.append(self._extreme(table, percent, np.nanargmax(percent)))
                if table != "line":
                    iron_kw += float(net[table]["pfe_kw"].to_numpy()[percent > 0].sum())
        voltages = net.res_bus["vm_pu"].to_numpy()
        return Solution(
            loss_kw=loss_kw,
            iron_loss_kw=min(iron_kw, loss_kw),
            former_kvar=1000 * float(net.res_ext_grid["q_mvar"].iloc[0]),
            gensets_kvar=1000 * float(net.sgen["q_mvar"].sum()),
            voltage_min_pu=self._extreme("bus", voltages, np.nanargmin(voltages)),
            voltage_max_pu=self._extreme("bus", voltages, np.nanargmax(voltages)),
            loading_max_pct=max(loadings, default=Extreme(np.nan, "")),
        )

    def _extreme(self, table: str, values: Any, row: Any) -> Extreme:
        name = self._net[table]["name"].iloc[row]
        label = f"'{name}'" if isinstance(name, str) and name else self._net[table].index[row]
        return Extreme(float(values[row]), f"{table} {label}")


def _tapped(groups: tuple[tuple[Tap, ...], ...], powers_kw: tuple[float, ...]) -> Floats:
    return np.array([tap.share * kw for taps, kw in zip(groups, powers_kw, strict=True) for tap in taps])


def _open_the_intake(net: Any, wiring: Wiring) -> None:
    """Take out the spur that leads only to the grid. In an island it is dead, so its transformer has no losses."""
    if "grid" not in wiring.terminals:
        return
    in_use = {bus for unit, bus in wiring.places if unit != "grid"}
    graph, bus = create_nxgraph(net, multi=False), wiring.terminals["grid"].bus
    while bus not in in_use and graph.degree(bus) == 1:
        net.bus.loc[bus, "in_service"] = False
        following = next(graph.neighbors(bus))
        graph.remove_node(bus)
        bus = following
