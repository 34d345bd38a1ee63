"""What each sweep asks of one seeded site. The tests run a few sites, and `benchmarks.sweeps` runs many."""

import math
from copy import deepcopy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from keahole.workflows.schedule import schedule_scenario
from scenarios.events import KINDS
from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from scenarios.series import open_series
from tests.closed_loop import play
from tests.random_sites import random_site, with_fleet, with_wind, with_wrong_file, without


def opened(tables, **controller):
    return Scenario.model_validate(tables | {"controller": tables["controller"] | controller})


def litres_an_hour(genset, kw):
    """By the datasheet's points, carried on in a straight line to no load."""
    shares, burns = np.array(genset["cost_curve"]).T
    idle = burns[0] - (burns[1] - burns[0]) * shares[0] / (shares[1] - shares[0])
    return np.interp(kw / genset["rated_kw"], [0, *shares], [idle, *burns])


def has_fleet(seed):
    """One site in five has several gensets."""
    return seed % 5 == 3


FIRST_WIDE_SEED = 1000
"""From this seed on, a site of the waste and rationing sweeps has some of the `TRAITS`."""

TRAITS = {
    "wind": 0.4,
    "coarse gauge": 0.4,
    "tank reserve": 0.4,
    "spinning reserve": 0.35,
    "fleet": 0.3,
    "fleet with no battery": 0.15,
    "wrong file": 0.35,
    "sdp": 0.25,
    "slow start": 0.3,
    "forecast error": 0.3,
    "three days": 0.25,
}
"""The odds of each."""

UNCERTAIN = {"wrong file", "sdp", "forecast error"}
"""Those under which the waste sweep's controller knows less than hindsight."""


def traits(seed):
    """The names of those that a seed's site has."""
    if seed < FIRST_WIDE_SEED:
        return {"fleet"} if has_fleet(seed) else set()
    rng = np.random.default_rng([seed, 6])
    return {name for name, odds in TRAITS.items() if rng.random() < odds}


def span_hours(seed):
    return 72 if "three days" in traits(seed) else 24


def with_traits(tables, seed, data, folder):
    """A site of one genset with its seed's traits, but for the method and the wrong file. Its usable fuel is kept."""
    rng, has, tables = np.random.default_rng([seed, 7]), traits(seed), deepcopy(tables)
    if "wind" in has:
        tables = with_wind(tables, seed, data, folder)
    if has & {"fleet", "fleet with no battery"}:
        tables = with_fleet(tables, seed)
    gensets = list(tables["gensets"].values()) if "gensets" in tables else [tables["genset"]]
    if "fleet with no battery" in has:
        tables = without(tables, "battery")
        for genset in gensets:
            genset["running"] = True
    if "slow start" in has:
        for genset in gensets:
            genset["start_delay_seconds"] = int(rng.choice([300, 420, 600]))
    if "spinning reserve" in has:
        shares = {"load": rng.uniform(0, 0.2), "pv": rng.uniform(0, 0.5), "wind": rng.uniform(0, 0.7)}
        tables["controller"]["spinning_reserve"] = shares | {"survive_trip": bool(rng.random() < 0.6)}
    if "forecast error" in has:
        tables["controller"] |= {"forecast": "perfect", "forecast_error": rng.uniform(0.1, 0.3)}
    if (tank := tables.get("tank")) and seed >= FIRST_WIDE_SEED:
        tank["reserve_litres"] = tank["litres"] * rng.uniform(0.1, 0.5) * ("tank reserve" in has)
        tank["litres"] += tank["reserve_litres"]
        tank["capacity_litres"] = tank["litres"] * rng.uniform(1, 6)
        if "coarse gauge" in has:
            tank["gauge_steps"] = int(rng.choice([0, 4, 4, 8, 100]))
    return tables


def as_filed(tables, seed):
    """The site as its controller is told of it."""
    return with_wrong_file(tables, seed) if "wrong file" in traits(seed) else tables


class Waste(NamedTuple):
    """A run's cost above hindsight's, as a share of that or of a third of diesel alone; and what went wrong."""

    excess: float
    faults: list[str]


def waste(seed, data, folder):
    """By method. Nothing where hindsight itself, which knows the true plant, is infeasible.

    The forecast is perfect, unless the site has a forecast error, or `sdp` and so only its own history.
    """
    has, hours = traits(seed), span_hours(seed)
    tables = random_site(seed, data, folder, hours=hours)
    genset = tables["genset"]
    tables["controller"]["forecast"] = "persistence" if "sdp" in has else "perfect"
    if has & {"coarse gauge", "tank reserve"}:
        tables["tank"] = {"litres": hours * litres_an_hour(genset, genset["rated_kw"])}
    tables = with_traits(tables, seed, data, folder)
    best = schedule_scenario(opened(tables, method="dp", forecast="perfect", forecast_error=0))
    if not best.ok:
        return {}
    hindsight = best.summary["adjusted_cost"]
    diesel_kw = np.maximum(best.timeseries["load_kw"], genset["min_kw"])
    scale = max(hindsight, genset["fuel_price"] * litres_an_hour(genset, diesel_kw).mean() * hours / 3)
    wastes, series, tables = {}, open_series(opened(tables)), as_filed(tables, seed)
    for method in ("sdp" if "sdp" in has else "dp", "load-following"):
        summary = play(opened(tables, method=method), series=series, watched=False)[0].summary
        faults = summary["limits_broken"] + ["load unserved"] * (summary["unserved_kwh"] > 0)
        wastes[method] = Waste((summary["adjusted_cost"] - hindsight) / scale, faults)
    return wastes


MARGIN = 0.1
"""Priority 1 must be served wherever it would be alone with this share less of the fuel and the stored energy."""


def short_site(seed, data, folder):
    """A site of several priorities, with too little fuel for them all or with its genset lost."""
    rng, has, hours = np.random.default_rng([seed, 1]), traits(seed), span_hours(seed)
    tables = random_site(seed, data, folder, hours=hours, priorities=int(rng.integers(2, 5)))
    tables["time"]["tick_seconds"] = 300
    method = str(rng.choice(["dp", "load-following", "load-following", "cycle-charging"]))
    tables["controller"] |= {"method": "sdp" if "sdp" in has else method, "replan_minutes": 60}
    tables["controller"]["protect_hours"] = hours
    if seed % 3 or "fleet with no battery" in has:
        span_litres = hours * litres_an_hour(tables["genset"], tables["genset"]["rated_kw"] / 3)
        tables["tank"] = {"litres": span_litres * rng.uniform(0.05, 0.6 if seed < FIRST_WIDE_SEED else 1.0)}
    else:
        tables["battery"]["capacity_kwh"] = tables["battery"]["rated_kw"] * rng.uniform(2, 8) * hours / 24
        tables["event"] = [{"kind": "genset_trip", "after_minutes": 0}]
    return with_traits(tables, seed, data, folder)


def alone(tables, margin):
    """The site with its first priority only, and less of its fuel and stored energy."""
    tables = deepcopy(tables)
    tables["loads"] = {"load1": tables["loads"]["load1"]}
    if battery := tables.get("battery"):
        battery["soc_start"] -= margin * (battery["soc_start"] - battery["soc_min"])
        battery["soc_max"] -= margin * (battery["soc_max"] - battery["soc_min"])
    if tank := tables.get("tank"):
        tank["litres"] -= margin * (tank["litres"] - tank.get("reserve_litres", 0))
    return tables


def critical_short_hours(tables):
    return play(opened(tables), watched=False)[0].summary["priorities"]["1"]["short_hours"]


def critical_load_lost(seed, data, folder):
    """Whether the first priority went short. None where it would alone too, with `MARGIN` less."""
    tables = short_site(seed, data, folder)
    if not critical_short_hours(as_filed(tables, seed)):
        return False
    return None if critical_short_hours(as_filed(alone(tables, MARGIN), seed)) else True


PLANT_FAULTS = [kind for kind in KINDS if kind not in ("refuel", "signal_fault")]


def faulty_site(seed, data, folder):
    """Six hours of one of the sites, with up to four faults. Ten seeds in a row share a site."""
    rng = np.random.default_rng([seed, 2])
    tables, _ = _shared_site(seed // 10, data, folder)
    sizes = {
        "load_step": {"kw": rng.uniform(-0.2, 0.6) * tables["genset"]["rated_kw"]},
        "soc_bias": {"bias": rng.choice([-0.15, 0.15])},
    }
    events = [
        {
            "kind": str(kind),
            "after_minutes": 15 * int(rng.integers(1, 20)),
            "minutes": 15 * int(rng.integers(1, 9)),
            **sizes.get(kind, {}),
        }
        for kind in rng.choice(PLANT_FAULTS, rng.integers(1, 5))
    ]
    method = str(rng.choice(["dp", "load-following", "cycle-charging"]))
    controller = tables["controller"] | {"method": method, "forecast": "perfect", "replan_minutes": 60}
    if has_fleet(seed // 10):
        tables = with_fleet(tables, seed // 10)
        for event in events:
            if event["kind"].startswith("genset") and rng.random() < 0.8:
                event["unit"] = str(rng.choice(list(tables["gensets"])))
    return tables | {"event": events, "controller": controller}


@lru_cache(1)
def _shared_site(seed, data, folder):
    tables = random_site(seed, data, folder, hours=6)
    return tables, open_series(opened(tables))


def mistakes(seed, data, folder):
    """Each first row of a run with faults in which load was lost, or the genset ran, for no reason."""
    scenario = opened(faulty_site(seed, data, folder))
    _, series = _shared_site(seed // 10, data, folder)
    result, commands = play(scenario, series=series, watched=False)
    table, conditions = result.timeseries.reset_index(drop=True), build_inputs(scenario, series).conditions
    battery, gensets, tick_s = scenario.battery, scenario.site.gensets, scenario.time.tick_seconds
    genset = scenario.site.fleet.whole

    # A start that a fault has called for takes its time, and it may first have to fail.
    surprised = np.zeros(len(table), bool)
    for event in scenario.event:
        for minutes in (event.after_minutes, event.after_minutes + event.minutes):
            first = round(60 * minutes / tick_s)
            surprised[first : first + len(gensets) * (2 + int(genset.start_delay_seconds / tick_s))] = True
    asked = surprised[:, None] & np.array([command.gensets_run for command in commands])
    doubted = np.maximum.accumulate([now.soc_frozen or bool(now.soc_bias) for now in conditions])
    spare_kwh = (table.soc - battery.soc_min - 0.002 - 0.16 * doubted) * battery.capacity_kwh
    tripped = np.array([now.battery_tripped for now in conditions])
    on, kw = (
        table[[f"genset.{one.name}.{key}" for one in gensets] if len(gensets) > 1 else [f"genset_{key}"]]
        for key in ("on", "kw")
    )
    on_its_way = asked & ((on.shift(fill_value=1) == 0).to_numpy() | (len(gensets) == 1))
    delays_s, starting = np.array([one.start_delay_seconds for one in gensets]), on_its_way.any(axis=1)
    no_quicker = delays_s >= np.where(on_its_way, delays_s, np.inf).min(axis=1, keepdims=True)
    failing = np.array([[one.name in now.starts_failing for one in gensets] for now in conditions])
    out = np.array([[one.name in now.gensets_tripped for one in gensets] for now in conditions])
    spent = (
        out | failing & (on == 0) | no_quicker | (kw > [0.99 * one.rated_kw for one in gensets]).to_numpy()
    )
    spent |= (on > 0).to_numpy() & starting[:, None]  # at its rating until the next joins, which a mean hides
    genset_spent = spent.all(axis=1) | (table.genset_available == 0)
    battery_spent = (
        tripped | (spare_kwh < 0.05 * table.load_kw) | (table.battery_kw > 0.98 * battery.rated_kw)
    )
    battery_spent |= starting
    lost = (table.unserved_kw > 0.003 * genset.rated_kw) & ~(genset_spent & battery_spent)

    explained = [
        any(reason.startswith(("genset", "no ")) for reason in command.overrides) for command in commands
    ]
    sunny = (table.pv_available_kw > 1.1 * table.load_kw) & (table.pv_kw < 0.9 * table.pv_available_kw)
    idle = (table.genset_on == 1) & sunny & ~np.array(explained)
    rows = math.ceil(60 * (60 + max(genset.min_up_minutes, genset.min_down_minutes)) / tick_s)
    found = {"load lost": lost, "genset ran": idle.rolling(rows).sum() == rows}
    return {what: int(flags.argmax()) for what, flags in found.items() if flags.any()}
