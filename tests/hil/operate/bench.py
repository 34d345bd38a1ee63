"""The real controller and journal on a simulated plant, with a clock that leaps instead of sleeping."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

from controller.context import Context
from controller.core import Controller
from controller.forecast.forecaster import Forecaster
from controller.planning.problem import Plan
from controller.planning.runner import InlineRunner
from controller.settings import ControllerSettings
from hil.operate.clock import Metronome
from hil.operate.config import Operate
from hil.operate.journal.database import Run
from hil.operate.journal.restart import read_restart_state
from hil.operate.journal.rows import CycleColumns
from hil.operate.journal.writer import JournalWriter
from hil.operate.loop import Operator
from hil.operate.recorder import Recorder
from microgrid.units import Battery, Genset
from simulators.plant import plant
from simulators.plant.inputs import Conditions
from tests.one_of_each import Orders, changed, demand_kw, pump, site_of

START_S = datetime(2024, 6, 1, tzinfo=UTC).timestamp()
TICK_S, STEP_S = 30.0, 900.0


def make_site(soc=0.5):
    return site_of(
        Battery(capacity_kwh=567, rated_kw=500, soc_min=0.1, soc_max=0.9, soc_start=soc),
        Genset(
            rated_kw=750,
            min_kw=225,
            cost_curve=(32000, 210, 0.097),
            fuel_price=1200,
            start_delay_seconds=60,
            min_up_minutes=60,
            min_down_minutes=30,
        ),
        600,
        (pump(name="deep", kw=200), pump(name="surface", kw=100, priority=2)),
    )


class LeapClock:
    def __init__(self):
        self.now_s, self.wall_offset_s = 0.0, START_S

    def monotonic(self):
        return self.now_s

    def time(self):
        return self.now_s + self.wall_offset_s

    def sleep(self, seconds):
        self.now_s += seconds


class Plant:
    """Holds its last command between reads, as devices do. `hidden` names the readings that are lost."""

    def __init__(self, site, load_kw=300.0, pv_kw=0.0):
        self.site, self.load_kw, self.pv_kw = site, load_kw, pv_kw
        self.conditions, self.command, self.hidden, self.alarms = Conditions(), Orders().on(site), (), {}
        self.writes, self.flows, self.fail_safes = [], [], 0
        self.before_read, self.loads_kw = lambda minutes: None, None
        self._plant = plant.SimulatedPlant(site, TICK_S)

    def _begin(self, time_s):
        loads_kw = self.loads_kw or demand_kw(self.site, self.load_kw)
        return self._plant.read(time_s, self.conditions, loads_kw, [self.pv_kw])

    @property
    def tank_litres(self):
        return self._plant.power_house.fuel_litres

    def read(self, time_s):
        while len(self.flows) < round((time_s - START_S) / TICK_S):
            self._begin(time_s)
            self.flows.append(self._plant.advance(self.command).flows)
        self.before_read((time_s - START_S) / 60)
        return changed(self._begin(time_s), **dict.fromkeys(self.hidden))

    def write(self, command):
        self.command = command
        self.writes.append(command)

    def heed(self, believed):
        pass

    def fail_safe(self):
        self.fail_safes += 1


class Charger:
    """Keeps the genset on and charges at 100 kW: a plan that no rule would make."""

    def plan(self, problem):
        return Plan([True] * problem.steps, [-100.0] * problem.steps)


class NeverAnswers:
    def submit(self, problem):
        pass

    def poll(self):
        return None


class Bench:
    """One plant, clock and journal, over any number of lives of the controller."""

    def __init__(self, folder, soc=0.5, tank=None, loads=None, **plant):
        site = make_site(soc)
        self.site = replace(site, tank=tank or site.tank, loads=loads or site.loads)
        self.plant, self.clock = Plant(self.site, **plant), LeapClock()
        self.journal = folder / "journal.sqlite"
        self.log = []

    def run(self, minutes, *, armed=True, planner=None, runner=None, timeline="", scenario=None):
        """One life. The plant's fail-safe does nothing, so its end is as abrupt as a kill."""
        method = "dp" if planner or runner else "load-following"
        self.controller = Controller(
            self.site,
            ControllerSettings(method=method, horizon_hours=6),
            runner or InlineRunner(planner),
            Forecaster(self.site, STEP_S),
            Context(STEP_S, TICK_S, shown_live=True, own_planner=method == "dp"),
        )
        scenario = scenario or json.dumps({"method": method, "tank": self.site.tank.litres})
        memory = read_restart_state(self.journal, self.site, timeline, self.clock.time(), STEP_S, scenario)
        columns = CycleColumns(self.site)
        run = Run(
            timeline, armed, TICK_S, "0", scenario, json.dumps(columns.unit_names), self.site.tank.litres
        )
        with JournalWriter(self.journal, run, 30 * 86400, memory.notice_id) as writer:
            self.writer = writer
            self.recorder = Recorder(columns, writer.add, self.log.append, armed=armed, stale_s=10)
            metronome = Metronome(Operate(cycle_seconds=TICK_S), self.clock)
            self.operator = Operator(
                self.controller,
                self.plant,
                metronome,
                self.recorder,
                memory,
                armed=armed,
                notices=writer.drain_notices,
                save=writer.save,
            )
            self.operator.run(minutes * 60)

    def told(self, kind):
        return [event.text for event in self.log if event.kind == kind]

    def query(self, sql):
        return query(self.journal, sql)


def query(journal, sql):
    with closing(sqlite3.connect(f"{journal.as_uri()}?mode=ro", uri=True)) as db:
        return db.execute(sql).fetchall()
