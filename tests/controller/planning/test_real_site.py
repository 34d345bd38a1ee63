"""What a real site has, for each method that optimises."""

import time

import numpy as np
import pytest

import keahole
from controller.planning.dp import planner as dp
from controller.planning.milp import planner as milp
from controller.planning.milp.model import fuel_segments
from keahole.workflows.schedule import schedule_scenario
from microgrid.battery import taper_kw
from scenarios.loading import load_scenario
from tests.closed_loop import imbalance_kw, run_lengths, scenario

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning:controller")
each_method = pytest.mark.parametrize("method", ["milp", "milp-pso", "dp"])


def plan(method, **keys):
    """The battery has the MILP's constant efficiency, so that its plan is exact too."""
    keys = {"time__hours": 4, "battery__efficiency": 0.93, "controller__swarm__iterations": 100, **keys}
    result = schedule_scenario(scenario(controller__method=method, **keys))
    assert imbalance_kw(result.timeseries) < 1e-4
    assert result.summary["fallback_plans"] == 0
    return result, result.timeseries


@each_method
def test_minimum_load_timers_and_reserve(method):
    result, table = plan(
        method, time__hours=6, load__kw=150, genset__min_up_minutes=75, genset__min_down_minutes=45
    )
    assert result.ok
    assert table.genset_kw[table.genset_on == 1].min() >= 225 - 1e-4
    assert all(length >= (5 if on else 3) for on, length in run_lengths(table.genset_on)[1:-1])
    assert table.soc.min() >= 0.1 + 150 * 0.25 / 0.93 / 567 - 1e-3
    assert -1e-6 <= result.summary["gap"] < 0.005


@each_method
def test_timers_carry_in_from_before(method):
    _, table = plan(method, battery__soc_start=0.9, genset__running=True, genset__state_minutes=15)
    assert table.genset_on.tolist()[:3] == [1, 1, 1]
    _, table = plan(method, battery__soc_start=0.1, genset__state_minutes=0)
    assert table.genset_on.tolist()[:3] == [0, 0, 1]
    assert table.unserved_kw.tolist()[:3] == pytest.approx([297, 297, 0])


@each_method
def test_a_dearer_start_means_fewer(method):
    free, dear = (plan(method, time__hours=8, genset__start_cost=cost)[0].summary for cost in (0, 1e5))
    assert dear["genset_starts"] == 1 < free["genset_starts"]


@each_method
def test_curtails_when_full_and_sheds_only_what_it_must(method):
    result, table = plan(method, pv__kw=550, battery__soc_start=0.9)
    assert result.ok
    assert result.summary["curtailed_kwh"] == pytest.approx(253 * 4, rel=0.01)
    result, table = plan(method, load__kw=1400, time__hours=0.25, battery__soc_start=0.9)
    assert table.unserved_kw.tolist() == pytest.approx([150])


@each_method
def test_the_end_value_is_soft(method):
    spent, kept = (plan(method, controller__end_value=value)[0].summary["soc_end"] for value in (0, 2))
    assert spent == pytest.approx(0.1 + 297 * 0.25 / 0.93 / 567, abs=0.01)
    assert kept == pytest.approx(0.9, abs=0.01)


@each_method
def test_charge_tapers_near_full(method):
    result, table = plan(method, battery__taper_soc=0.5, controller__end_value=3)
    assert table.soc.max() > 0.88
    allowed_kw = np.array([taper_kw(result.scenario.battery.model, soc) for soc in table.soc])
    assert (-table.battery_kw <= allowed_kw + 1e-4).all()
    assert result.summary["gap"] < 0.01


@each_method
def test_the_tank_is_not_overdrawn(method):
    result, _ = plan(method, genset__tank_litres=150)
    assert 130 < result.summary["fuel_litres"] <= 150 + 1e-6
    # The battery's 264 kWh, and 560 kWh from the tank at the genset's best, leave this much of 1,188.
    assert 364 <= result.summary["unserved_kwh"] < 450


@each_method
@pytest.mark.parametrize("soc", [0.09, 0.0, 0.97])
def test_a_start_outside_the_limits_plans_the_way_back(method, soc):
    """Users of other planners were left with no plan here, or with one from a clamped reading."""
    result, table = plan(method, battery__soc_start=soc)
    stored_kw = np.where(table.battery_kw < 0, table.battery_kw * 0.93, table.battery_kw / 0.93)
    assert table.soc.iloc[0] == pytest.approx(soc - stored_kw[0] * 0.25 / 567)
    assert table.soc.between(0.1, 0.9 + 1e-6).all()
    assert result.summary["unserved_kwh"] == 0


@each_method
def test_no_hidden_end_soc_makes_a_plan_impossible(method):
    result, _ = plan(method, time__hours=0.5, genset__tank_litres=0)
    assert result.ok
    assert result.summary["soc_end"] < 0.4


def test_the_step_setting_is_obeyed():
    rows = {minutes: plan("dp", time__step_minutes=minutes)[1] for minutes in (5, 30)}
    assert [len(table) for table in rows.values()] == [48, 8]
    assert all(length >= 12 for on, length in run_lengths(rows[5].genset_on)[:-1] if on)


def test_table_1():
    _, slopes = fuel_segments(load_scenario("paper-1").site.genset, 0.25)
    printed = [217.3, 231.8, 246.4, 260.9, 275.5, 290.0, 304.6, 319.1, 333.7, 348.2]
    assert slopes * 1200 / 750 / 0.25 == pytest.approx(printed, abs=0.051)


def test_the_cuts_leave_the_optimum_alone():
    tight, paper = (
        plan("milp", controller__mip_formulation=form, controller__mip_gap=0)[0]
        for form in ("tight", "paper")
    )
    assert tight.summary["objective"] == pytest.approx(paper.summary["objective"], rel=1e-4)


@pytest.mark.parametrize("method", ["milp", "milp-pso"])
def test_a_deadline_with_nothing_found_falls_back_to_dp(method):
    result = keahole.schedule("paper-1", method=method, overrides={"controller.deadline_seconds": 1e-6})
    assert result.ok
    assert "so dp planned instead" in result.summary["notes"][0]
    assert result.summary["gap"] < 0.001


def test_a_deadline_keeps_the_best_found():
    overrides = {"controller.deadline_seconds": 4, "controller.swarm.iterations": 100_000}
    result = keahole.schedule("paper-1", overrides=overrides)
    assert result.ok
    assert result.summary["notes"] == ["The deadline passed, so this is the best plan found by then."]


def test_if_dp_fails_too_a_rule_plans(monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("solver broke")

    monkeypatch.setattr(milp, "solve", fail)
    monkeypatch.setattr(dp.DpPlanner, "plan", fail)
    result = keahole.schedule("paper-1", method="milp")
    assert result.ok
    assert "solver broke), so load-following planned instead" in result.summary["notes"][0]


class Hangs:
    def plan(self, problem):
        time.sleep(30)


class TooShort:
    def plan(self, problem):
        return keahole.Plan([True], [0.0])


@pytest.mark.parametrize(
    ("planner", "why"), [(Hangs(), "deadline of 0.1 s"), (TooShort(), "36 finite values")]
)
def test_a_users_planner_cannot_leave_us_without_a_plan(planner, why):
    result = keahole.schedule("paper-1", method=planner, overrides={"controller.deadline_seconds": 0.1})
    assert result.ok
    assert why in result.summary["notes"][0]
