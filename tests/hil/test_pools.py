"""Several devices run as one unit."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.adapter.sharing import Inverter, PooledBattery, share_limit, share_power
from hil.emulator.device import NO_SUCH_UNIT, RefusalError
from hil.probe import probe_site
from simulators.plant.inputs import Conditions
from tests.hil.rig import CHARGE, make_site
from tests.one_of_each import Orders

AT = {"host": "127.0.0.1", "unit": 1}
POOLS = {"pv": [AT] * 10, "battery": [AT | {"rated_kw": 300, "capacity_kwh": 367}, AT], "meter": [AT] * 3}
LIMIT = Orders(pv_limit_kw=60.0)


def without(plant, role, *numbers):
    """Have these devices of a pool vanish from behind their gateway, which says so with no wait."""
    for number in numbers:
        unit = getattr(plant.devices, role)[number - 1].unit
        plant.emulated.devices[unit].take_request = no_such_unit


def no_such_unit():
    raise RefusalError(NO_SUCH_UNIT)


def test_readings_add_up_and_each_command_is_met(rig):
    plant = rig(settings=POOLS).connect()
    seen = plant.cycle(Orders(True, 0.0, -200.0, 60.0), times=8)
    assert (seen.load_kw, seen.renewable_kw, seen.battery_kw) == pytest.approx((297, 60, -200))
    assert (seen.soc, seen.charge_limit_kw) == pytest.approx((plant.truth.soc, 500), abs=1e-4)
    assert (plant.adapter.alarms, probe_site(plant.site, plant.devices).passed) == ({}, True)


def test_unarmed_nothing_is_written_to_any_of_them(rig):
    gx = AT | {"driver": "victron-gx"}
    plant = rig(settings=POOLS | {"genset": AT | {"driver": "deif-agc-150", "starter": gx}}).connect(
        armed=False
    )
    plant.cycle(Orders(True, 300.0, -100.0, 60.0, 0.5), times=12)
    plant.adapter.fail_safe()
    probe_site(plant.site, plant.devices, dumps=True)
    assert plant.emulated.write_count == 0


def test_a_silent_inverter_is_worked_out_and_the_others_make_room_for_it(rig):
    plant = rig(settings=POOLS).connect()
    plant.cycle(Orders())
    without(plant, "pv", 3)
    seen = plant.cycle(Orders(pv_limit_kw=90.0), times=8)
    assert (seen.renewable_kw, plant.flows.renewable_kw, seen.age_s) == (pytest.approx(90, abs=0.1),) * 2 + (
        None,
    )
    assert set(plant.adapter.alarms) == {"pv.3_offline"}


def test_a_silent_meter_is_worked_out_and_is_never_taken_for_zero(rig):
    plant = rig(settings=POOLS).connect()
    without(plant, "meter", 2)
    assert plant.cycle(times=2).load_kw == pytest.approx(297)
    plant.conditions = Conditions(grid_present=True)
    assert plant.cycle(times=2).load_kw is None


def test_with_a_meter_silent_too_an_inverter_is_taken_to_do_as_its_neighbours(rig):
    plant = rig(settings=POOLS).connect()
    without(plant, "meter", 1)
    without(plant, "pv", 1, 2)
    seen = plant.cycle(Orders())
    assert (seen.renewable_kw, seen.load_kw) == pytest.approx((120, 297))


def test_a_silent_battery_loses_only_its_share(rig):
    plant = rig(settings=POOLS).connect()
    plant.cycle(times=2)
    without(plant, "battery", 2)
    for _ in range(40):  # past the end of its timer
        seen = plant.cycle()
    assert (seen.battery_available, seen.charge_limit_kw, seen.age_s) == (True, pytest.approx(300), None)
    assert (seen.battery_kw, plant.flows.battery_kw) == pytest.approx((-200, -200), abs=0.1)
    assert set(plant.adapter.alarms) == {"battery.2_offline"}
    plant.adapter.fail_safe()
    assert [name for name in plant.adapter.alarms if "safe" in name] == ["battery.2_not_left_safe"]


def test_a_battery_in_local_mode_or_with_the_wrong_sign_leaves_the_work_to_the_other(rig):
    for fault, alarm in (("local_mode", "battery.2_local_mode"), ("inverted_sign", "battery_wrong_sign")):
        plant = rig((fault, ("battery", 2), 0), settings=POOLS).connect()
        plant.cycles_until(alarm)
        seen = plant.cycle(times=12)
        assert (seen.battery_available, seen.battery_kw, set(plant.adapter.alarms)) == (True, -200, {alarm})


def test_the_inverter_that_ignores_its_limit_is_named(rig):
    plant = rig(("acknowledge_and_ignore", ("pv", 4), 2), settings=POOLS).connect()
    plant.cycle(Orders(pv_limit_kw=119.0), times=2)
    plant.cycles_until("pv.4_not_following", LIMIT)
    assert {name.split("_")[0] for name in plant.adapter.alarms} == {"pv.4"}


def test_batteries_that_start_apart_are_levelled(rig):
    plant = rig(site=make_site(battery={"soc_start": 0.4}), settings=POOLS, tick_s=120).connect()
    offsets = plant.emulated.batteries.soc_offsets
    offsets[:] = 0.2 * 200 / 567, -0.2 * 367 / 567
    while plant.cycle(CHARGE).soc < 0.88:
        assert plant.flows.battery_kw == pytest.approx(-200, abs=0.01)
    assert abs(offsets[0] - offsets[1]) < 0.02


def test_what_a_shaded_inverter_cannot_use_goes_to_the_others():
    suns_kw, limits_kw = [10, 60, 25], [None] * 3
    for asked_kw, expected_kw in (
        (60, [10, 100 / 3, 50 / 3]),
        (80, [10, 140 / 3, 70 / 3]),
        (200, suns_kw),
        (6, [2.4, 2.4, 1.2]),
    ):
        for _ in range(3):
            given_kw = [
                sun if kw is None else min(sun, kw) for sun, kw in zip(suns_kw, limits_kw, strict=True)
            ]
            limits_kw = share_limit(asked_kw, [*map(Inverter, [60, 60, 30], given_kw, limits_kw)])
        assert list(map(min, suns_kw, limits_kw)) == pytest.approx(expected_kw)


kilowatts = st.floats(0, 100)


@given(
    st.floats(0, 500),
    st.lists(st.tuples(st.floats(1, 100), st.floats(0, 1), st.none() | kilowatts), min_size=1, max_size=5),
)
def test_limits_add_up_to_what_is_asked_with_at_most_the_headroom_more(asked_kw, units):
    inverters = [Inverter(rated_kw, rated_kw * share, limit_kw) for rated_kw, share, limit_kw in units]
    limits_kw, rated_kw = share_limit(asked_kw, inverters), sum(one.rated_kw for one in inverters)
    assert min(asked_kw, rated_kw) - 1e-6 <= sum(limits_kw) <= asked_kw + 0.02 * rated_kw + 1e-6
    assert all(0 <= kw <= one.rated_kw + 1e-9 for kw, one in zip(limits_kw, inverters, strict=True))


@given(
    st.floats(-400, 400),
    st.lists(
        st.builds(PooledBattery, st.floats(1, 500), st.floats(0, 1), kilowatts, kilowatts),
        min_size=1,
        max_size=4,
    ),
)
def test_batteries_give_what_is_asked_as_far_as_their_limits_go(asked_kw, stores):
    parts_kw = share_power(asked_kw, stores, 0.1, 0.9)
    low_kw, high_kw = (
        -sum(one.charge_limit_kw for one in stores),
        sum(one.discharge_limit_kw for one in stores),
    )
    assert sum(parts_kw) == pytest.approx(min(max(asked_kw, low_kw), high_kw), abs=1e-3)
    assert all(
        -one.charge_limit_kw <= kw <= one.discharge_limit_kw for kw, one in zip(parts_kw, stores, strict=True)
    )
