"""The limits together: the state in, and the command and its reasons out. `cases` has the site's numbers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.estimation.soc import SocEstimate
from controller.guard import limits
from controller.guard.guard import Guard
from controller.guard.limits import LIMITS, Limit
from controller.guard.narrowing import Allowed
from controller.guard.probe import firm_sun_kw, update_probe
from controller.modes.site import BLACK_START, DEAD_BUS, GRID
from controller.reasons import Reason as R  # noqa: N817
from controller.reasons import Signal
from microgrid.units import Load, Tank
from tests.controller.guard.cases import INF, NOW_S, decision, guarded, off, on, starting

ON, WANTED = {"status": [on()]}, {"commitment": (1,), "genset_kw": 30}
RUNS = ON | WANTED
WILD = {"unlimited": (0,)}  # the PV takes no limit
BLIND = {"blind": True, "missing": (Signal.PV, Signal.SOC)}
SPENT = {"fuel_spent": True, "gensets_ok": (False,)}
RESERVED = {"tank": Tank(500, 500, reserve_litres=100)}

# The state; whether the genset runs, its kW, the battery's and the PV limit; the overrides; and the routine reasons.
ONE = [
    ({}, (0, 0, 30, 80), [], []),
    (WANTED, (1, 0, 30, 80), [], []),
    (RUNS, (1, 30, 0, 59.97), [], []),
    (RUNS | {"genset_kw": 70}, (1, 70, -40, 59.97), [], []),
    (RUNS | {"genset_kw": 5}, (1, 20.03, 9.97, 59.97), [], []),
    (RUNS | {"genset_kw": 200, "demand_kw": 70}, (1, 100, -30, 99.97), [], []),
    (WANTED | {"gensets": [{"start_delay_seconds": 100}]}, (1, 30, 0, 59.97), [], []),
    (RUNS | WILD | {"sun_kw": 40, "genset_kw": 5}, (1, 20.03, -30.03, 59.97), [], []),
    (RUNS | WILD | {"sun_kw": 70, "status": [on(60)]}, (1, 10, -50, 59.97), [], [R.BATTERY_LIMITS]),
    (
        RUNS | WILD | {"sun_kw": 90, "status": [on(60)]},
        (0, 0, -50, 80),
        [R.REVERSE_POWER],
        [R.BATTERY_LIMITS],
    ),
    (RUNS | {"mode": GRID}, (0, 0, -50, None), [], [R.ON_GRID]),
    ({"mode": GRID, "battery": {"soc_standby": 0.45}}, (0, 0, 10, None), [], []),
    ({"mode": GRID, "battery": {"soc_standby": 0.2}, "soc": 0.2501}, (0, 0, 10, None), [], []),
    ({"mode": GRID, "battery": {"soc_standby": 0.9}, "soc": 0.8499}, (0, 0, -10, None), [], []),
    ({"mode": GRID, "battery": {"soc_standby": 0.45}, "tick_s": 3600}, (0, 0, 5, None), [], []),
    ({"mode": GRID, "battery": {"soc_standby": 0.496}}, (0, 0, 0, None), [], []),
    ({"mode": GRID, "missing": (Signal.SOC,)}, (0, 0, 0, None), [], []),
    ({"mode": GRID, "charge_limit_kw": 7}, (0, 0, -7, None), [], [R.BATTERY_LIMITS]),
    ({"mode": GRID, "soc": SocEstimate(0.9, 0.9, 0.9, 1, R.SOC_FROZEN)}, (0, 0, 0, None), [], []),
    (RUNS | SPENT, (0, 0, 30, 80), [R.FUEL_SPENT], []),
    (SPENT, (0, 0, 30, 80), [R.FUEL_SPENT], []),
    (ON | {"gensets_ok": (False,)}, (1, 20.03, 9.97, 59.97), [R.NONE_AVAILABLE], []),
    (WANTED | {"gensets_ok": (False,)}, (0, 0, 30, 80), [R.NONE_AVAILABLE], []),
    (BLIND, (1, 0, 30, 80), [R.UNSEEN], []),
    (BLIND | ON, (1, 30, 0, 59.97), [R.UNSEEN], [R.BATTERY_IDLE]),
    (BLIND | ON | {"sun_kw": 25}, (1, 20.03, -15.03, 59.97), [R.UNSEEN], []),
    (BLIND | ON | SPENT, (0, 0, 30, 80), [R.FUEL_SPENT], []),
    (WANTED | {"status": [starting(481)]}, (1, 20, 10, 80), [R.START_OVERDUE], []),
    (
        {"status": [starting(481)], "soc": 0.2101},
        (1, 20, -20, 50),
        [R.START_OVERDUE, R.LOAD_SHED],
        [R.NO_POWER],
    ),
    ({"status": [starting()], "soc": 0.1}, (1, 0, 30, 80), [], [R.STARTING]),
    ({"gensets": [{"must_run": True}]}, (1, 0, 30, 80), [], [R.MUST_RUN]),
    ({"status": [on(60)], "genset_kw": 70}, (1, 20.03, 9.97, 59.97), [R.MIN_UP_TIME], []),
    (WANTED | {"status": [on(60)]}, (1, 30, 0, 59.97), [], []),
    ({"battery_ok": False}, (1, 0, 30, 80), [R.BATTERY_UNAVAILABLE], []),
    ({"demand_kw": 50}, (1, 0, 50, None), [R.BATTERY_POWER], []),
    ({"demand_kw": 81, "sun_kw": 60, "pv_drop": 0.5}, (1, 0, 21, None), [R.CLOUD], []),
    ({"soc": 0.25}, (1, 0, 30, 80), [R.BATTERY_ENERGY], []),
    (WANTED | {"soc": 0.25}, (1, 0, 30, 80), [], []),
    (WANTED | {"soc": 0.25, "status": [off(60)]}, (1, 0, 30, 80), [R.BATTERY_ENERGY], []),
    (WANTED | {"status": [off(60)], "floor": 0.6}, (0, 0, 30, 80), [R.MIN_DOWN_TIME], []),
    ({"status": [off(60)]}, (0, 0, 30, 80), [], []),
    (WANTED | {"demand_kw": 10, "soc": 0.8799}, (0, 0, 10, 30), [R.NO_LOAD_TO_START], []),
    (RUNS | {"demand_kw": 10, "soc": 0.8949}, (0, 0, 10, 15), [R.NO_LOAD_TO_RUN], []),
    ({"spinning_kw": 60}, (1, 0, 30, 80), [R.SPINNING_RESERVE], []),
    ({"floor": 0.49}, (1, 0, 30, 80), [R.ENERGY_RESERVE], []),
    ({"mode": BLACK_START}, (1, 0, 30, 80), [], []),
    ({"mode": DEAD_BUS}, (1, 0, 30, 80), [], []),
    (
        RUNS | {"demand_kw": 105, "genset_kw": 45, "discharge_limit_kw": 10},
        (1, 95, 10, None),
        [],
        [R.BATTERY_LIMITS],
    ),
    (RUNS | {"genset_kw": 70, "soc": 0.8899}, (1, 40, -10, 19.97), [], [R.SOC_MAX]),
    (RUNS | {"demand_kw": 60, "soc": 0.2101, "floor": 0}, (1, 50, 10, 89.97), [], [R.SOC_MIN]),
    (RUNS | {"battery": {"takes_setpoint": False, "charge_kw": 8}}, (1, 38, -8, 17.97), [], [R.CHARGER]),
    (RUNS | {"demand_kw": 10, "genset_kw": 70, "charge_kw": 0}, (1, 20.03, -10.03, 0), [], [R.PLANNED_ROOM]),
    (RUNS | {"genset_kw": 70, "charge_kw": 5}, (1, 35, -5, 14.97), [], [R.PLANNED_ROOM]),
    (
        WANTED | {"status": [on(0)], "demand_kw": 10.03, "genset_kw": 70, "soc": 0.8198},
        (1, 30.03, -20, 10),
        [],
        [R.MIN_LOAD_ROOM],
    ),
    (RUNS | {"battery": None, "sun_kw": 50}, (1, 20.03, 0, 9.97), [R.GENSETS_AT_MINIMUM], []),
    ({"sun_kw": 90, "soc": 0.8899}, (0, 0, -10, 40), [R.BATTERY_FULL], []),
    ({"sun_kw": 40, "soc": 0.8899}, (0, 0, -10, 40), [], []),
    ({"sun_kw": 0.5, "limited": True}, (0, 0, 29.5, 80), [R.BATTERY_FULL], []),
    ({"limited": True}, (0, 0, 30, 80), [], []),
    (RUNS | {"limited": True}, (1, 30, 0, 59.97), [], []),
    (RUNS | {"sun_kw": 5}, (1, 30, -5, 59.97), [], []),
    (RUNS | {"sun_kw": 0.5, "limited": True, "genset_kw": 0}, (1, 20.03, -50, 59.97), [R.BATTERY_FULL], []),
    (RUNS | {"demand_kw": 120, "genset_kw": 100, "floor": 0.6}, (1, 100, 20, None), [], []),
    (RUNS | RESERVED | {"genset_kw": 70, "fuel_litres": 1.2}, (1, 40, -10, 59.97), [], [R.GENSET_RATING]),
    (RUNS | {"genset_kw": 70, "fuel_litres": 1.2}, (1, 70, -40, 59.97), [], []),
    (RUNS | {"demand_kw": 60, "floor": 0.49}, (1, 50, 10, 89.97), [R.RESERVE_HELD], []),
    (RUNS | {"demand_kw": 40.4, "floor": 0.49}, (1, 30.4, 10, 70.37), [], [R.RESERVE_HELD]),
    (RUNS | {"demand_kw": 40.6, "floor": 0.49}, (1, 30.6, 10, 70.57), [R.RESERVE_HELD], []),
    ({"soc": SocEstimate(0.5, 0.5, 0.5, 1, R.SOC_JUMPED)}, (0, 0, 30, 80), [R.SOC_JUMPED], []),
    ({"soc_top": 0.504}, (0, 0, 30, 80), [R.BATTERY_FULL_EARLY], []),
    ({"soc_top": 0.506}, (0, 0, 30, 80), [], []),
    ({"soc": 0.8999}, (0, 0, 30, 30), [], []),
]


@pytest.mark.parametrize(("keys", "expected", "overrides", "routine"), ONE)
def test_one_genset(keys, expected, overrides, routine):
    guard, command, _ = guarded(**keys)
    given_kw = *command.gensets_run, *command.gensets_kw, command.battery_kw, *command.renewables_limit_kw
    assert given_kw == pytest.approx(expected, abs=0.011)
    assert command.overrides == tuple(reason.value.format("PV, SOC") for reason in overrides)
    assert (
        set(guard.reasons) - {R.BATTERY_LIMITS, R.BATTERY_IDLE}
        <= {*overrides, *routine}
        <= set(guard.reasons)
    )


SMALL = {"rated_kw": 40, "min_kw": 4, "cost_curve": (1, 0.25, 0), "start_delay_seconds": 60}
UNLIKE = {"gensets": [{}, SMALL]}
ALIKE = {"gensets": [{}, {}, {}]}
HEAVY = {"demand_kw": 100, "planned": True}
FLEETS = [
    (UNLIKE | {"commitment": (1, 0)}, (1, 0), []),
    (UNLIKE | {"commitment": (0, 1)}, (0, 1), []),
    (UNLIKE | {"spinning_kw": 60}, (0, 1), ["genset needed: the spinning reserve is short"]),
    (UNLIKE | {"coming": (1, 0)}, (1, 0), []),
    (UNLIKE | {"commitment": (0, 1), "coming": (1, 0), "status": [off(), on()]}, (1, 1), []),
    (UNLIKE | {"commitment": (0, 1), "coming": (1, 0), "status": [starting(), on()]}, (1, 1), []),
    (UNLIKE | {"commitment": (0, 1), "coming": (1, 0), "status": [on(1), on()]}, (1, 1), []),
    (UNLIKE | {"commitment": (0, 1), "coming": (1, 0), "status": [off(1), on()]}, (0, 1), []),
    (UNLIKE | {"commitment": (1, 0), "status": [off(), on()]}, (1, 1), []),  # it makes before it breaks
    (UNLIKE | {"commitment": (1, 0), "status": [on(), on()]}, (1, 0), []),
    (UNLIKE | {"commitment": (1, 0), "status": [on(), on(1)]}, (1, 1), []),
    (UNLIKE | {"commitment": (1, 0), "status": [on(), starting()]}, (1, 1), []),
    (
        UNLIKE | {"commitment": (1, 0), "status": [on(), on()], "gensets_ok": (True, False)},
        (1, 1),
        ["genset b unavailable"],
    ),
    (
        UNLIKE | {"commitment": (1, 0), "coming": (0, 1), "gensets_ok": (True, False)},
        (1, 0),
        ["genset b unavailable"],
    ),
    (
        UNLIKE | {"commitment": (1, 0), "gensets_ok": (False, True)},
        (0, 1),
        ["gensets changed to b: the load is over the rating of the others", "genset a unavailable"],
    ),
    (
        UNLIKE | HEAVY | {"commitment": (0, 1), "status": [on(), on()]},
        (1, 0),
        ["gensets changed to a: the load is over the rating of the others"],
    ),
    (
        UNLIKE | {"demand_kw": 70, "commitment": (1, 0)},
        (0, 1),
        ["gensets changed to b: the others would start too late"],
    ),
    (
        UNLIKE | {"commitment": (1, 0), "status": [off(1), on()]},
        (0, 1),
        ["gensets changed to b: minimum down time"],
    ),
    (
        UNLIKE | {"commitment": (1, 0), "status": [on(), on()], "demand_kw": 10, "charge_limit_kw": 0},
        (0, 1),
        ["gensets changed to b: the load is under their minimum"],
    ),
    (
        UNLIKE | {"commitment": (0, 1), "status": [on(), on()], "firm_kw": 100},
        (1, 0),
        ["gensets changed to a: the spinning reserve is short"],
    ),
    (UNLIKE | {"commitment": (1, 1), "status": [on(), on()], "firm_kw": 999}, (1, 1), []),
    (ALIKE | {"run": True, "status": [off(run_hours=3), off(run_hours=1), off(run_hours=2)]}, (0, 1, 0), []),
    (ALIKE | {"run": True, "status": [off(), off(), on(run_hours=9)]}, (0, 0, 1), []),
    (
        ALIKE | {"run": True, "status": [on(1), off(), off()], "firm_kw": 200},
        (1, 0, 1),
        ["gensets changed to a + c: the spinning reserve is short"],
    ),
    (
        UNLIKE
        | {"commitment": (0, 1), "status": [on(), on()], "added": (True, True), "added_until_s": NOW_S + 1},
        (1, 1),
        [],
    ),
    (
        UNLIKE
        | {"commitment": (0, 1), "status": [on(), on()], "added": (True, True), "added_until_s": NOW_S},
        (0, 1),
        [],
    ),
    (
        UNLIKE | {"commitment": (0, 1), "status": [off(), on()], "added": (True, True), "added_until_s": INF},
        (0, 1),
        [],
    ),
    (
        UNLIKE
        | {"commitment": (0, 1), "status": [on(), on()], "added": (True, True), "added_until_s": INF}
        | {"demand_kw": 10, "charge_limit_kw": 0},
        (0, 1),
        [],
    ),
    (
        UNLIKE | {"commitment": (1, 1), "status": [on(), on()], "demand_kw": 10, "charge_limit_kw": 0},
        (0, 1),
        ["gensets changed to b: the load is under their minimum"],
    ),
    ({"gensets": [{}, {"cost_curve": (1, 0.25, 0)}], "run": True}, (0, 1), []),
    (
        ALIKE | {"commitment": (1, 0, 0), "demand_kw": 10, "charge_limit_kw": 0, "status": [on()] * 3},
        (0, 0, 0),
        ["genset stopped: nothing could take its minimum load"],
    ),
    (UNLIKE | BLIND | {"status": [on(), off()]}, (1, 0), ["genset needed: readings are lost"]),
    (UNLIKE | BLIND | {"commitment": (1, 0)}, (1, 0), ["genset needed: readings are lost"]),
]


@pytest.mark.parametrize(("keys", "run", "overrides"), FLEETS)
def test_which_gensets_run(keys, run, overrides):
    command = guarded(**keys)[1]
    assert (command.gensets_run, list(command.overrides)) == (run, overrides)


def test_the_battery_bridges_while_any_genset_is_on_its_way():
    keys = {"commitment": (1, 1), "status": [starting(), on()], "demand_kw": 70, "soc": 0.1}
    assert guarded(**UNLIKE | keys)[1].loads_shed == (0,)


def test_those_on_the_bus_share_by_rating():
    keys = UNLIKE | {"commitment": (1, 1), "demand_kw": 70, "genset_kw": 70}
    assert guarded(**keys, status=[on(), on()])[1].gensets_kw == pytest.approx((50, 20), abs=0.011)
    assert guarded(**keys, status=[off(), on()])[1].gensets_kw == (0, 40)


def test_a_commitment_that_the_guard_chose_is_remembered_for_ten_minutes():
    state = guarded(**UNLIKE, commitment=(0, 1), status=[on(), on()], firm_kw=100)[2]
    assert (state.added, state.added_until_s) == ((True, False), NOW_S + 600)


@pytest.mark.parametrize(
    ("keys", "forced"),
    [
        ({"floor": 0.6}, True),
        ({"floor": 0.6, "status": [off(1)], "soc": 0.21}, True),
        ({"floor": 0.6} | WANTED, False),
        ({"floor": 0.6} | ON, False),
        ({"floor": 0.6, "forced": True} | ON, True),
        ({"forced": True} | ON, False),
        ({"forced": True} | RUNS, False),
        ({"forced": True, "status": [on(1)]} | WANTED, True),
        ({"forced": True, "status": [starting()]} | WANTED, True),
        ({"forced": True, "gensets_ok": (False,)}, True),
    ],
)
def test_a_run_against_the_request_is_remembered_as_forced(keys, forced):
    assert guarded(**keys)[2].forced is forced


PUMPS = {
    "loads": [Load("p1"), Load("p2", 2), Load("p3", 3, "partly")],
    "loads_kw": [20, 20, 20],
    "tick_s": 36,
}
ALONE = PUMPS | {"gensets_ok": (False,)}
ALL_OFF = PUMPS | RUNS | {"shed": (1, 1, 1), "off_s": [NOW_S - 100] * 3}
CANNOT, BACK = "the units left cannot carry it", "on: there is enough for it again"
TRIPPED = [f"p{n} off: the bus is dead, and is to be black-started" for n in (1, 2, 3)]
DEAD = PUMPS | {"mode": DEAD_BUS, "fast_shedding": False, "battery_ok": False}
FIRST_BACK = {"last_back": (0, 70), "restored_s": NOW_S - 1}


def waited(for_s, until_ago_s):
    """The first load has tripped the bus before."""
    return {"back_offs_s": {0: for_s}, "suspects": {0: (150, NOW_S - until_ago_s)}}


@pytest.mark.parametrize(
    ("keys", "shed", "events", "reasons"),
    [
        (ALONE, (0, 0, 0.5), [f"p3 partly off: {CANNOT}"], [R.NO_POWER, R.LOAD_SHED]),
        (ALONE | {"sun_kw": 10}, (0, 0, 0), [], []),
        (ALONE | {"sun_kw": 10, "loss_kw": 2}, (0, 0, 0.1), [f"p3 partly off: {CANNOT}"], []),
        (
            ALONE | {"discharge_limit_kw": 25},
            (0, 1, 0.75),
            [f"p2 off: {CANNOT}", f"p3 partly off: {CANNOT}"],
            [],
        ),
        (
            ALONE | {"discharge_limit_kw": 40, "loads_kw": [20, 30, 20], "shed_in_order": (2, 1, 0)},
            (0, 1, 1),
            [f"p2 off: {CANNOT}", "p3 off: a load that ranks above it is off"],
            [R.SWITCHGEAR_ORDER],
        ),
        (ALONE | {"battery_ok": False, "discharge_limit_kw": 0}, (0, 0, 0), [], []),
        (
            PUMPS | RUNS | {"rationed": (0, 1, 0)},
            (0, 1, 0),
            ["p2 off: fuel and stored energy are kept for more important loads"],
            [R.FUEL_KEPT],
        ),
        (
            ALONE | {"rationed": (0, 1, 0), "has_fuel": False},
            (0, 1, 0),
            ["p2 off: stored energy is kept for more important loads"],
            [R.ENERGY_KEPT],
        ),
        (ALL_OFF, (0, 1, 1), [f"p1 {BACK}"], [R.WAITS_ITS_TURN]),
        (ALL_OFF | {"battery_ok": False}, (0, 1, 1), [f"p1 {BACK}"], []),
        (ALL_OFF | {"restored_s": NOW_S - 14}, (1, 1, 1), [], []),
        (ALL_OFF | {"restored_s": NOW_S - 15}, (0, 1, 1), [f"p1 {BACK}"], []),
        (ALL_OFF | {"tick_s": 240}, (0, 0, 1), [f"p1 {BACK}", f"p2 {BACK}"], []),
        (ALL_OFF | {"mode": GRID, "battery_ok": False}, (0, 1, 1), [f"p1 {BACK}"], []),
        (ALONE | {"shed": (0, 1, 0), "off_s": [NOW_S - 100] * 3}, (0, 1, 0), [], [R.NO_ROOM_TO_RETURN]),
        (
            ALL_OFF | {"shed": (0, 0, 1), "restoring": True, "fast_shedding": False},
            (0, 0, 0.75),
            [],
            [R.BY_DEGREES],
        ),
        (
            ALL_OFF | {"loads": [Load("p1", min_off_minutes=2), Load("p2", 2), Load("p3", 3)]},
            (1, 0, 1),
            [f"p2 {BACK}"],
            [R.MIN_OFF_TIME],
        ),
        (
            ALL_OFF | waited(120, 0) | {"shed": (1, 0, 0)},
            (1, 1, 1),
            [f"p{n} off: a load that tripped the bus is to be tried again" for n in (2, 3)],
            [R.MAKES_WAY],
        ),
        (ALL_OFF | waited(120, 0), (0, 1, 1), [f"p1 {BACK}"], []),
        (DEAD, (1, 1, 1), TRIPPED, []),
        (DEAD | {"fast_shedding": True}, (0, 1, 1), TRIPPED[1:], []),
    ],
)
def test_which_loads_are_off(keys, shed, events, reasons):
    guard, command, state = guarded(**keys)
    assert command.loads_shed == state.shed == state.reported == shed
    assert command.shed_fraction == pytest.approx(
        1
        - sum(kw * (1 - share) for kw, share in zip(keys["loads_kw"], shed, strict=True))
        / sum(keys["loads_kw"])
    )
    assert guard.events == [(NOW_S, "load", text) for text in events]
    assert set(reasons) <= set(guard.reasons)
    is_short = any(share > least for share, least in zip(shed, keys.get("rationed", (0, 0, 0)), strict=True))
    assert (R.LOAD_SHED in guard.reasons) is (is_short and keys.get("mode") is not GRID)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            ALONE | {"discharge_limit_kw": 25},
            {"off_s": [-INF, NOW_S, -INF], "restoring": False, "last_back": None},
        ),
        (ALL_OFF, {"off_s": [NOW_S - 100] * 3, "restored_s": NOW_S, "last_back": (0, 150)}),
        (
            ALL_OFF | {"shed": (0, 0, 1), "restoring": True, "fast_shedding": False},
            {"last_back": (2, 440), "restoring": True},
        ),
        (ALL_OFF | {"restoring": True, "restored_s": NOW_S}, {"restoring": True}),
        (ALL_OFF | {"restoring": True, "shed": (0, 1, 0)}, {"restoring": False}),
        (ALL_OFF | {"restoring": True, "shed": (0, 0, 0)}, {"restoring": False}),
        (ALL_OFF | {"restoring": True, "shed": (0, 1, 0), "rationed": (0, 1, 0)}, {"restoring": False}),
        (ALL_OFF | {"restoring": True, "status": [starting()]}, {"restoring": True, "shed": (1, 1, 1)}),
        (DEAD, {"restoring": True, "off_s": [NOW_S] * 3, "suspects": {}}),
        (
            DEAD | {"last_back": (1, 70), "restored_s": NOW_S - 240},
            {"suspects": {1: (70, NOW_S + 3600)}, "last_back": None},
        ),
        (DEAD | FIRST_BACK, {"suspects": {0: (70, NOW_S + 120)}}),
        (DEAD | FIRST_BACK | waited(120, 60), {"suspects": {0: (70, NOW_S + 240)}}),
        (DEAD | FIRST_BACK | waited(1920, 60), {"suspects": {0: (70, NOW_S + 3600)}}),
        (DEAD | FIRST_BACK | waited(1920, 3600), {"suspects": {0: (70, NOW_S + 120)}}),
        (DEAD | {"last_back": (1, 70), "restored_s": NOW_S - 241}, {"suspects": {}}),
    ],
)
def test_what_is_remembered_of_the_loads(keys, expected):
    state = guarded(**keys)[2]
    assert {name: getattr(state, name) for name in expected} == expected


def test_a_trip_wants_a_genset_though_the_request_does_not():
    assert guarded(**DEAD | {"battery_ok": True, "loads_kw": [5, 10, 10]})[1].gensets_run == (True,)


def test_with_no_demand_the_share_shed_is_that_of_the_load():
    assert guarded(demand_kw=0, rationed=(1,))[1].shed_fraction == 1
    assert guarded(**PUMPS | {"loads_kw": [0.25, 0.25, 0]}, rationed=(0, 1, 0))[1].shed_fraction == 0.5


def test_what_is_rationed_starts_no_genset():
    assert guarded(**PUMPS)[1].genset_run
    assert not guarded(**PUMPS, rationed=(0, 1, 0))[1].genset_run


HIDDEN = {"limited": True, "sun_kw": 10, "available_kw": 90, "unseen_sun_share": 0}


@pytest.mark.parametrize(
    ("keys", "genset_on", "expected_kw"),
    [
        ({}, True, 10),
        ({}, False, 90),
        ({"shed": (1,)}, False, 10),
        ({"battery": {"takes_setpoint": False}}, True, 90),
        ({"unseen_sun_share": 0.25}, True, 30),
        ({"unseen_sun_share": 1, "sun_kw": 0}, True, 90),
        ({"unseen_sun_share": 1, "sun_kw": 0.5, "demand_kw": 50}, True, 90),
        ({"unseen_sun_share": 1, "sun_kw": 0, "demand_kw": 50}, True, 0),
        ({"probe_s": NOW_S - 19, "tick_s": 1}, True, 10),
        ({"probe_s": NOW_S - 20, "tick_s": 1}, True, 90),
        ({"probe_s": NOW_S - 109, "tick_s": 1}, True, 90),
        ({"probe_s": NOW_S - 110, "tick_s": 1}, True, 10),
        ({"probe_s": NOW_S - 899}, True, 90),
        ({"probe_s": NOW_S - 900}, True, 10),
    ],
)
def test_the_sun_behind_a_limit_counts_just_after_a_probe(keys, genset_on, expected_kw):
    now = decision(**HIDDEN | keys)
    assert firm_sun_kw(now.setup, now.state, now.estimate, genset_on) == expected_kw


@pytest.mark.parametrize(
    ("keys", "room", "begins"),
    [  # To stop the genset, the sun must show its 20 kW and 5% more for a tick.
        ({}, 0.021, False),
        ({"soc": 0.8791}, 0, True),
        ({"soc": 0.87921}, 0.021, False),
        ({"soc": 0.5, "probe_s": NOW_S - 600}, 0, True),
        ({"soc": 0.5, "probe_s": NOW_S - 599}, 0.021, False),
        ({"soc": 0.5, "probe_s": NOW_S - 359}, 0, False),
        ({"soc": 0.5, "status": [on(1439)]}, 0.021, False),
        ({"soc": 0.5, "status": [on(1440)]}, 0, True),
        ({"soc": 0.5, "status": [on(1)], "served_kw": 25}, 0, True),
        ({"served_kw": 10}, 0.0315, False),
        ({"demand_kw": 0.5}, 0.000525, False),
        ({"charge_limit_kw": 5}, 0.005, False),
        ({"tick_s": 3600}, 0.07, False),
        ({"min_kw": 0, "soc": 0.5}, 0, False),
        ({"battery_ok": False}, 0, False),
        ({"unseen_sun_share": 1}, 0, False),
    ],
)
def test_room_is_made_for_a_probe_while_its_answer_matters(keys, room, begins):
    now = decision(**HIDDEN | ON | {"online": True, "soc": 0.9} | keys)
    assert (update_probe(now), now.state.probe_s == NOW_S) == (pytest.approx(room), begins)


def test_the_genset_stops_only_for_sun_that_has_been_seen():
    keys = HIDDEN | ON | {"demand_kw": 70, "soc": 0.8889}
    command = guarded(**keys)[1]
    assert (command.genset_run, command.battery_kw) == (True, pytest.approx(10.03, abs=0.011))
    assert not guarded(**keys, probe_s=NOW_S - 360)[1].genset_run
    assert R.PROBE_ROOM in guarded(**keys | WANTED | {"genset_kw": 90})[0].reasons


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"genset_kw": 70, "soc": 0.0}, ((False,), (0,), 30, (None,))),
        ({"demand_kw": 90}, ((False,), (0,), 50, (None,))),
        (WANTED | {"genset_kw": 90, "soc": 1.0}, ((True,), (90,), -50, (None,))),
        ({"coming": (1,), "genset_kw": 25, "sun_kw": 1}, ((True,), (25,), 4, (None,))),
        (WANTED | {"genset_kw": -5}, ((True,), (0,), 35, (None,))),
    ],
)
def test_with_no_guard_only_the_ratings_hold(keys, expected):
    now = decision(**keys)
    command = Guard(now.setup, now.state, now.gensets).unguarded(now.estimate, now.request)
    assert command == (*expected, (0,), 0, ())


POWERS = st.floats(-100, 100)


@given(st.lists(st.tuples(POWERS, POWERS).map(sorted), min_size=1), POWERS)
def test_no_limit_undoes_an_earlier_one(ranges, asked_kw):
    allowed = Allowed()
    for bounds in ranges:
        before = allowed.low_kw, allowed.high_kw
        allowed.narrow(
            [Limit(limits.BATTERY, lambda _, bounds=bounds: bounds, R.SOC_MAX, (), limits.NEVER)], None
        )
        assert before[0] <= allowed.low_kw <= allowed.nearest(asked_kw)[0] <= allowed.high_kw <= before[1]


def test_a_limit_takes_one_function_and_one_line(monkeypatch):
    def gentle(now):
        return -5, INF

    line = Limit(limits.BATTERY, gentle, R.CHARGER, limits.OFF_GRID, limits.IF_BINDING)
    monkeypatch.setattr(limits, "LIMITS", (*LIMITS, line))
    command = guarded(**RUNS | {"genset_kw": 70})[1]
    assert (command.genset_kw, command.battery_kw, command.overrides) == (35, -5, (R.CHARGER.value,))
