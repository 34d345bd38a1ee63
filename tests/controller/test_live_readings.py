"""What a site's readings do that a simulated plant's do not: lag, flicker and contradict each other."""

import math

import pytest

from keahole.workflows.assemble import build_controller
from tests.closed_loop import play, scenario
from tests.one_of_each import changed, reading

NIGHT = reading(scenario().site)


def live(**keys):
    return build_controller(
        scenario(controller__method="load-following", **keys), tick_s=1, until_s=math.inf, live=True
    )


@pytest.mark.parametrize("lag_ticks", [0, 1, 2, 10, 10_000])
@pytest.mark.parametrize(("keys", "needed"), [({"load__kw": 297}, 17 / 297), ({}, 36 / 297)])
def test_shedding_that_shows_late_or_never_does_not_run_away(lag_ticks, keys, needed):
    controller, asked = live(controller__protect_hours=0, **keys), [0.0] * (lag_ticks + 1)
    for tick in range(60):
        kw = 297 * (1 - asked[-1 - lag_ticks])
        now = changed(
            reading(controller.site),
            time_s=tick,
            load_kw=kw,
            battery_kw=kw,
            genset_available=False,
            discharge_limit_kw=280,
        )
        asked.append(controller.step(now).shed_fraction)
    assert asked[-60:] == pytest.approx([needed] * 60, abs=1e-3)


def test_an_impossible_load_is_missing_and_not_zero():
    controller = live()
    controller.step(changed(NIGHT, load_kw=None, pv_kw=120, battery_kw=-177))
    assert (controller.estimate.demand_kw, "load" in controller.estimate.missing) == (297, True)


def test_the_genset_stops_for_a_steady_grid_and_not_for_a_flicker():
    controller, running = live(), changed(NIGHT, genset_running=True, genset_kw=297, battery_kw=0, soc=0.2)
    grid = [False, True, False] + [True] * 31
    readings = [
        changed(running, genset_kw=150, grid_present=True) if now else changed(running, grid_present=False)
        for now in grid
    ]
    runs = [controller.step(changed(now, time_s=tick)).genset_run for tick, now in enumerate(readings)]
    assert runs == [True] * 33 + [False]


def test_a_cool_down_is_not_taken_for_a_start_by_hand():
    controller, sunny = live(), changed(NIGHT, pv_kw=400, battery_kw=-103, genset_running=True)
    controller.take_over([(True, None)])
    assert not any(controller.step(changed(sunny, time_s=tick)).genset_run for tick in range(500))


def test_a_genset_found_running_is_kept_for_its_up_time():
    controller, sunny = live(), changed(NIGHT, pv_kw=400, battery_kw=-103, genset_running=True)
    assert controller.step(sunny).genset_run
    assert not controller.step(changed(sunny, time_s=3600)).genset_run


def test_a_light_load_leaves_room_for_the_minimum_load():
    result, _ = play(scenario(controller__method="cycle-charging", load__kw=150, battery__soc_start=0.2))
    assert result.ok
    assert result.summary["genset_starts"] > 1
