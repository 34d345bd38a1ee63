"""Loads come back after a trip of the bus, and after the battery has run flat."""

import numpy as np
import pytest

from keahole.workflows.run import run_scenario
from scenarios.schema import Scenario
from tests.closed_loop import play, run_lengths, scenario
from tests.small_site import ride, small_site


def surged(tick_s, kw, minutes, hours=1.0):
    """A theatre of 25 kW and a laundry of 35, on a genset of 90 with no battery or relay. The theatre surges."""
    tables = small_site(
        time__hours=hours,
        time__tick_seconds=tick_s,
        loads__theatre={"kw": 25},
        loads__laundry={"kw": 35, "priority": 2},
        genset__rated_kw=90,
        genset__cost_curve=[[0.25, 8], [1.0, 25]],
        genset__running=True,
        protection__fast_shedding=False,
        controller__method="load-following",
        event=[{"kind": "load_step", "unit": "theatre", "after_minutes": 5, "minutes": minutes, "kw": kw}],
    ).model_dump(exclude_unset=True)
    return play(Scenario.model_validate(tables | {"battery": None}))[0].timeseries


def minutes_off(table, name, tick_s):
    return (table[f"load.{name}.unserved_kw"] > 0).sum() * tick_s / 60


@pytest.mark.parametrize("tick_s", [2, 60])
def test_a_critical_load_is_back_within_minutes_of_a_surge(tick_s):
    table = surged(tick_s, 80, 4, hours=0.5)
    assert minutes_off(table, "theatre", tick_s) < 4 + 5
    assert minutes_off(table, "laundry", tick_s) < 4 + 5


def test_a_load_that_keeps_tripping_the_bus_is_tried_ever_more_seldom():
    table = surged(60, 80, None, hours=4)
    waits = [length for dead, length in run_lengths(table.former == "none") if not dead][1:-1]
    assert waits[0] <= 5
    assert waits == sorted(waits)
    assert 55 <= waits[-1] <= 65
    assert minutes_off(table, "laundry", 60) < 30


@pytest.mark.parametrize("tick_s", [2, 60])
def test_a_lesser_load_does_not_keep_the_critical_one_off(tick_s):
    """The theatre comes down from 105 kW to 75, which the genset carries only without the laundry."""
    tables = small_site(
        time__hours=0.5,
        time__tick_seconds=tick_s,
        loads__theatre={"kw": [25, 105, 75, 75, 75, 75, 75, 75, 75, 75], "row_minutes": 3},
        loads__laundry={"kw": 35, "priority": 2},
        genset__rated_kw=90,
        genset__cost_curve=[[0.25, 8], [1.0, 25]],
        genset__running=True,
        protection__fast_shedding=False,
        controller__method="load-following",
    ).model_dump(exclude_unset=True)
    table = play(Scenario.model_validate(tables | {"battery": None}))[0].timeseries
    assert minutes_off(table, "theatre", tick_s) < 3 + 5
    assert sum(dead for dead, _ in run_lengths(table.former == "none")) <= 2


@pytest.mark.parametrize("tick_s", [2, 60])
@pytest.mark.parametrize("kw", [25, [25] * 10])
def test_a_surge_that_was_metered_before_the_trip_is_not_taken_to_last(tick_s, kw):
    """The battery helps the genset through the surge, until it trips."""
    surge = {"kind": "load_step", "after_minutes": 2, "minutes": 5, "kw": 35}
    table = ride(
        time__hours=0.5,
        time__tick_seconds=tick_s,
        loads__theatre={"kw": kw} | ({} if kw == 25 else {"row_minutes": 3}),
        genset__running=True,
        genset__state_minutes=0,
        protection__fast_shedding=False,
        controller__method="load-following",
        event=[surge, {"kind": "battery_trip", "after_minutes": 5}],
    ).timeseries
    assert 0 < minutes_off(table, "theatre", tick_s) < 2 + 5


@pytest.mark.parametrize("soc_min", [0, 0.2])
@pytest.mark.parametrize("shed", ["whole", "partly"])
def test_a_flat_battery_gains_some_charge_before_it_is_given_a_load(shed, soc_min):
    """A slow dawn with passing clouds, and no fuel."""
    sun_kw = np.linspace(0, 14, 48) * np.tile([1, 1, 0.5], 16)
    table = ride(
        time__hours=4,
        loads__ward={"kw": 6, "shed": shed},
        pv__kw=sun_kw.tolist(),
        pv__row_minutes=5,
        battery__soc_start=0,
        battery__soc_min=soc_min,
        battery__standby_kw=1,
        genset__tank_litres=0,
        controller__method="load-following",
    ).timeseries
    is_served = (table.unserved_kw < 6).to_numpy()
    assert is_served[-1]
    assert table.soc.iloc[is_served.argmax() - 1] > 0.01
    assert sum(dead for dead, _ in run_lengths(table.former == "none")) <= 1


def after_a_dead_bus(**keys):
    """NELHA's four pumps, of which only all together make the genset's minimum load, with the battery lost."""
    span = {"time__hours": 0.25, "time__tick_seconds": 15, "controller__method": "load-following"}
    return scenario(events=[{"kind": "battery_trip", "after_minutes": 1}], **span | keys)


@pytest.mark.parametrize(("via", "fast_shedding"), [("direct", True), ("direct", False), ("modbus", True)])
def test_after_any_dead_bus_the_loads_return_in_turn_and_break_no_limit(via, fast_shedding):
    run = run_scenario(after_a_dead_bus(protection__fast_shedding=fast_shedding), via=via, engine="loop")
    assert run.timeseries.genset_kw.round().unique().tolist() == [0, 112, 205, 261, 297]
    assert run.summary["limits_broken"] == []


@pytest.mark.parametrize("fast_shedding", [True, False])
@pytest.mark.parametrize("delay_s", [0, 25, 90])
@pytest.mark.parametrize("tick_s", [5, 60, 180, 300])
def test_that_holds_wherever_in_a_tick_the_genset_joins(tick_s, delay_s, fast_shedding):
    keys = {"genset__start_delay_seconds": delay_s, "protection__fast_shedding": fast_shedding}
    run = play(after_a_dead_bus(time__tick_seconds=tick_s, time__hours=0.25 + 0.25 * (tick_s > 60), **keys))[
        0
    ]
    assert run.timeseries.genset_kw.diff().max() < 297
    assert (run.summary["limits_broken"], run.timeseries.unserved_kw.iloc[-1]) == ([], 0)


def test_a_genset_that_is_left_under_its_minimum_load_afterwards_breaks_it():
    waits = {f"loads__{name}__min_off_minutes": 10 for name in ("booster", "deep seawater 2")}
    assert play(after_a_dead_bus(**waits))[0].summary["limits_broken"] == ["genset minimum load"]


def test_behind_a_relay_a_load_that_is_shed_by_degrees_returns_whole_with_the_genset():
    table = ride(time__hours=0.25, time__tick_seconds=60, event=[{"kind": "battery_trip"}]).timeseries
    assert table.unserved_kw.tolist() == [20] + [0] * 14
