"""No command drives a genset backwards or under its minimum load, whatever the map."""

from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.rounding import renewable_limits_kw
from keahole.workflows.assemble import build_controller
from microgrid.units import Renewable
from scenarios.loading import load_scenario
from tests.hil.devices.house import ESS, GENSET, house, running
from tests.hil.devices.mock import (
    BMS,
    VE_BUS,
    Mock,
    battery_inverter,
    comap,
    deep_sea,
    meter,
    pv_inverter,
    victron,
    words32,
)

OWN_ESS = {"unit": VE_BUS, "map": Path(__file__).parents[1] / "maps" / "released" / "victron-gx-ess.toml"}


def input_w(mock):
    return sum(mock.signed(VE_BUS, address) for address in (37, 40, 41))


@pytest.mark.parametrize("ess", [ESS, OWN_ESS], ids=["shipped", "a user's copy"])
@pytest.mark.parametrize("pv", ["ac_pv_w", "dc_pv_w"])
def test_a_victron_with_a_full_battery_and_spare_sun_still_draws_the_gensets_minimum(ess, pv):
    units = victron(ac_in_w=6000, soc=96, **{pv: 14_100}) | {10: deep_sea(power_w=6000, on_bus=True)}
    units[BMS] = {305: [560, 0, 0, 2000]}  # it may not charge
    with Mock(units) as mock, running(mock, house(), battery=ess, pv=ess, meter=ess, genset=GENSET) as site:
        site.cycle(3, genset_run=True, genset_kw=6.0, pv_limit_kw=0.0)
        assert input_w(mock) == 6000
        assert {word for write in mock.writes if write.address in (37, 40, 41) for word in write.words} == {
            2000
        }


@pytest.mark.parametrize(
    ("source", "run", "expected_w"),
    [(1, False, -9000), (240, False, 0), (240, True, 6000)],
    ids=["on the grid", "in an island", "a genset on its way"],
)
def test_a_victron_is_asked_to_export_only_on_the_grid(source, run, expected_w):
    with (
        Mock(victron(source=source) | {10: deep_sea()}) as mock,
        running(mock, house(), battery=ESS, grid=ESS, genset=GENSET) as site,
    ):
        site.cycle(2, genset_run=run, battery_kw=15.0)
        assert input_w(mock) == expected_w


def test_the_controller_stops_a_genset_that_it_finds_running_beside_a_full_victron_at_noon():
    small = {"load.scale": 0.02, "pv.rated_kw": 20, "battery.rated_kw": 20, "battery.capacity_kwh": 30}
    small |= {"genset.rated_kw": 30, "genset.min_kw": 6, "genset.min_up_minutes": 60}
    scenario = load_scenario("nelha", small | {"controller.method": "load-following"})
    units = victron(ac_in_w=6000, soc=96, dc_pv_w=14_100) | {10: deep_sea(power_w=6000, on_bus=True)}
    with (
        Mock(units) as mock,
        running(mock, scenario.site, battery=ESS, pv=ESS, meter=ESS, genset=GENSET) as site,
    ):
        controller = build_controller(scenario, live=True, tick_s=1, **site.adapter.facts)
        for second in range(3):
            command = controller.step(site.adapter.read(scenario.time.start_s + second))
            site.adapter.write(command)
    assert (command.genset_run, command.renewables_limit_kw) == (False, (None,))
    told = [event.text for event in controller.drain_events()]
    assert [text for text in told if "backwards" in text or "curtailed" in text] == [
        "genset off: renewables that cannot be limited would drive it backwards"
    ]
    assert (mock.written_to(4104), input_w(mock)) == ([(35733, 29802)], 0)


@pytest.mark.parametrize(
    ("pv", "unlimited"),
    [
        ({"pv": 2}, []),
        ({}, [0]),
        ({"pv": ESS}, [0]),
        ({"pv": {"unit": 2, "override": {"setpoint_pct": ""}}}, [0]),
    ],
)
def test_the_controller_is_told_which_renewables_take_no_limit(pv, unlimited):
    with Mock({}) as mock, running(mock, house(), battery=1, **pv) as site:
        assert site.adapter.facts["unlimited"] == unlimited


def test_what_a_renewable_with_no_limit_gives_comes_off_the_others_limits():
    site = replace(house(), renewables=(Renewable("roof", 40), Renewable("field", 40)))
    assert renewable_limits_kw(site, 30, [20, 20], unlimited=[0])[1] == 10
    assert renewable_limits_kw(site, 10, [20, 20], unlimited=[0])[1] == 0


def sunspec_site(mock):
    return running(mock, house(), battery=1, pv=2, meter=3, genset=GENSET)


def plant(load_kw, pv_kw, genset_kw, soc=60, limits=True):
    return {
        1: battery_inverter(power_w=1000 * (load_kw - pv_kw - genset_kw), soc=soc),
        2: pv_inverter(power_w=1000 * pv_kw, limits=limits),
        3: meter(1000 * load_kw),
        10: deep_sea(power_w=1000 * genset_kw, on_bus=True),
    }


def setpoint_kw(mock):
    return mock.signed(1, battery_inverter().at["704.WSet"] + 1) / 1000


@pytest.mark.parametrize(
    ("inverter", "soc", "expected_kw"),
    [("ignores", 60, -14), ("has no limit", 60, -14), ("refuses", 60, -14), ("has no limit", 96, -8)],
)
def test_the_battery_takes_what_a_limit_that_is_not_applied_leaves_over(inverter, soc, expected_kw):
    units = plant(load_kw=6, pv_kw=14, genset_kw=6, soc=soc, limits=inverter != "has no limit")
    with (
        Mock(units, lambda write: 3 * (inverter == "refuses" and write.unit == 2)) as mock,
        sunspec_site(mock) as site,
    ):
        site.cycle(12, genset_run=True, genset_kw=6.0, pv_limit_kw=0.0)
        assert setpoint_kw(mock) == expected_kw
        assert f"given {expected_kw} kW in place of 0" in site.alarms["genset_minimum_load"]


@settings(max_examples=25)
@given(st.integers(0, 15), st.integers(0, 14), st.integers(-20, 20), st.booleans(), st.integers(0, 20))
def test_any_command_leaves_the_genset_its_minimum_and_a_safe_one_is_written_as_it_is(
    load_kw, pv_kw, battery_kw, limits, limit_kw
):
    with Mock(plant(load_kw, pv_kw, genset_kw=6, limits=limits)) as mock, sunspec_site(mock) as site:
        site.cycle(genset_run=True, battery_kw=float(battery_kw), pv_limit_kw=float(limit_kw))
        net_kw = load_kw - (min(pv_kw, limit_kw) if limits else pv_kw)
        assert setpoint_kw(mock) == min(battery_kw, net_kw - 6)


def test_a_genset_that_is_stopping_is_unloaded_and_no_more():
    with Mock(plant(load_kw=6, pv_kw=0, genset_kw=6)) as mock, sunspec_site(mock) as site:
        site.cycle(genset_run=False, battery_kw=15.0)
        assert setpoint_kw(mock) == 6


def test_a_genset_with_a_setpoint_is_not_set_under_its_minimum():
    loaded = {("input", 0): [0x4B47, 6000, 0, 2, 0, 0, 0, 5000, 0, 0], ("coil", 0): [1], 100: [0] * 6}
    genset = {"unit": 10, "driver": "example-genset"}
    with (
        Mock(plant(load_kw=6, pv_kw=0, genset_kw=6) | {10: loaded}) as mock,
        running(mock, house(forms_grid="always"), battery=1, pv=2, meter=3, genset=genset) as site,
    ):
        site.cycle(genset_run=True, genset_kw=1.0, battery_kw=5.0)
        assert mock.written_to(100) == [(6000, 0)]


@pytest.mark.parametrize(
    ("driver", "registers"),
    [("gencomm", deep_sea(on_bus=True) | {1536: words32(-8000)}), ("comap-intelilite-4", comap(power_kw=-8))],
)
def test_reverse_power_has_an_alarm_of_its_own_and_shows_that_the_genset_is_on_the_bus(driver, registers):
    with Mock({10: registers}) as mock, running(mock, house(), genset={"unit": 10, "driver": driver}) as site:
        assert site.cycle(genset_run=True).genset_running is True
        assert "takes 8 kW from the bus" in site.alarms["genset_reverse_power"]
        assert "genset_implausible" not in site.alarms
