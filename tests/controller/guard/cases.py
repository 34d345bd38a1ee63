"""One tick of a site with round numbers, changed by keyword, for the guard's tables.

The battery is lossless: 100 kWh and 50 kW, from SOC 0.2 to 0.9, and half full. A tick is a tenth of an hour, so 10 kW
moves 0.01 of SOC. The genset gives 20 to 100 kW, starts in one tick, and is up for 30 minutes and down for 12. It has
long been off. There is 100 kW of PV, it is night, and the one load takes 30 kW. A register's step is 0.01 kW.
"""

import math
from copy import deepcopy
from dataclasses import fields, replace

from controller.estimation.estimator import Estimate
from controller.estimation.soc import SocEstimate
from controller.estimation.tank import FuelRange
from controller.forecast.net_load import NetLoad
from controller.guard.decision import Decision, GuardState, Setup
from controller.guard.guard import Guard
from controller.modes.genset import GensetMachines, GensetMode, GensetStatus
from controller.modes.site import ISLAND
from controller.request import Ration, Request
from controller.reserve import Margins, Reserve
from microgrid.site import Site
from microgrid.units import NO_BATTERY, Battery, Genset, Load, Renewable, Tank

NOW_S, INF = 100_000.0, math.inf
BATTERY = {
    "capacity_kwh": 100,
    "rated_kw": 50,
    "soc_min": 0.2,
    "soc_max": 0.9,
    "soc_start": 0.5,
    "efficiency": 1.0,
}
GENSET = {
    "rated_kw": 100,
    "min_kw": 20,
    "cost_curve": (2, 0.25, 0),
    "fuel_price": 1,
    "start_delay_seconds": 360,
}
GENSET |= {"min_up_minutes": 30, "min_down_minutes": 12}


def on(for_s=9999.0, **keys):
    return GensetStatus(GensetMode.ONLINE, NOW_S - for_s, **keys)


def off(for_s=9999.0, **keys):
    return GensetStatus(GensetMode.COOLING, NOW_S - for_s, **keys)


def starting(for_s=0.0):
    return GensetStatus(GensetMode.STARTING, asked_s=NOW_S - for_s)


def ahead(*net_kw):
    """A forecast of the net load, a tick at a time."""
    return NetLoad(NOW_S, 360, list(net_kw))


def _changed(default, keys):
    """A dataclass with those of the keys that are its fields, which are used up."""
    return replace(
        default, **{one.name: deepcopy(keys.pop(one.name)) for one in fields(default) if one.name in keys}
    )


def decision(*, battery=(), gensets=({},), status=None, loads=None, tick_s=360, mode=ISLAND, **keys):
    """`battery` and `gensets` change the units. Any other key is a field of what the guard is given, or remembers."""
    site = Site(
        NO_BATTERY if battery is None else Battery(**BATTERY | dict(battery)),
        tuple(Genset(name="abc"[n], **GENSET | one) for n, one in enumerate(gensets)),
        (Renewable("pv", 100),),
        tuple(loads or [Load("load")]),
        keys.pop("tank", Tank()),
        fast_shedding=keys.pop("fast_shedding", True),
        import_limit_kw=keys.pop("import_limit_kw", None),
        export_limit_kw=keys.pop("export_limit_kw", None),
    )
    status = [replace(one) for one in status or [off()] * len(gensets)]
    running = tuple(one.mode is GensetMode.ONLINE for one in status)
    ok, soc, sun_kw = (
        keys.pop("gensets_ok", (True,) * len(gensets)),
        keys.pop("soc", 0.5),
        keys.pop("sun_kw", 0.0),
    )
    loads_kw, rated_kw = keys.pop("loads_kw", None) or [keys.pop("demand_kw", 30.0)], site.battery.rated_kw
    estimate = Estimate(
        time_s=NOW_S,
        missing=(),
        demand_kw=sum(loads_kw),
        loads_kw=loads_kw,
        loss_kw=0.0,
        renewable_kw=sun_kw,
        renewables_kw=[sun_kw],
        limited=False,
        available_kw=sun_kw,
        soc=soc if isinstance(soc, SocEstimate) else SocEstimate(soc, soc, soc),
        soc_top=site.battery.soc_max,
        battery_ok=site.has_battery,
        charge_limit_kw=rated_kw,
        discharge_limit_kw=rated_kw,
        genset_running=any(running),
        genset_ok=any(ok),
        gensets_running=running,
        gensets_ok=ok,
        tank_litres=None,
        fuel_litres=None,
        fuel_spent=False,
        grid=False,
        dead_bus=False,
        saturated=False,
    )
    estimate = _changed(estimate, keys)
    if (litres := estimate.fuel_litres) is not None:  # the guard goes by the most that there may be
        estimate.fuel = FuelRange(low=0.0, likely=0.0, high=litres, burnt=0.0)
    machines = GensetMachines(site.gensets, status, tick_s, 0)
    machines.update(NOW_S, [None] * len(status), ok)
    commitment = tuple(map(bool, keys.pop("commitment", site.fleet.none)))
    coming = tuple(map(bool, keys.pop("coming", site.fleet.none)))
    request = _changed(Request(commitment, 0.0, coming, any(commitment + coming)), keys)
    margins, state = _changed(Margins(), keys), _changed(GuardState.of(site), keys)
    state.reported = state.shed
    facts = keys.pop("shed_in_order", ()), keys.pop("unlimited", ())
    setup = Setup.of(site, margins, tick_s, keys.pop("survive_trip", False), *facts)
    ration = Ration(keys.pop("rationed", (0.0,) * len(site.loads)), keys.pop("has_fuel", True))
    reserve = _changed(Reserve(0.2), keys)
    if keys.pop("online", False):
        keys = {"online": site.gensets[0], "min_kw": 20.0, "max_kw": 100.0} | keys
    keys = {"served_kw": estimate.demand_kw, "wanted": request.run} | keys
    firm = replace(estimate, available_kw=keys.pop("firm_sun_kw", estimate.available_kw))
    now = Decision(setup, state, machines, mode, estimate, firm, request, ration, reserve, **keys)
    now.unlimited_kw = sum(estimate.renewables_kw[index] for index in setup.unlimited)
    now.others_kw = now.max_kw + estimate.available_kw - estimate.loss_kw
    now.above_min_kw = now.discharge_kw(setup.soc_min)
    return now


def guarded(**keys):
    """The guard after that tick, its command, and its state."""
    now = decision(**keys)
    guard = Guard(now.setup, now.state, now.gensets)
    return guard, guard.command(now.mode, now.estimate, now.request, now.ration, now.reserve), now.state
