"""What a live site knows of its fuel and its loads: what it is told, and what it keeps through a restart."""

import json
import math
from contextlib import closing
from dataclasses import replace
from datetime import UTC
from http.client import HTTPConnection

import pytest

from hil.operate.journal.notices import Notice, post
from hil.operate.journal.restart import read_restart_state
from keahole.status.server import StatusServer
from keahole.status.watch import Watch
from microgrid.units import Load, Tank
from simulators.plant.inputs import Conditions
from tests.hil.operate.bench import START_S, STEP_S, Bench
from tests.waiting import wait_for

NO_GAUGE = Tank(litres=2000, capacity_litres=4000, gauge_steps=0)


def tell(bench, minutes, **said):
    """Post a notice in the middle of a life, and hold the cycle until the journal's thread has it."""

    def before_read(now):
        if now == minutes:
            wait_for(lambda: bench.journal.exists() and bench.query("PRAGMA user_version") == [(3,)])
            post(bench.journal, "", Notice(bench.clock.time(), **said))
            wait_for(lambda: bench.writer._notices)

    bench.plant.before_read = before_read


def test_a_restart_forgets_neither_the_count_nor_the_ration_nor_the_alarms(tmp_path_factory):
    whole, broken = (Bench(tmp_path_factory.mktemp("j"), soc=0.2, tank=NO_GAUGE) for _ in range(2))
    whole.run(540)
    for minutes in (180, 300, 60):
        broken.run(minutes)
    one, other = whole.recorder.snapshot, broken.recorder.snapshot
    assert one.command.loads_shed == other.command.loads_shed == (0, 1)
    assert other.values["tank_litres"] == pytest.approx(broken.plant.tank_litres, abs=3)
    assert other.values["tank_litres"] < 1700
    assert other.endurance.expected_hours[1] == pytest.approx(one.endurance.expected_hours[1], rel=0.03)
    assert other.alarms["load_shed"].since_s == pytest.approx(one.alarms["load_shed"].since_s, abs=STEP_S)
    assert other.alarms["load_shed"].since_s < START_S + 450 * 60
    assert broken.told("load") == whole.told("load")


def test_a_level_that_is_changed_in_the_site_file_wins_over_the_count(tmp_path):
    bench = Bench(tmp_path, soc=0.11, tank=NO_GAUGE)
    bench.run(30)
    refilled = replace(bench.site, tank=replace(NO_GAUGE, litres=3500))
    same, changed = (
        read_restart_state(bench.journal, site, "", bench.clock.time(), STEP_S)
        for site in (bench.site, refilled)
    )
    assert (same.tank_litres, changed.tank_litres) == (pytest.approx(bench.plant.tank_litres, abs=2), None)


def test_a_least_off_time_outlives_a_restart(tmp_path):
    loads = Load("deep", constant_kw=200), Load("surface", priority=2, constant_kw=100, min_off_minutes=40)
    bench = Bench(tmp_path, soc=0.1, pv_kw=230.0, loads=loads)
    bench.plant.conditions = Conditions(gensets_tripped={"genset"})
    bench.run(15)
    bench.plant.conditions = Conditions()
    bench.run(10)
    bench.run(30)
    assert sum(command.loads_shed[1] for command in bench.plant.writes) == 80


def test_relief_that_is_told_lifts_the_ration_and_is_remembered(tmp_path):
    bench = Bench(tmp_path, soc=0.2, tank=replace(NO_GAUGE, litres=900))
    tell(bench, 10, relief_s=START_S + 4 * 3600)
    bench.run(20)
    assert [bench.plant.writes[tick].loads_shed for tick in (15, -1)] == [(0, 1), (0, 0)]
    assert bench.told("notice") == ["relief is due in 3.8 h"]
    tell(bench, math.inf)
    bench.run(5)
    assert (bench.recorder.snapshot.relief_s, bench.plant.command.loads_shed) == (START_S + 4 * 3600, (0, 0))
    tell(bench, 30, relief_s=0.0)
    bench.run(10)
    assert (bench.recorder.snapshot.relief_s, bench.plant.command.loads_shed) == (None, (0, 1))


def test_a_level_is_taken_up_whether_it_is_told_while_running_or_not(tmp_path):
    bench = Bench(tmp_path, soc=0.8, tank=NO_GAUGE)
    tell(bench, 2, tank_litres=3000)
    bench.run(4)
    assert bench.recorder.snapshot.values["tank_litres"] == 3000
    post(bench.journal, "", Notice(bench.clock.time(), tank_litres=3900))
    bench.run(1)
    assert bench.recorder.snapshot.values["tank_litres"] == 3900


def test_each_load_has_its_own_history_after_a_restart(tmp_path):
    loads = Load("theatre"), Load("kitchen", priority=2)
    bench = Bench(tmp_path, loads=loads)
    bench.plant.loads_kw = [40.0, 90.0]
    bench.run(30)
    history = read_restart_state(bench.journal, bench.site, "", bench.clock.time(), STEP_S).history
    assert history.loads_kw[:, -2:].tolist() == [[40, 40], [90, 90]]


@pytest.mark.parametrize("steps", [0, None])
def test_the_time_left_follows_a_fall_in_the_tank_at_once(tmp_path, steps):
    """With no gauge the operator tells of it. The battery then holds the first priority for about an hour."""
    bench, answers = Bench(tmp_path, tank=Tank(3900, 4000, gauge_steps=steps)), []
    tell(bench, 5, **({"tank_litres": 140} if steps == 0 else {}))
    told = bench.plant.before_read

    def before_read(minutes):
        told(minutes)
        if minutes == 5:
            bench.plant._plant.power_house.fuel_litres = 140
        if minutes in (5, 5.5):  # as the cycle before left it
            watch = Watch("site", "dp", True, bench.site, UTC, 60, lambda: bench.recorder.snapshot)
            with StatusServer(watch, 0) as server, closing(HTTPConnection(*server.server_address)) as client:
                client.request("GET", "/health/supply")
                answer = client.getresponse()
                answers.append((answer.status, json.load(answer)))

    bench.plant.before_read = before_read
    bench.run(6)
    (before, long), (after, short) = answers
    assert (before, after, short["severity"]) == (200, 503, "urgent")
    assert long["endurance_hours"]["1"]["expected"] > 24
    assert short["endurance_hours"]["1"]["expected"] == pytest.approx(3.3, abs=0.4)


@pytest.mark.parametrize("edited", [False, True])
def test_a_level_that_is_told_outranks_a_stuck_gauge_through_a_restart(tmp_path, edited):
    bench = Bench(tmp_path, soc=0.9, tank=Tank(200, 4000))
    tell(bench, 2, tank_litres=1500)
    bench.run(4)
    bench.run(2, **({"scenario": '{"name": "edited"}'} if edited else {}))
    assert bench.recorder.snapshot.values["tank_litres"] == 1500
    bench.plant._plant.power_house.fuel_litres = 1200
    bench.run(1)
    assert bench.recorder.snapshot.values["tank_litres"] == 1200
