"""The first seeds of the sweeps over sites of every size and shape. `benchmarks.sweeps` runs the rest."""

import pytest

from controller.guard import guard
from tests import sweeps
from tests.closed_loop import play
from tests.random_sites import random_site


@pytest.mark.parametrize("first", [0, 20])
def test_with_a_perfect_forecast_little_is_wasted(shared_data, tmp_path, first):
    found = {seed: sweeps.waste(seed, shared_data, tmp_path) for seed in range(first, first + 20)}
    found = {seed: wastes for seed, wastes in found.items() if wastes}
    assert len(found) >= 15
    assert {
        seed: one["dp"] for seed, one in found.items() if one["dp"].excess > 0.03 or one["dp"].faults
    } == {}
    assert sum(one["load-following"].excess > 0.15 for one in found.values()) <= 1


@pytest.mark.parametrize("seed", [86, 460])
def test_room_is_made_hours_before_a_minimum_load_needs_it(shared_data, tmp_path, seed):
    """One plan spills sun while it discharges, and the other discharges by a trickle."""
    assert sweeps.waste(seed, shared_data, tmp_path)["dp"].faults == []


def test_with_no_battery_no_plan_needs_a_genset_the_moment_its_down_time_ends(shared_data, tmp_path):
    assert sweeps.waste(1181, shared_data, tmp_path)["dp"].faults == []


def test_the_lesser_loads_cost_the_first_priority_nothing(shared_data, tmp_path):
    lost = [sweeps.critical_load_lost(seed, shared_data, tmp_path) for seed in range(20)]
    assert True not in lost
    assert lost.count(False) >= 10


WIDE_SEEDS = 1001, 1021, 1012, 1131


def test_the_wide_seeds_here_have_every_trait():
    assert set().union(*map(sweeps.traits, WIDE_SEEDS)) == set(sweeps.TRAITS)


@pytest.mark.parametrize("seed", WIDE_SEEDS)
def test_on_a_wide_site_the_first_priority_is_served_and_little_is_wasted(shared_data, tmp_path, seed):
    assert sweeps.critical_load_lost(seed, shared_data, tmp_path) is False
    planned, by_rule = sweeps.waste(seed, shared_data, tmp_path).values()
    assert (planned.faults, planned.excess < 0.05, by_rule.excess < 0.15) == ([], True, True)


@pytest.mark.parametrize("seed", range(6))
def test_with_fuel_to_spare_rationing_changes_nothing(shared_data, tmp_path, seed):
    tables = random_site(seed, shared_data, tmp_path, hours=12, priorities=3)
    tables["tank"] = {"litres": 13 * sweeps.litres_an_hour(tables["genset"], tables["genset"]["rated_kw"])}
    method = ("dp", "load-following", "cycle-charging")[seed % 3]
    rationed, free = (play(sweeps.opened(tables, method=method, protect_hours=hours))[0] for hours in (24, 0))
    assert "kept for more important loads" not in " ".join(rationed.events["text"])
    for figure in ("cost", "unserved_kwh"):
        assert rationed.summary[figure] == free.summary[figure]


def test_faults_cost_no_more_than_they_must(shared_data, tmp_path):
    found = {seed: sweeps.mistakes(seed, shared_data, tmp_path) for seed in range(100)}
    assert {seed: one for seed, one in found.items() if one} == {}


def test_the_judge_of_faults_sees_a_controller_that_is_wrong(shared_data, tmp_path, monkeypatch):
    for run, mistake in ((False, "load lost"), (True, "genset ran")):
        monkeypatch.setattr(guard, "narrow_run", lambda *_, run=run: (run, None))
        assert any(mistake in sweeps.mistakes(seed, shared_data, tmp_path) for seed in range(0, 400, 10))
