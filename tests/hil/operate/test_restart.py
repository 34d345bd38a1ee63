import sqlite3
from contextlib import closing
from itertools import groupby

import numpy as np
import pytest

from hil.operate.journal.restart import RestartState, read_restart_state
from simulators.plant.inputs import Conditions
from tests.hil.operate.bench import START_S, STEP_S, Bench, Charger, NeverAnswers, make_site
from tests.one_of_each import Orders


def spells_minutes(bench):
    """How long the genset was off, on, off..."""
    return [len(list(spell)) / 2 for _, spell in groupby(flows.genset_on for flows in bench.plant.flows)]


def sunrise_at_ten_minutes(bench):
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "pv_kw", 400.0 * (minutes >= 10))
    return bench


@pytest.mark.parametrize("killed_minutes", [0.5, 20, 61.5, 70])
def test_a_restart_changes_no_command(tmp_path_factory, killed_minutes):
    """Killed while the genset cranks, in its up time, as it stops, and in its down time."""
    whole, broken = (sunrise_at_ten_minutes(Bench(tmp_path_factory.mktemp("j"), soc=0.11)) for _ in range(2))
    whole.run(100)
    broken.run(killed_minutes)
    broken.run(100 - killed_minutes)
    assert spells_minutes(whole)[1] == 60
    assert [command[:5] for command in broken.plant.writes] == [command[:5] for command in whole.plant.writes]


def test_a_start_under_way_is_not_cut_short_though_the_need_has_passed(tmp_path):
    bench = Bench(tmp_path, soc=0.11)
    bench.run(0.5)
    bench.plant.pv_kw = 400.0
    bench.run(3)
    assert all(command.genset_run for command in bench.plant.writes)


def test_without_the_journal_a_running_genset_gets_a_whole_up_time(tmp_path):
    bench = sunrise_at_ten_minutes(Bench(tmp_path, soc=0.11))
    bench.run(21)
    bench.journal.unlink()
    bench.run(80)
    assert spells_minutes(bench)[1] == 80


def test_the_down_time_outlives_a_restart(tmp_path):
    bench = sunrise_at_ten_minutes(Bench(tmp_path, soc=0.11))
    bench.run(70)
    bench.run(40, planner=Charger())
    assert spells_minutes(bench)[2] == pytest.approx(30, abs=0.5)


def test_the_plan_is_followed_while_the_new_planner_warms_up(tmp_path):
    bench = Bench(tmp_path)
    bench.run(70, planner=Charger())
    before = bench.plant.command
    bench.plant.writes.clear()
    bench.run(10, runner=NeverAnswers())
    assert before.battery_kw == pytest.approx(-100, abs=0.5)
    assert {command[:3] for command in bench.plant.writes} == {before[:3]}


def test_a_shed_pump_stays_off_and_still_counts_as_demand(tmp_path):
    bench = Bench(tmp_path, soc=0.1, pv_kw=230.0)
    bench.plant.conditions = Conditions(gensets_tripped={"genset"})
    bench.run(3)
    bench.run(3)
    assert [command.shed_fraction for command in bench.plant.writes] == pytest.approx([1 / 3] * 12)
    assert [kw for (kw,) in bench.query("SELECT demand_kw FROM cycles")] == pytest.approx([300] * 12)


def test_a_pump_that_came_back_by_its_own_timer_is_not_counted_twice(tmp_path):
    bench = Bench(tmp_path, soc=0.1, pv_kw=230.0)
    bench.plant.conditions = Conditions(gensets_tripped={"genset"})
    bench.run(3)
    bench.plant.command = Orders().on(bench.site)
    bench.run(1)
    assert bench.plant.command.shed_fraction == pytest.approx(1 / 3)
    assert bench.query("SELECT max(demand_kw) FROM cycles") == [(pytest.approx(300),)]


def test_what_a_shadow_would_have_done_is_not_taken_as_done(tmp_path):
    bench = Bench(tmp_path, soc=0.1, pv_kw=230.0)
    bench.plant.conditions = Conditions(gensets_tripped={"genset"})
    bench.run(3, armed=False)
    assert bench.query("SELECT min(set_shed_fraction) > 0 FROM cycles") == [(1,)]
    assert read_restart_state(bench.journal, make_site(), "", bench.clock.time(), STEP_S).shed_fraction == 0


def test_the_forecast_gets_its_history_with_the_gap_left_open(tmp_path):
    bench = Bench(tmp_path, load_kw=40.0, pv_kw=30.0)
    bench.run(30)
    bench.clock.sleep(1800)
    bench.plant.load_kw = 60.0
    bench.run(15)
    history = read_restart_state(bench.journal, make_site(), "", bench.clock.time(), STEP_S).history
    assert history.start_s + len(history.renewable_kw) * STEP_S == START_S + 4500
    np.testing.assert_allclose(history.loads_kw.sum(axis=0)[-6:], [np.nan, 40, 40, np.nan, np.nan, 60])


def test_after_a_restart_tomorrow_is_planned_from_yesterday(tmp_path):
    bench = Bench(tmp_path, load_kw=20.0)
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "pv_kw", 100.0 * (120 <= minutes < 240))
    bench.run(24 * 60)
    bench.run(1, planner=Charger())
    assert bench.controller.schedule.pv_available_kw[[2, 12, 22]] == pytest.approx([0, 100, 0], abs=1)


def test_curtailed_pv_is_not_remembered_as_a_dull_day(tmp_path):
    bench = Bench(tmp_path, soc=0.9, load_kw=100.0, pv_kw=500.0)
    bench.run(5)
    assert bench.query("SELECT pv_kw < 200, pv_available_kw FROM cycles")[-1] == (1, None)


def test_another_emulators_hours_are_not_remembered(tmp_path):
    bench = Bench(tmp_path, soc=0.11)
    bench.run(20, timeline="first")
    assert (
        read_restart_state(bench.journal, make_site(), "first", bench.clock.time(), STEP_S).gensets[0].running
    )
    assert (
        read_restart_state(bench.journal, make_site(), "second", bench.clock.time(), STEP_S) == RestartState()
    )


def test_a_start_that_happened_in_the_gap_counts_from_now(tmp_path):
    bench = Bench(tmp_path, soc=0.8, load_kw=250.0)
    bench.run(5)
    bench.plant.command = Orders(genset_run=True).on(bench.site)
    bench.clock.sleep(300)
    bench.run(70)
    assert spells_minutes(bench)[:2] == [5.5, 64.5]


def test_a_black_start_that_ended_while_we_were_away_starts_no_genset(tmp_path):
    bench = Bench(tmp_path, soc=0.8)
    bench.run(1)
    with closing(sqlite3.connect(bench.journal)) as db, db:
        edit = "UPDATE state SET controller = replace(controller, ?1, ?2) WHERE instr(controller, ?1)"
        assert db.execute(edit, ('"restoring": false', '"restoring": true')).rowcount
    bench.clock.sleep(300)
    bench.run(1)
    assert not any(command.genset_run for command in bench.plant.writes)


def test_a_state_that_cannot_be_saved_is_an_alarm_and_stops_no_cycle(tmp_path):
    bench = Bench(tmp_path)
    bench.plant.before_read = lambda _: setattr(bench.controller.state.guard, "added", (object(),))
    bench.run(2)
    assert len(bench.plant.writes) == 4
    assert "state cannot be saved" in bench.writer.failure
