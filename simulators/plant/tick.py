"""The flows of a tick in which a genset may come on the bus part of the way through."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from microgrid.balance import Flows, PlantState, balance
from microgrid.signals import Command
from microgrid.site import Site
from microgrid.step import BatteryState, battery_state


def tick_flows(
    site: Site, state: PlantState, *, last: Command, command: Command, tick_s: float, loss_kw: float = 0.0
) -> Flows:
    """The mean flows under `command`, where `last` was in force before.

    Until a starting genset is on the bus, loads that were off stay off and limits stay as they were: a controller
    with a shorter cycle would change them only once it saw the genset.
    """
    waits = {
        one.wait_share for n, one in enumerate(state.gensets) if one.wait_share and command.gensets_run[n]
    }
    if not waits:
        return balance(site, command, state, loss_kw)
    holding = command.until_online(last)
    parts, shares = [], []
    for begin, end in pairwise([0.0, *sorted(waits), 1.0]):
        gensets = [one._replace(ready=one.ready or 0 < one.wait_share <= begin) for one in state.gensets]
        battery = state.battery
        if battery.available and end < 1:
            battery = _for_a_part(site, battery, tick_s / 3600, end)
        part = balance(
            site, holding if end < 1 else command, state._replace(gensets=gensets, battery=battery), loss_kw
        )
        if part.overload_kw and part.former == "none":  # it has tripped, and stays so
            return part
        parts.append(part)
        shares.append(end - begin)
    return _mean(parts, shares)


def _for_a_part(site: Site, battery: BatteryState, hours: float, share: float) -> BatteryState:
    """Return the battery's limits for a part of a tick, which a low one may well last. Its own limits stay."""
    whole, part = (battery_state(site.battery.model, battery.soc, h) for h in (hours, share * hours))
    limits = ("max_charge_kw", "max_discharge_kw")
    own = {name: getattr(battery, name) for name in limits if getattr(battery, name) < getattr(whole, name)}
    return part._replace(**own)


def _mean(parts: Sequence[Flows], shares: Sequence[float]) -> Flows:
    fields: dict[str, Any] = {
        name: np.dot(shares, np.array([getattr(part, name) for part in parts], float)).tolist()
        for name in set(Flows._fields) - {"former", "overload_kw", "loads_kw", "renewables_available_kw"}
    }
    return parts[-1]._replace(**fields, overload_kw=max(part.overload_kw for part in parts))
