"""A passive pandapower network with the places where the units join it, and a representative one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandapower as pp

from microgrid.site import Site

PUMP_POWER_FACTOR = 0.85
"""Typical of induction motors near full load, with no correction."""

_BUS_KV = 0.48
# One run of 240 mm² copper at its working temperature, derated for lying beside others.
_RUN_OHM_PER_KM, _RUN_REACTANCE_OHM_PER_KM, _RUN_KA = 0.094, 0.08, 0.43
_SPARE = 1.25
_LENGTHS_M = {"battery": 20, "genset": 25, "pv": 80, "load": 60, "grid": 15}


class Tap(NamedTuple):
    """A share of a load or a renewable at one bus."""

    bus: int
    share: float = 1.0
    kvar_per_kw: float = 0.0


class Terminal(NamedTuple):
    """Where a unit that can form the grid stands, and the voltage that it then holds."""

    bus: int
    voltage_pu: float = 1.0


@dataclass(frozen=True)
class Wiring:
    """A network, with no load or source in `net`, and where the units stand. `terminals` has any battery and grid.

    The taps of the renewables and of the loads come in a group for each unit, or in one for them all.
    """

    name: str
    net: Any
    terminals: dict[str, Terminal]
    gensets: tuple[Terminal, ...]
    renewables: tuple[tuple[Tap, ...], ...]
    loads: tuple[tuple[Tap, ...], ...]

    @property
    def places(self) -> list[tuple[str, int]]:
        """Each bus that a unit stands at, with the kind of unit."""
        return [
            *((unit, terminal.bus) for unit, terminal in self.terminals.items()),
            *(("genset", terminal.bus) for terminal in self.gensets),
            *(("PV", tap.bus) for taps in self.renewables for tap in taps),
            *(("load", tap.bus) for taps in self.loads for tap in taps),
        ]


def kvar_per_kw(power_factor: float | None) -> float:
    """The reactive power of a lagging load; that of pumps if no power factor is known."""
    return math.tan(math.acos(power_factor or PUMP_POWER_FACTOR))


def radial_wiring(site: Site, power_factor: float | None = None) -> Wiring:
    """A 480 V switchboard with a cable to each unit, sized for the most that the ratings can put through it."""
    total_kw = site.rated_kw
    # Whichever unit forms the grid carries all of the load's reactive power.
    max_kvar = total_kw * kvar_per_kw(PUMP_POWER_FACTOR)
    net = pp.create_empty_network(f_hz=60, add_stdtypes=False)
    switchboard = pp.create_bus(net, _BUS_KV, name="switchboard")

    def feeder(kind: str, kva: float, unit: str | None = None) -> int:
        name, runs = f"{kind} {unit}" if unit else kind, _runs(kva)
        bus = int(pp.create_bus(net, _BUS_KV, name=name))
        pp.create_line_from_parameters(
            net,
            switchboard,
            bus,
            length_km=_LENGTHS_M.get(kind, _LENGTHS_M["pv"]) / 1000,
            r_ohm_per_km=_RUN_OHM_PER_KM / runs,
            x_ohm_per_km=_RUN_REACTANCE_OHM_PER_KM / runs,
            c_nf_per_km=0.0,
            max_i_ka=_RUN_KA * runs,
            name=f"{name} cable",
        )
        return bus

    def named(units: Sequence[Any]) -> list[tuple[Any, str | None]]:
        return [(unit, unit.name if len(units) > 1 else None) for unit in units]

    terminals = {}
    if site.has_battery:
        terminals["battery"] = Terminal(feeder("battery", math.hypot(site.battery.rated_kw, max_kvar)))
    gensets = tuple(
        Terminal(feeder("genset", math.hypot(one.rated_kw, max_kvar), name))
        for one, name in named(site.gensets)
    )
    renewables = tuple(
        (Tap(feeder(one.kind, one.rated_kw or total_kw, name)),) for one, name in named(site.renewables)
    )
    # Pumps stand together, and loads that vary have a feeder each.
    loads = named(site.loads) if any(one.constant_kw is None for one in site.loads) else [(None, None)]
    whole_kva, reactive = math.hypot(total_kw, max_kvar), kvar_per_kw(power_factor)
    taps = tuple((Tap(feeder("load", whole_kva, name), kvar_per_kw=reactive),) for _, name in loads)
    terminals["grid"] = Terminal(feeder("grid", whole_kva))
    return Wiring(
        name="the radial network",
        net=net,
        terminals=terminals,
        gensets=gensets,
        renewables=renewables,
        loads=taps,
    )


def _runs(kva: float) -> float:
    """Return how many cables run in parallel. A fraction of one stands for a thinner conductor."""
    runs = _SPARE * kva / (math.sqrt(3) * _BUS_KV * 1000) / _RUN_KA
    return math.ceil(runs) if runs > 1 else runs
