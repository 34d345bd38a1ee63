"""Events that take more than an `[[expect]]` to judge. nelha's ticks are minutes, so a row's number is its minute."""

import numpy as np
import pytest

import keahole
from controller.planning.dp.planner import DpPlanner
from tests.closed_loop import imbalance_kw, play, run_lengths, scenario, told
from tests.one_of_each import CHANNELS, changed


def event(kind, after_minutes, minutes=None, **size):
    return {"kind": kind, "after_minutes": after_minutes, **({"minutes": minutes} if minutes else {}), **size}


def ride(*events, **keys):
    result, commands = play(scenario(events=events, **{"time__hours": 5, **keys}))
    assert imbalance_kw(result.timeseries) < 1e-5
    return result, result.timeseries.reset_index(drop=True), commands


@pytest.mark.parametrize("method", ["dp", "load-following", "cycle-charging"])
@pytest.mark.parametrize("forms_grid", ["when_genset_off", "always"])
def test_a_quiet_night_keeps_every_limit_and_the_reserve(method, forms_grid):
    result, table, commands = ride(controller__method=method, battery__forms_grid=forms_grid, time__hours=8)
    assert result.ok
    assert table.soc.min() >= 0.1 + 297 * 0.25 / 567
    assert table.genset_kw[table.genset_on == 1].min() >= 225
    first = table.genset_on.idxmax()
    assert [command.genset_run for command in commands[first - 2 : first + 1]] == [False, True, True]
    assert all(length >= (60 if on else 30) for on, length in run_lengths(table.genset_on)[1:-1])


def test_the_reserve_rides_out_a_short_genset_trip():
    result, table, _ = ride(
        event("genset_trip", 20, 12),
        battery__soc_start=0.25,
        controller__method="load-following",
        controller__protect_hours=0,
    )
    assert table.genset_on[19] == 1
    assert table.genset_kw[20:33].sum() == 0
    assert result.ok
    assert "genset unavailable" in told(result)


def test_a_long_genset_trip_sheds_whole_pumps_by_priority_and_restores_them():
    result, table, _ = ride(
        event("genset_trip", 0, 200), pv__kw=215, battery__soc_start=0.2, controller__protect_hours=0
    )
    assert set(table.unserved_kw.round(6)) <= {0, 36, 92}
    assert table.unserved_kw[:200].max() == pytest.approx(92)
    assert table.unserved_kw[202:].sum() == 0
    assert table.soc.min() > 0.09
    served = run_lengths(table.unserved_kw.round(6))
    for (before_kw, _), (kw, minutes), (after_kw, _) in zip(served, served[1:], served[2:], strict=False):
        assert minutes >= 15 or not before_kw > kw < after_kw
    assert "load shed" in told(result)


def test_failure_to_start():
    result, table, _ = ride(event("genset_start_failure", 0, 30), battery__soc_start=0.3)
    assert table.genset_on[:31].sum() == 0
    assert table.genset_available[:30].min() == 0
    assert table.genset_on[31:35].max() == 1
    assert table.unserved_kw[32:].sum() == 0
    assert "genset unavailable" in told(result)


def test_a_battery_trip_with_the_genset_off_is_a_blackout_as_long_as_the_start_delay():
    result, table, _ = ride(event("battery_trip", 5, 100), battery__soc_start=0.9, pv__kw=200)
    assert table.former[4:7].tolist() == ["battery", "none", "genset"]
    assert table.unserved_kw[table.unserved_kw > 0].tolist() == pytest.approx([297, 185, 92, 36])
    assert table.battery_kw[5:105].abs().max() == 0
    assert table.genset_kw[8:105].min() >= 225
    assert "the battery is unavailable" in told(result)


@pytest.mark.parametrize("bias", [0.2, -0.2])
def test_a_biased_soc_reading(bias):
    result, _, _ = ride(event("soc_bias", 10, bias=bias), time__hours=8)
    assert "SOC reading jumped" in told(result)
    assert result.ok


def test_a_frozen_soc_reading():
    result, _, _ = ride(event("soc_frozen", 10), time__hours=8)
    assert "SOC reading frozen" in told(result)
    assert result.ok


def test_on_the_grid_and_off_it():
    asked = []

    class Spy:
        def plan(self, problem):
            asked.append(problem.start_s)
            return DpPlanner().plan(problem)

    opened = scenario(
        events=[event("grid_lost", 127), event("grid_restored", 220)],
        grid__present=True,
        battery__soc_standby=0.7,
        time__hours=6,
    )
    result, commands = play(opened, planner=Spy())
    table = result.timeseries.reset_index(drop=True)
    assert result.ok
    assert (
        table.genset_on[:127].sum() == table.genset_on[221:].sum() == 0
    )  # a tick shows that the grid is back
    assert table.genset_on[127:220].max() == 1
    assert (table.soc[126], table.soc.iloc[-1]) == pytest.approx((0.7, 0.7), abs=0.01)
    assert asked[0] == opened.time.start_s + 127 * 60
    assert commands[127].battery_kw != commands[126].battery_kw
    assert np.abs(table.grid_kw[127:220]).max() == 0


def test_pv_is_curtailed_before_the_battery_overfills():
    result, table, _ = ride(pv__kw=600)
    assert 0.899 < table.soc.max() <= 0.9
    assert table.pv_kw.iloc[-1] == pytest.approx(297, abs=1)
    assert "PV curtailed" in told(result)


def test_a_plant_that_differs_from_the_controllers_picture():
    result, table, _ = ride(plant__battery__capacity_kwh=450, plant__battery__efficiency=0.88, time__hours=8)
    resting = (table.genset_on == 0) & (table.index > 0)
    assert table.soc.diff()[resting].to_numpy() == pytest.approx(-297 / 0.88 / 450 / 60)
    assert result.ok
    assert "SOC reading" not in told(result)


def losing(fields, *, stale=False, **keys):
    """A night on which these readings are lost after ten minutes."""
    opened = scenario(time__hours=3, battery__soc_start=0.9, **keys)

    def lose(measurement):
        if measurement.time_s < opened.time.start_s + 600:
            return measurement
        if stale:
            return measurement._replace(age_s={CHANNELS.get(name, (name, None)): 11.0 for name in fields})
        return changed(measurement, **dict.fromkeys(fields))

    return play(opened, lose)


@pytest.mark.parametrize(
    "fields",
    [
        ["soc"],
        ["load_kw", "pv_kw"],
        ["genset_running"],
        ["genset_running", "genset_kw"],
        ["soc", "battery_kw"],
    ],
)
@pytest.mark.parametrize("stale", [False, True])
def test_lost_readings_that_the_rest_can_make_up_cost_little(fields, stale):
    keys = {"controller__method": "cycle-charging"}
    (result, commands), whole = losing(fields, stale=stale, **keys), losing([], **keys)[0]
    assert result.ok
    assert not any(command.genset_run for command in commands[:60])
    assert min(command.battery_kw for command in commands) < -400
    assert result.summary["fuel_litres"] == pytest.approx(whole.summary["fuel_litres"], rel=0.1)
    assert ("readings_lost" if "pv_kw" in fields else "signal_silent") + ": no reading of " in told(result)


def test_a_battery_that_can_be_neither_read_nor_counted_is_not_drawn_on():
    result, commands = losing(["soc", "battery_kw", "load_kw"])
    assert not commands[9].genset_run
    assert all(command.genset_run and command.battery_kw <= 0 for command in commands[11:])
    assert "genset needed: readings are lost" in told(result)
    assert result.ok


def test_a_lost_load_meter_is_made_up_from_the_others():
    opened = scenario(time__hours=3, pv__kw=100)
    assert play(opened, lambda m: m._replace(load_kw=None))[0].summary["cost"] == pytest.approx(
        play(opened)[0].summary["cost"], rel=1e-3
    )


@pytest.mark.parametrize(("on", "battery_kw"), [(False, 500), (True, 500), (True, -500), (None, 0)])
def test_the_guard_has_the_last_word_over_a_users_planner(on, battery_kw):
    class Reckless:
        def plan(self, problem):
            flapping = (np.arange(problem.steps) + round(problem.start_s / 900)) % 2
            return keahole.Plan(
                flapping if on is None else [on] * problem.steps, [battery_kw] * problem.steps
            )

    result, _ = play(scenario(time__hours=6), planner=Reckless())
    assert result.ok
    assert result.timeseries.soc.min() >= 0.1 + 297 * 0.25 / 567
    assert (result.events["kind"] == "override").any() or battery_kw == -500  # flat out is wasteful, but safe
