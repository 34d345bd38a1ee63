"""Lays one file, or the overrides, over what it extends."""

from copy import deepcopy
from typing import Any

from microgrid.errors import InputError
from scenarios import renewables
from scenarios.loads import ShortLoadTable
from scenarios.profiles import FileSource
from scenarios.schema import FORMS
from simulators.outside.config import STARTERS

Data = dict[str, Any]


def merge(data: Data, layer: Data, where: str) -> None:
    """Change `data` by a layer, which `where` names in messages.

    Tables merge key by key and lists replace, except that a newly named source replaces the old one, and that the
    units of a group replace those written in the group's other form.
    """
    for short, named in FORMS.values():
        if short in layer and named in layer:
            raise InputError(
                f"{where}: give [{short}] or [{named}.NAME], not both: name every unit, or have one."
            )
        if isinstance(layer.get(named), dict) and isinstance(data.get(short), dict):
            _to_named(data, layer[named], short, named)
        elif isinstance(layer.get(short), dict) and isinstance(data.get(named), dict):
            _to_short(data, layer[short], short, named, where)
    for old, new in _sourced_tables(data, layer):
        _drop_old_source(old, new)
    for name in _table(layer, "simulators"):
        if _table(layer["simulators"], name).keys() & STARTERS:
            for key in STARTERS:
                _table(_table(data, "simulators"), name).pop(key, None)
    if any(isinstance(table, dict) and "tank_litres" in table for table in _gensets(layer)):
        for key in ("litres", "capacity_litres"):  # it sets both, and the later layer wins
            _table(data, "tank").pop(key, None)
    old_roles, new_roles = (_table(_table(each, "controller"), "forecast_columns") for each in (data, layer))
    for role, keys in new_roles.items():  # a role that gains keys keeps its column
        if isinstance(keys, dict) and isinstance(old_roles.get(role), str | int | list):
            old_roles[role] = {"column": old_roles[role]}
    _merge_tables(data, layer)


def _table(data: Data, key: str) -> Data:
    """A table, or an empty one if it is absent or malformed. Validation will tell of the second."""
    return table if isinstance(table := data.get(key), dict) else {}


def _gensets(data: Data) -> list[Any]:
    return [data.get("genset"), *_table(data, "gensets").values()]


def _to_named(data: Data, new_units: Data, short: str, named: str) -> None:
    """Turn a short table into named units if the layer names one of its own, and otherwise drop it."""
    table = data[short]
    if short != "load":
        units = {short: table}
    elif isinstance(table.get("pumps"), list):
        scale = {key: table[key] for key in table.keys() & {"scale"}}
        pumps = [dict(pump) for pump in table["pumps"] if isinstance(pump, dict)]
        units = {str(pump.pop("name", "")): pump | scale for pump in pumps}
    else:
        units = {short: table | {"shed": "partly"}}
    if units.keys() & new_units.keys():
        data[named] = units
    elif short == "genset":
        _keep_tank(data)
    del data[short]


def _to_short(data: Data, table: Data, short: str, named: str, where: str) -> None:
    stands_alone = table.keys() & ({"cost_curve"} if short == "genset" else _sources())
    if data[named] and not stands_alone:
        key = next(iter(table), "KEY")
        remedy = "tank.litres" if key == "tank_litres" else f"{named}.{next(iter(data[named]))}.{key}"
        raise InputError(f"{where}: {short}.{key}: this site names its {named}: write {remedy}, say.")
    if short == "genset":
        _keep_tank(data)
    del data[named]


def _keep_tank(data: Data) -> None:
    """The tank is the site's, so it outlives the genset whose table gave its size."""
    for table in _gensets(data):
        if isinstance(table, dict) and "tank_litres" in table:
            data["tank"] = {"litres": table["tank_litres"]} | _table(data, "tank")


def _sources() -> set[str]:
    return {*ShortLoadTable.sources, *(key for table in renewables.KINDS.values() for key in table.sources)}


def _sourced_tables(data: Data, layer: Data) -> list[tuple[Data, Data]]:
    """Each table of a load or a renewable, with what the layer says of it."""
    pairs = []
    for short, named in (FORMS["load"], FORMS["renewable"]):
        old, new = _table(data, named), _table(layer, named)
        pairs += [
            (_table(data, short), _table(layer, short)),
            *((_table(old, n), _table(new, n)) for n in new),
        ]
    return pairs


def _drop_old_source(old: Data, new: Data) -> None:
    if new.keys() & _sources():
        kept_sky = {"sky", "scale"} if "sky" in old and "sky" in new else set()
        for key in (_sources() | FileSource.model_fields.keys()) - kept_sky:
            old.pop(key, None)


def _merge_tables(data: Data, layer: Data) -> None:
    for key, value in layer.items():
        if isinstance(value, dict) and isinstance(data.get(key), dict):
            _merge_tables(data[key], value)
        else:
            data[key] = deepcopy(value)
