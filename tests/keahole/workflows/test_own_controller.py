"""A user's whole controller, as a file and as an object."""

import runpy
import threading

import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

import keahole
from keahole.cli import app
from tests.waiting import is_alive, wait_for

NIGHT = {"time.hours": 3, "pv.kw": 0, "network.model": "none"}
CODE = """\
import os, subprocess, sys, time

class Idle:
    def step(self, readings):
        return {}

class Thermostat:
    def start(self, site):
        self.run, self.charge_kw = False, site["gensets"]["genset"]["rated_kw"] / 3
    def step(self, readings):
        self.run = readings["soc"] < (0.85 if self.run else 0.3)
        return {"set_genset_run": self.run, "set_battery_kw": -self.charge_kw}

class Halfway:
    steps = 0
    def step(self, readings):
        self.steps += 1
        return self.fail() if self.steps == 91 else {}

class Raises(Halfway):
    def fail(self):
        return 1 / 0

class Exits(Halfway):
    def fail(self):
        sys.exit(4)

class Misnames(Halfway):
    def fail(self):
        return {"set_genset": True}

class Forgets(Halfway):
    def fail(self):
        pass

class Spins(Halfway):
    def fail(self):
        while True:
            pass

class Dies(Halfway):
    def fail(self):
        os._exit(7)

class Waits(Halfway):
    def fail(self):
        child = subprocess.Popen(["sleep", "600"])
        open(__file__ + ".pid", "w").write(str(child.pid))
        child.wait()

class Stepless:
    pass
"""


@pytest.fixture
def file(tmp_path):
    """Named as one of our packages is, which must do no harm."""
    (tmp_path / "controller.py").write_text(CODE)
    return tmp_path / "controller.py"


def run(controller, keys=None, **options):
    return keahole.run(
        "nelha", overrides=NIGHT | (keys or {}), controller=controller, **{"engine": "loop"} | options
    )


def test_a_file_an_object_and_a_loop_of_ones_own_agree(file):
    thermostat = runpy.run_path(file)["Thermostat"]
    plant, mine = keahole.Plant("nelha", overrides=NIGHT), thermostat()
    mine.start(plant.site)
    readings = plant.reset()
    while not plant.done:
        readings = plant.step(mine.step(readings))
    stepped = plant.result().timeseries
    assert stepped["genset_kw"].max() == 297 + 250
    for result in (run(f"{file}:Thermostat"), run(thermostat(), engine="mosaik")):
        pd.testing.assert_frame_equal(result.timeseries[stepped.columns], stepped, check_exact=True)
    wired = run(thermostat(), {"time.hours": 1}, via="modbus").timeseries
    assert wired["genset_kw"].to_numpy() == pytest.approx(stepped["genset_kw"][:60], abs=0.2)


def test_one_that_does_nothing_fails_unless_it_is_guarded(file):
    alarm = {"expect": [{"alarm": "blackout", "raised": False}]}
    alone, guarded = (run(f"{file}:Idle", alarm, guard=guard) for guard in (False, True))
    assert (alone.ok, alone.summary["method"]) == (False, "controller.py:Idle")
    assert (guarded.ok, guarded.summary["method"]) == (True, "controller.py:Idle, guarded")
    assert "genset needed" in " ".join(guarded.events["text"])
    assert [one._inner.checks[0].status for one in (alone, guarded)] == ["skipped", "passed"]


class Constant:
    def __init__(self, setpoints):
        self.setpoints = setpoints

    def step(self, readings):
        return self.setpoints


def test_the_guard_lets_through_what_is_safe_and_stops_the_rest():
    asked = {"set_genset_run": True, "set_battery_kw": -100, "load.booster.set_shed": 1}
    alone, guarded = (run(Constant(asked), guard=guard) for guard in (False, True))
    for name in ("genset_kw", "battery_kw", "unserved_kw"):
        assert guarded.timeseries[name][:60].to_numpy() == pytest.approx(alone.timeseries[name][:60], abs=0.2)
    assert (alone.summary["limits_broken"], guarded.summary["limits_broken"]) == (["SOC limits"], [])
    assert "booster off: the controller under the guard has asked" in " ".join(guarded.events["text"])


@pytest.mark.parametrize(("kw", "soc"), [(200, 0.1), (-200, 0.9)])
def test_on_the_grid_the_guard_keeps_the_battery_within_its_limits(kw, soc):
    result = run(Constant({"set_battery_kw": kw}), {"grid.present": True}, guard=True)
    assert (result.timeseries["battery_kw"].iloc[5], result.ok) == (kw, True)
    assert result.summary["soc_end"] == pytest.approx(soc, abs=0.002)


def test_a_forecast_comes_with_the_readings_if_it_is_asked_for():
    class Looks:
        forecast_hours = 2

        def step(self, readings):
            self.forecast = readings["forecast"]
            return {}

    run(looks := Looks(), {"time.hours": 0.25})
    assert looks.forecast["load_kw"] == pytest.approx([297] * 8)


@pytest.mark.parametrize(
    ("name", "words", "as_object"),
    [
        ("Raises", r"controller.py, line 22: ZeroDivisionError: division by zero", True),
        ("Exits", r"line 26: SystemExit: 4", True),
        ("Misnames", "there is no setpoint 'set_genset'. Did you mean", True),
        ("Forgets", "the setpoints are None", True),
        ("Spins", "no answer in 1.5 s", True),
        ("Dies", "its process ended with status 7", False),
        ("Waits", "no answer in 1.5 s", False),
    ],
)
def test_one_that_fails_halfway_is_told_of_and_leaves_nothing_behind(file, name, words, as_object):
    children, timeout_s = psutil.Process().children(recursive=True), 1.5 if "no answer" in words else None
    for controller in [f"{file}:{name}", runpy.run_path(str(file))[name]()][: 1 + as_object]:
        with pytest.raises(
            keahole.InputError, match=rf"{name} failed at minute 90 \(2021-03-01 15:30\): .*{words}"
        ):
            run(controller, timeout_seconds=timeout_s)
    assert set(psutil.Process().children(recursive=True)) <= set(children)
    left = [int(path.read_text()) for path in file.parent.glob("*.pid")]
    assert len(left) == (name == "Waits")
    wait_for(lambda: not any(map(is_alive, left)))
    wait_for(lambda: "own-controller" not in [thread.name for thread in threading.enumerate()])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--controller", "{}:Termostat"], "there is no class Termostat. Did you mean 'Thermostat'"),
        (["--controller", "{}:Stepless"], "give Stepless a method step"),
        (["--controller", "{}"], "write FILE.py:Class"),
        (["--controller", "{}:Idle", "--method", "dp"], "not both"),
        (["--controller", "{}:Idle", "--timeout", "nan"], "seconds above 0"),
        (["--guard"], "add --controller"),
    ],
)
def test_a_controller_that_cannot_be_used_is_refused(file, words, message):
    words = [
        "run",
        "village",
        "--set",
        "pv.kw=0",
        "--out",
        str(file.parent / "out"),
        *(one.format(file) for one in words),
    ]
    with pytest.raises(keahole.InputError, match=message):
        CliRunner().invoke(app, words, catch_exceptions=False)


def test_a_study_gives_each_outage_a_fresh_controller_and_sets_it_beside_the_rules(file):
    """297 kW drains 60% of 567 kWh in about an hour. `Raises` would fail if it lived for three outages."""
    options = {"outages": 3, "outage_hours": 12, "overrides": {"pv.kw": 0}, "workers": 1}
    alone = keahole.study("nelha", controller=runpy.run_path(str(file))["Raises"](), **options)
    assert alone.outages["survived_hours"].to_numpy() == pytest.approx(1, abs=0.25)
    assert "ran with no guard" in " ".join(alone.summary["notes"])
    guarded = keahole.study("nelha", controller=f"{file}:Idle", guard=True, **options)
    assert guarded.outages["survived_hours"].tolist() == [12] * 3
    (variant,) = guarded.summary["variants"]
    assert (variant["method"], len(variant["rules"])) == ("controller.py:Idle, guarded", 2)
    guarded.save(file.parent / "study")
