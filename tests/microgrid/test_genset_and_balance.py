import pytest
from hypothesis import given
from hypothesis import strategies as st

from microgrid.balance import GensetOffer, PlantState, balance
from microgrid.fuel import litres_per_hour
from microgrid.step import BatteryState, genset_max_kw
from microgrid.units import Genset
from scenarios.loading import load_scenario
from tests.one_of_each import Orders, demand_kw

SITE = load_scenario("nelha").site
ALWAYS = load_scenario("nelha", {"battery.forms_grid": "always"}).site
HEALTHY, READY = BatteryState(0.5, True, 500, 500), GensetOffer(True, True, 750)


def test_the_papers_fuel_curve():
    assert litres_per_hour(SITE.genset.curve, 750) == pytest.approx(203.39, abs=0.01)
    assert (SITE.genset.best_kw, SITE.genset.best_rate) == pytest.approx((574.4, 321.43), abs=0.05)


@pytest.mark.parametrize("first", [[], [[0, 2]]])
def test_datasheet_litres(first):
    genset = Genset(rated_kw=100, cost_curve=[*first, [0.25, 9], [0.5, 16], [1, 32]], fuel_price=2)
    assert [litres_per_hour(genset.curve, kw) for kw in (0, 25, 50, 75, 100)] == pytest.approx(
        [2, 9, 16, 24, 32]
    )
    assert genset.best_rate == pytest.approx(0.64)


def test_the_last_fuel_limits_the_output():
    assert genset_max_kw(SITE.genset, 1000, 0.25) == 750
    assert litres_per_hour(SITE.genset.curve, genset_max_kw(SITE.genset, 30, 0.25)) == pytest.approx(120)
    assert genset_max_kw(SITE.genset, 0, 0.25) == 0


@pytest.mark.parametrize(
    ("site", "command", "load", "pv", "battery", "expected"),
    [
        (SITE, Orders(False, 0, -400), 300, 100, HEALTHY, (100, 0, 200, 0, "battery")),
        (SITE, Orders(True, 50, -200), 300, 100, HEALTHY, (100, 400, -200, 0, "genset")),
        (ALWAYS, Orders(True, 500, 77), 300, 100, HEALTHY, (100, 500, -300, 0, "battery")),
        (SITE, Orders(True, 0, -200), 900, 0, HEALTHY, (0, 750, 150, 0, "genset")),
        (SITE, Orders(), 300, 550, BatteryState(1, True, 0, 500), (300, 0, 0, 0, "battery")),
        (SITE, Orders(), 700, 100, HEALTHY, (100, 0, 500, 100, "battery")),
        (SITE, Orders(), 300, 550, BatteryState(0.5, False, 0, 0), (0, 0, 0, 300, "none")),
        (SITE, Orders(), 300, 100, BatteryState(0, True, 500, 0), (0, 0, 0, 300, "none")),
        (SITE, Orders(shed_fraction=0.01), 297, 0, HEALTHY, (0, 0, 261, 36, "battery")),
    ],
)
def test_who_takes_the_residual(site, command, load, pv, battery, expected):
    flows = balance(site, command.on(site), PlantState(demand_kw(site, load), [pv], battery, [READY]))
    assert (flows.renewable_kw, flows.genset_kw, flows.battery_kw, flows.unserved_kw) == pytest.approx(
        expected[:4]
    )
    assert flows.former == expected[4]


KW = st.floats(0, 2000)


@given(
    st.sampled_from([SITE, ALWAYS]),
    st.booleans(),
    KW,
    st.floats(-2000, 2000),
    st.none() | KW,
    st.floats(0, 1),
    KW,
    KW,
    st.floats(0, 500),
    st.floats(0, 500),
    st.booleans(),
    st.floats(0, 5),
)
def test_any_command_balances_within_the_ratings(
    site, run, genset_kw, battery_kw, limit, shed, load, pv, charge, discharge, grid, loss
):
    command = Orders(run, genset_kw, battery_kw, limit, shed)
    battery = BatteryState(0.5, True, charge, discharge)
    f = balance(
        site, command.on(site), PlantState(demand_kw(site, load), [pv], battery, [READY], None, grid), loss
    )
    assert f.renewable_kw + f.genset_kw + f.battery_kw + f.grid_kw + f.unserved_kw == pytest.approx(
        load + f.loss_kw, abs=1e-5
    )
    assert -1e-6 <= f.renewable_kw <= pv
    assert 0 <= f.genset_kw <= 750 * run
    assert -charge <= f.battery_kw <= discharge
    assert 0 <= f.unserved_kw <= load + 1e-9
