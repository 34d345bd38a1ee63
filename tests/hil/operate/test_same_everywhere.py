"""The one idea: neither a restart, nor a watcher, nor the workflow changes a command."""

import json
import math
from contextlib import closing, nullcontext, suppress
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from controller.core import Controller
from controller.planning.runner import InlineRunner
from hil.operate.clock import Metronome
from hil.operate.journal import database
from hil.operate.journal.saved_state import FrozenState, StateFreezer, read_state, write_state
from keahole.workflows import operate
from keahole.workflows.assemble import build_controller
from keahole.workflows.run import run_scenario
from keahole.workflows.study.data import open_data
from keahole.workflows.study.options import Options
from keahole.workflows.study.outage import Outage, run_outage
from scenarios.series import open_series
from tests import sweeps
from tests.closed_loop import play, scenario
from tests.hil.operate.bench import LeapClock
from tests.random_sites import random_site, with_fleet
from tests.varied_sites import blinded, varied_site


def recorded(opened, tamper=lambda measurement: measurement, **context):
    """The measurements and the commands of a closed loop that is never restarted."""
    seen = []
    commands = play(opened, lambda one: seen.append(tamper(one)) or seen[-1], **context)[1]
    return seen, commands


def just_started(tables):
    """With no journal, `operate` takes a genset that it finds running to have just started. So the scenario says."""
    for genset in tables["gensets"].values() if "gensets" in tables else [tables["genset"]]:
        genset |= {"state_minutes": 0} if genset["running"] else {}
    return tables


class Recording:
    """Stands for the adapter, and gives the measurements of a recording."""

    def __init__(self, measurements):
        self._by_time = {round(one.time_s): one for one in measurements}
        self.alarms, self.facts, self.writes = {}, {}, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def read(self, time_s):
        return self._by_time[round(time_s)]

    def heed(self, believed):
        pass

    def write(self, command):
        self.writes.append(command)


class PromptRunner(InlineRunner, nullcontext):
    """A planner's process that answers within the cycle."""

    failure = enter_result = None


def operated(monkeypatch, tables, measurements, journal, restarts=()):
    """The commands of `operate`, killed and started again before each of some ticks."""
    clock, devices, commands = LeapClock(), Recording(measurements), []
    tick_s = tables["time"]["tick_seconds"]
    opened = sweeps.opened(tables | {"operate": {"cycle_seconds": 1, "speed": tick_s}})

    class Leaping(Metronome):
        def _start(self):
            super()._start()
            self._start_site_s = measurements[len(commands)].time_s

    step = Controller.step
    with monkeypatch.context() as patch:
        patch.setattr(Controller, "step", lambda self, now: commands.append(step(self, now)) or commands[-1])
        patch.setattr(operate, "Adapter", lambda *_, **__: devices)
        patch.setattr(operate, "ProcessRunner", lambda make, _: PromptRunner(make()))
        patch.setattr(operate, "Metronome", lambda settings: Leaping(settings, clock))
        patch.setattr(operate.Operator, "_leave", lambda self: None)  # as in a kill
        patch.setattr(operate, "timeline", lambda _: "recording")
        patch.setattr(operate, "site_time_s", lambda *_: measurements[len(commands)].time_s)
        for first, end in pairwise([0, *restarts, len(measurements)]):
            with operate.open_operation(opened, journal, lambda event: None, armed=True) as operation:
                operation.operator.run(end - first)
    return commands, devices.writes


@pytest.mark.parametrize("seed", range(14))
def test_no_restart_through_the_journal_changes_a_later_command(shared_data, tmp_path, monkeypatch, seed):
    """Half the restarts fall in ticks with an override, which is where the faults are."""
    tables, rng = varied_site(seed, shared_data, tmp_path), np.random.default_rng(seed)
    opened = sweeps.opened(just_started(tables))
    seen, commands = recorded(opened, lambda one: blinded(one, opened, seed), until_s=math.inf)
    # In the very cycle that loses a reading, a new process rightly waits for its devices to answer.
    blind = [
        blinded(one._replace(soc=1, load_kw=1, gensets_running=1, grid_present=1), opened, seed)
        for one in seen
    ]
    lacks = [one.count(None) + (one.gensets_running != 1) for one in blind]
    free = [tick for tick in range(1, len(seen)) if lacks[tick] <= lacks[tick - 1]]
    troubled = [tick for tick in free if commands[tick - 1].overrides] or free
    restarts = sorted({*rng.choice(free, 4).tolist(), *rng.choice(troubled, 4).tolist()})
    assert operated(monkeypatch, tables, seen, tmp_path / "journal", restarts)[0] == commands


def through_a_journal(db, state):
    write_state(db, 1, FrozenState(0.0, *StateFreezer().freeze(state), {}, 0, True))
    return read_state(db, "", 0.0).controller


@pytest.mark.parametrize("seed", range(100, 114))
def test_a_new_controller_in_every_tick_gives_the_same_commands(shared_data, tmp_path, seed):
    tables = (
        varied_site(seed, shared_data, tmp_path)
        if seed % 4
        else sweeps.short_site(seed, shared_data, tmp_path)
    )
    tables["time"]["tick_seconds"] = max(tables["time"]["tick_seconds"], 60)
    tables["time"]["hours"] = min(tables["time"]["hours"], 10)
    opened = sweeps.opened(tables, forecast="perfect" if seed % 5 == 0 else "persistence")
    seen, commands = recorded(opened, lambda one: blinded(one, opened, seed) if seed % 3 == 0 else one)
    series = open_series(opened)
    old = build_controller(opened, series=series, watched=False)
    with closing(database.open_to_write(tmp_path / "journal")) as db:
        database.insert(db, "runs", database.Run("", True, 1.0, "0", "{}")._asdict())
        for tick, (measurement, command) in enumerate(zip(seen, commands, strict=True)):
            new = Controller(old.site, old.settings, old._runner, old.forecaster, old.context)
            new.load(through_a_journal(db, old.state))
            assert new.step(measurement) == command, tick
            old = new


def test_a_doubt_of_the_soc_outlasts_a_restart_that_takes_minutes(tmp_path, monkeypatch):
    """The reading goes up by 0.2 in minute 5. Keahole is away from minute 10 to minute 13."""
    event = {"kind": "soc_bias", "after_minutes": 5, "bias": 0.2}
    opened = scenario(
        events=[event], controller__method="load-following", time__hours=1, battery__soc_start=0.5
    )
    seen, commands = recorded(opened, until_s=math.inf)
    tables = opened.model_dump(exclude_unset=True) | {"controller": {"method": "load-following"}}
    tables["controller"] |= {"reserve_minutes": opened.controller.reserve_minutes}
    tables["time"]["tick_seconds"] = 60
    operated(monkeypatch, tables, seen[:10], tmp_path / "journal")
    resumed = operated(monkeypatch, tables, seen[13:], tmp_path / "journal")[0]
    assert [one.genset_run for one in resumed] == [one.genset_run for one in commands[13:]]
    assert any(one.genset_run for one in resumed)
    assert all("SOC reading jumped: taking the safer value" in one.overrides for one in resumed)


@pytest.mark.parametrize("seed", range(6))
def test_a_watcher_changes_nothing_but_its_alarms(shared_data, tmp_path, seed):
    tables = sweeps.short_site(seed, shared_data, tmp_path)
    tables["time"]["hours"] = 10
    opened = sweeps.opened(
        tables, **({"method": "sdp"} if seed % 4 == 1 else {}), protect_hours=24 * (seed % 4 > 0)
    )
    seen = recorded(opened)[0]
    watched, unwatched = build_controller(opened, shown_live=True), build_controller(opened, watched=False)
    assert [watched.step(one) for one in seen] == [unwatched.step(one) for one in seen]
    assert watched.endurance
    states = [StateFreezer().freeze(one.state)[0] for one in (watched, unwatched)]
    for state in states:
        del state["alarms"]
        (state["dispatch"]["schedule"] or {}).pop("soc_range", None)
    assert json.dumps(states[0]) == json.dumps(states[1])


class EnoughError(Exception):
    pass


def spied(monkeypatch, job, ticks):
    """The first measurements and commands of whatever controller a job steps."""
    seen, commands, step = [], [], Controller.step

    def spy(self, measurement):
        if len(seen) == ticks:
            raise EnoughError
        seen.append(measurement)
        commands.append(step(self, measurement))
        return commands[-1]

    with monkeypatch.context() as patch, suppress(EnoughError):
        patch.setattr(Controller, "step", spy)
        job()
    return seen, commands


@pytest.mark.parametrize(
    ("seed", "method", "forecast"),
    [
        (1, "load-following", "persistence"),
        (2, "cycle-charging", "perfect"),
        (3, "dp", "persistence"),
        (4, "sdp", "persistence"),
        (8, "sdp", "persistence"),
    ],
)
def test_run_study_and_operate_give_the_same_commands(
    shared_data, tmp_path, monkeypatch, seed, method, forecast
):
    """Ten hours, short of fuel, with starts that end within a tick. The run's span ends beyond all that is foreseen."""
    tables = random_site(seed, shared_data, tmp_path, hours=96, priorities=3)
    tables["time"] |= {"tick_seconds": 300, "start": tables["time"]["start"] + timedelta(days=1), "hours": 72}
    tables["genset"]["start_delay_seconds"] = 100
    tables["tank"] = {"litres": 8 * sweeps.litres_an_hour(tables["genset"], tables["genset"]["rated_kw"] / 3)}
    tables["controller"] |= {"method": method, "forecast": forecast, "protect_hours": 12, "horizon_hours": 12}
    tables = with_fleet(tables, seed) if sweeps.has_fleet(seed) else tables
    opened = sweeps.opened(just_started(tables))
    seen, commands = spied(monkeypatch, lambda: run_scenario(opened, engine="loop"), 120)
    assert any(one.genset_run for one in commands) or any(one.shed_fraction for one in commands)

    (data,), _ = open_data([opened], 72)
    outage = Outage(0, opened.time.start_s, data.excerpt(opened, opened.time.start_s))
    step = Controller.step
    with monkeypatch.context() as patch:  # the study's own plant has the same data, but for rounding
        feed = iter(seen)
        patch.setattr(Controller, "step", lambda self, _: step(self, next(feed)))
        assert spied(monkeypatch, lambda: run_outage(opened, Options(), outage), 120)[1] == commands

    assert operated(monkeypatch, tables, seen, tmp_path / "journal")[0] == commands


def test_on_a_site_no_load_returns_before_a_genset_that_is_due_within_the_cycle(tmp_path, monkeypatch):
    """A start takes half a tick. The plant holds the loads until it is over, and `operate` until it is seen."""
    keys = {
        "genset__start_delay_seconds": 30,
        "controller__method": "load-following",
        "battery__soc_start": 0.1,
    }
    trip = {"kind": "genset_trip", "after_minutes": 0, "minutes": 10}
    opened = scenario(events=[trip], time__hours=0.5, controller__protect_hours=0, **keys)
    seen, commands = recorded(opened, until_s=math.inf)
    tables = opened.model_dump(exclude_unset=True)
    tables["time"]["tick_seconds"] = 60
    decided, written = operated(monkeypatch, tables, seen, tmp_path / "journal")
    assert decided == commands
    assert (seen[10].genset_running, written[10].genset_run) == (False, True)
    assert written[10].loads_shed == written[9].loads_shed != decided[10].loads_shed
    assert written[11:] == decided[11:]
