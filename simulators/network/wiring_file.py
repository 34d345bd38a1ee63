"""Reads a user's pandapower JSON, and finds the site's units in it."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.topology import connected_component, create_nxgraph

from microgrid.errors import InputError, suggest
from microgrid.site import Site
from microgrid.textfile import check_file, wide_encoding
from simulators.network.wiring import Tap, Terminal, Wiring, kvar_per_kw

MAX_BYTES = 50_000_000

_TABLES = {"battery": "storage", "genset": "gen", "grid": "ext_grid", "pv": "sgen", "load": "load"}
# The power of these is no part of the scenario, so it would be counted as losses.
_UNKNOWN_POWER = ("motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen", "dcline")


def read_wiring(path: Path, buses: Mapping[str, int | str], power_factor: float | None, site: Site) -> Wiring:
    """The file's branches, with the site's units in place of its own loads and sources.

    `buses` says where a kind of unit stands, or a single one, as `gensets.NAME`. One that it leaves out stands where
    the file has its kind of element.
    """
    net = _open(path)
    try:
        wiring = _place_units(path, net, buses, power_factor, site)
        _check_connected(path, wiring)
    except (KeyError, AttributeError, TypeError, IndexError) as error:
        raise InputError(
            f"{path}: a table is damaged ({type(error).__name__}: {error}): write the file again with "
            "pandapower.to_json."
        ) from None
    for table in _TABLES.values():
        net[table] = net[table].iloc[:0].copy()
    net["user_pf_options"] = {}
    return wiring


def _open(path: Path) -> Any:
    check_file(path, MAX_BYTES, "Cut the network down to the site.")
    data = path.read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pp.from_json_string(data.decode(wide_encoding(data[:4096]) or "utf-8"))
            if not isinstance(net, pp.pandapowerNet) or not len(net.bus):
                raise ValueError("it has no buses")
            pp.convert_format(net)
    except Exception as error:  # pandapower lets through whatever its decoders raise
        raise InputError(
            f"{path}: not a pandapower network ({str(error)[:200]}): write it with pandapower.to_json."
        ) from None
    return net


def _place_units(
    path: Path, net: Any, buses: Mapping[str, int | str], power_factor: float | None, site: Site
) -> Wiring:
    for table in _UNKNOWN_POWER:
        if len(_live(net, table)):
            raise InputError(
                f"{path}: {table}: the scenario has no power for these elements: take them out of service, "
                "or make them loads."
            )
    given = {unit: _find_bus(path, net, unit, bus) for unit, bus in buses.items()}

    def terminal(kind: str, unit: str | None = None) -> Terminal | None:
        elements = _live(net, _TABLES[kind])
        if unit and (elements["name"] == unit).any():
            elements = elements[elements["name"] == unit]
        bus = given.get(f"{kind}s.{unit}", given.get(kind))
        places = set(elements["bus"].tolist()) if bus is None else {bus}
        if len(places) != 1:
            if kind == "grid":
                return None
            raise _unplaced(path, kind, len(places))
        here = elements[elements["bus"].isin(places)]
        return Terminal(places.pop(), float(here["vm_pu"].iloc[0]) if len(here) and "vm_pu" in here else 1.0)

    def each(
        group: str, units: Sequence[Any], shared: tuple[Tap, ...], reactive: float
    ) -> tuple[tuple[Tap, ...], ...]:
        own = [given.get(f"{group}.{unit.name}") for unit in units]
        taps = tuple(shared if bus is None else (Tap(bus, kvar_per_kw=reactive),) for bus in own)
        if any(not some and getattr(unit, "rated_kw", 1) for some, unit in zip(taps, units, strict=True)):
            raise _unplaced(path, "load" if group == "loads" else "pv", 0)
        return taps if any(bus is not None for bus in own) else (shared,)

    kinds = ["battery"] * site.has_battery + ["grid"]
    terminals = {kind: place for kind in kinds if (place := terminal(kind))}
    gensets = tuple(filter(None, (terminal("genset", genset.name) for genset in site.gensets)))
    # An sgen beside the battery or a genset may well stand for that unit, and not for PV.
    formers = [place.bus for place in (*gensets, terminals.get("battery")) if place]
    arrays = _live(net, "sgen")
    pv = (Tap(given["pv"]),) if "pv" in given else _taps(arrays[~arrays["bus"].isin(formers)], 0.0)
    if "load" in given:
        load: tuple[Tap, ...] = (Tap(given["load"], kvar_per_kw=kvar_per_kw(power_factor)),)
    else:
        load = _taps(_live(net, "load"), power_factor and kvar_per_kw(power_factor))
    loads = each("loads", site.loads, load, kvar_per_kw(power_factor))
    renewables = each("renewables", site.renewables, pv, 0.0)
    return Wiring(
        name=str(path), net=net, terminals=terminals, gensets=gensets, renewables=renewables, loads=loads
    )


def _live(net: Any, table: str) -> Any:
    return net[table][net[table]["in_service"]]


def _find_bus(path: Path, net: Any, unit: str, bus: int | str) -> int:
    names = net.bus["name"].dropna().astype(str)
    found = names.index[names == bus] if isinstance(bus, str) else net.bus.index[net.bus.index == bus]
    if len(found) == 1:
        return int(found[0])
    key = f"network.unit_buses.{unit}" if "." in unit else f"network.{unit}_bus"
    if len(found):
        raise InputError(f"{path}: {key}: {len(found)} buses are named {bus!r}: give an index.")
    remedy = f"Give a name, or an index from {net.bus.index.min()} to {net.bus.index.max()}."
    if isinstance(bus, str) and len(names):
        remedy = suggest(bus, names.unique())
    raise InputError(f"{path}: {key}: there is no bus {bus!r}. {remedy}")


def _unplaced(path: Path, unit: str, places: int) -> InputError:
    table = _TABLES[unit]
    found = f"{table} elements stand at {places} buses" if places else f"no {table} element stands for it"
    return InputError(
        f"{path}: cannot tell where the {unit.replace('pv', 'PV')} is, since {found}: set network.{unit}_bus "
        "to its bus's name or index."
    )


def _taps(elements: Any, reactive: float | None) -> tuple[Tap, ...]:
    """Share a power as the file does, or evenly if it gives none. Unless told, each keeps its own power factor."""
    mw = np.nan_to_num((elements["p_mw"] * elements["scaling"]).abs().to_numpy(float))
    mvar = np.nan_to_num((elements["q_mvar"] * elements["scaling"]).to_numpy(float))
    if not mw.any():
        mw, mvar = np.ones(len(mw)), np.full(len(mw), kvar_per_kw(None))
    return tuple(
        Tap(int(bus), float(p / mw.sum()), float(q / p) if reactive is None else reactive)
        for bus, p, q in zip(elements["bus"], mw, mvar, strict=True)
        if p
    )


def _check_connected(path: Path, wiring: Wiring) -> None:
    """Refuse a unit that the network does not reach, which pandapower would leave out without a word."""
    graph = create_nxgraph(wiring.net)
    first, first_bus = next(place for place in wiring.places if place[0] != "grid")
    reached = set(connected_component(graph, first_bus)) if first_bus in graph else set()
    for unit, bus in wiring.places:
        if bus not in reached:
            raise InputError(
                f"{path}: bus {bus}, where the {unit} is, is out of service or cut off from the {first}: "
                "close its switches and put its branches in service."
            )
