"""Motors' starts in closed loop, on NELHA at night with starters that are assumed."""

import numpy as np
import pytest

from keahole.workflows.own_controller.driver import OwnController
from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from tests.closed_loop import imbalance_kw, scenario
from tests.small_site import said

PUMPS = {"first": 112, "second": 93, "third": 56, "fourth": 36}
SPAN = {"time__hours": 0.25, "time__tick_seconds": 15, "controller__method": "load-following"}
BLINK = [{"kind": "battery_trip", "after_minutes": 1, "minutes": 0.5}]
NO_GENSET = [{"kind": "genset_trip"}]


def site(events=BLINK, starter="direct", **keys):
    pumps = [
        {"name": name, "kw": kw, "priority": n, "starter": starter}
        for n, (name, kw) in enumerate(PUMPS.items(), 1)
    ]
    return scenario(events=events, **{"load__pumps": pumps, "battery__overload": 1.2} | SPAN | keys)


def run(opened, via="direct", **keys):
    return run_scenario(opened, via=via, **{"engine": "loop"} | keys)


@pytest.mark.parametrize("via", ["direct", "modbus"])
def test_after_a_dead_bus_each_pump_starts_in_turn_on_the_genset(via):
    result = run(site(), via)
    dips = result.timeseries.start_dip_pct
    assert dips[dips > 0].tolist() == pytest.approx([11.9, 10.1, 6.3, 4.2], abs=0.05)
    assert (result.summary["limits_broken"], result.timeseries.unserved_kw.iloc[-1]) == ([], 0)


@pytest.mark.parametrize("engine", ["loop", "mosaik"])
def test_with_no_guard_the_start_collapses_the_bus(engine):
    result = run(site([*BLINK, *NO_GENSET], controller__guard=False, network__model="radial"), engine=engine)
    table = result.timeseries
    assert "motor start" in result.summary["limits_broken"]
    # 297 kW take 2,096 kVA, of an inverter that gives 600.
    assert table.start_dip_pct.max() == pytest.approx(100 * (1 - 600 / 2096.5), abs=0.1)
    assert set(table.former.iloc[4:]) == {"none"}
    assert np.diff(np.flatnonzero(table.start_failed)).min() == 4
    assert imbalance_kw(table) < 1e-6
    assert "start of first, second, third, fourth: the voltage dips by 71.4%, and the bus collapses" in said(
        result, "plant"
    )


@pytest.mark.parametrize(
    ("starter", "overload", "served_kw"), [("direct", 1.2, 92), ("direct", 2, 297), ("drive", 1, 297)]
)
def test_with_no_genset_only_what_the_battery_can_start_returns(starter, overload, served_kw):
    result = run(
        site([*BLINK, *NO_GENSET], starter, battery__overload=overload, battery__capacity_kwh=20_000)
    )
    assert result.summary["limits_broken"] == []
    assert 297 - result.timeseries.unserved_kw.iloc[-1] == pytest.approx(served_kw)
    assert ("first kept off: the units on the bus cannot start it" in said(result, "override")) == (
        served_kw < 297
    )


class StopsAPump:
    def step(self, readings):
        self.start_s = getattr(self, "start_s", readings["time_s"])
        return {"load.fourth.set_shed": float(readings["time_s"] - self.start_s < 60)}


@pytest.mark.parametrize(("overload", "starts"), [(1.0, 1), (1.2, 0)])
def test_the_genset_comes_first_only_when_the_battery_cannot_start_the_pump(overload, starts):
    result = run(site([], battery__overload=overload), own=OwnController(StopsAPump(), guard=True))
    assert (result.summary["genset_starts"], result.summary["limits_broken"]) == (starts, [])
    assert result.timeseries.unserved_kw.iloc[-1] == 0


def test_a_fleet_brings_in_the_genset_that_can_start_the_pump():
    engine = {"cost_curve": [[0.25, 30], [1.0, 100]], "fuel_price": 1, "start_delay_seconds": 30}
    gensets = {"small": engine | {"rated_kw": 350, "rated_kva": 80}, "large": engine | {"rated_kw": 750}}
    gensets["small"]["cost_curve"] = [[0.25, 10], [1.0, 40]]
    result = run(site([], battery__overload=1, gensets=gensets), own=OwnController(StopsAPump(), guard=True))
    assert [one["starts"] for one in result.summary["gensets"].values()] == [0, 1]
    assert (result.summary["limits_broken"], result.timeseries.unserved_kw.iloc[-1]) == ([], 0)


def test_a_motor_that_starts_by_itself_collapses_the_bus_and_returns_on_the_genset():
    well = {"kw": [0, 112, 112], "row_minutes": 5, "starter": "direct", "shed": "never"}
    result = run(scenario(loads={"well": well, "lights": {"kw": 150}}, **SPAN))
    assert np.flatnonzero(result.timeseries.start_failed).tolist() == [20]
    assert (result.summary["limits_broken"], result.timeseries.unserved_kw.iloc[-1]) == (["motor start"], 0)


def test_on_the_grid_no_start_is_judged():
    result = run(
        site([*BLINK, *NO_GENSET, {"kind": "grid_restored", "after_minutes": 1.25}], controller__guard=False)
    )
    assert (result.timeseries.start_dip_pct.max(), result.timeseries.unserved_kw.iloc[-1]) == (0, 0)


@pytest.mark.parametrize(("tick_s", "step_kw"), [(1, 187.5), (15, 375)])
def test_the_genset_is_loaded_within_its_step(tick_s, step_kw):
    keys = {"controller__method": "cycle-charging", "battery__soc_start": 0.2, "time__tick_seconds": tick_s}
    assert run(site([], **keys)).timeseries.genset_kw.diff().max() > 700
    genset_kw = run(site([], **keys, genset__max_step=0.5)).timeseries.genset_kw
    assert genset_kw.diff().max() == pytest.approx(max(step_kw, 225), abs=0.5)
    assert genset_kw.max() > 749


@pytest.mark.parametrize("seed", range(16))
def test_the_guard_never_lets_a_start_collapse_the_bus(seed):
    rng = np.random.default_rng(seed)
    tick_s = int(rng.choice([10, 60, 300]))
    events = [
        {"kind": kind, "after_minutes": 5 * int(rng.integers(1, 6)), "minutes": 5}
        for kind in ("battery_trip", "genset_trip", "battery_trip", "pv_trip")
    ]
    opened = site(
        events,
        str(rng.choice(["direct", "soft"])),
        time__hours=1.5,
        time__tick_seconds=tick_s,
        pv__kw=rng.uniform(0, 500, 18).tolist(),
        pv__row_minutes=5,
        battery__overload=rng.uniform(1, 2),
        battery__forms_grid=str(rng.choice(["always", "when_genset_off"])),
        genset__rated_kva=rng.uniform(320, 940),
        genset__start_delay_seconds=int(rng.choice([0, 25, 60])),
        protection__fast_shedding=bool(rng.integers(2)),
    )
    table = run(opened).timeseries
    assert table.start_dip_pct.any()
    assert (table.start_failed.sum(), table.unserved_kw.iloc[-1]) == (0, 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"loads__a": {"kw": 5, "start_current": 6}}, "start_current is for"),
        ({"loads__a": {"kw": 5, "starter": "drive", "start_current": 6}}, "start_current is for"),
        ({"loads__a": {"kw": 5, "starter": "soft", "shed": "partly"}}, "on or off"),
        ({"loads__a": {"kw": 5, "starter": "star-delta"}}, "starter"),
        ({"battery__overload": 120}, "overload"),
        ({"genset__max_step": 0.2}, "raise max_step"),
    ],
)
def test_mistakes_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        scenario(**keys)
