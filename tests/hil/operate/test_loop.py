import os
import socket
import sys
from datetime import UTC

import pytest

from hil.operate.log import Log
from microgrid.signals import Event
from simulators.plant.inputs import Conditions
from tests.hil.operate.bench import Bench, Charger


def test_armed_it_serves_the_load_and_journals_every_cycle(tmp_path):
    bench = Bench(tmp_path, soc=0.3)
    bench.run(120)
    assert not any(flows.unserved_kw for flows in bench.plant.flows)
    assert any(flows.genset_on for flows in bench.plant.flows)
    journalled = bench.query("SELECT set_genset_run, set_battery_kw FROM cycles ORDER BY id")
    assert journalled == [(command.genset_run, command.battery_kw) for command in bench.plant.writes]
    assert len(journalled) == 240
    assert bench.plant.fail_safes == 1


def test_a_shadow_says_what_it_would_do_and_touches_nothing(tmp_path):
    bench = Bench(tmp_path)
    bench.run(10, armed=False, planner=Charger())
    assert (bench.plant.writes, bench.plant.fail_safes) == ([], 0)
    assert bench.told("would")[0].startswith("genset run")
    assert bench.told("run") == ["stopped: the time is up; nothing was written"]
    assert bench.query("SELECT count(*), sum(set_genset_run), sum(genset_running) FROM cycles") == [
        (20, 20, 0)
    ]


def test_a_shadow_is_not_misled_by_being_ignored(tmp_path):
    bench = Bench(tmp_path, soc=0.1)
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "pv_kw", 550.0 * (minutes >= 5))
    bench.run(60, armed=False)
    assert [text.split()[1].strip(",") for text in bench.told("would")] == ["run", "off"]
    assert "genset has not started" not in bench.told("override")
    assert bench.query("SELECT max(demand_kw), max(unserved_kw) FROM cycles") == [(300, 0)]


@pytest.mark.parametrize("error", [ZeroDivisionError("a bug"), KeyboardInterrupt()])
def test_an_internal_error_fails_safe_and_is_on_record(tmp_path, error):
    def fail(minutes):
        if minutes == 2:
            raise error

    bench = Bench(tmp_path)
    bench.plant.before_read = fail
    with pytest.raises(type(error)):
        bench.run(10)
    assert bench.plant.fail_safes == 1
    [(text,)] = bench.query("SELECT text FROM events WHERE kind = 'run'")
    assert type(error).__name__ in text


def test_a_fail_safe_that_missed_a_device_is_not_called_done(tmp_path):
    bench = Bench(tmp_path)
    bench.plant.fail_safe = lambda: bench.plant.alarms.update(genset_not_left_safe="no answer")
    bench.run(1)
    assert bench.told("alarm") == ["genset_not_left_safe: no answer"]
    assert "did NOT reach" in bench.told("run")[0]


def test_a_stop_lets_the_cycle_in_hand_finish(tmp_path):
    bench = Bench(tmp_path)
    bench.plant.before_read = lambda minutes: minutes == 1 and bench.operator.stop("SIGTERM")
    bench.run(10)
    assert (len(bench.plant.writes), bench.plant.fail_safes) == (3, 1)


def test_lost_readings_start_the_genset_and_stand_as_an_alarm_until_they_return(tmp_path):
    bench = Bench(tmp_path, soc=0.8)
    lost = ["soc", "battery_kw", "load_kw"]
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "hidden", lost * (2 <= minutes < 6))
    bench.run(8)
    assert [command.genset_run for command in bench.plant.writes[3:5]] == [False, True]
    assert bench.plant.writes[10].battery_kw == 0
    told = [text for text in bench.told("alarm") if text.startswith("readings_lost")]
    assert told == ["readings_lost: no reading of load, SOC", "readings_lost cleared"]
    assert bench.query("SELECT count(*), min(soc) > 0.5 FROM cycles WHERE soc IS NOT NULL") == [(8, 1)]


def test_devices_that_are_slow_to_answer_at_the_start_do_not_start_the_genset(tmp_path):
    bench = Bench(tmp_path, soc=0.8)
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "hidden", ["soc"] * (minutes < 1))
    bench.run(5)
    assert len(bench.plant.writes) == 8
    assert not any(command.genset_run for command in bench.plant.writes)


def test_a_device_that_never_answers_is_not_waited_for_for_ever(tmp_path):
    bench = Bench(tmp_path, soc=0.8)
    bench.plant.hidden = ["soc"]
    bench.run(5)
    assert [command.genset_run for command in bench.plant.writes] == [True] * 7


def test_a_blackout_is_unserved_load_and_not_an_idle_site(tmp_path):
    bench = Bench(tmp_path)
    dark = Conditions(battery_tripped=True, gensets_tripped={"genset"})
    bench.plant.before_read = lambda minutes: minutes == 1 and setattr(bench.plant, "conditions", dark)
    bench.run(2)
    assert bench.query("SELECT load_kw, demand_kw, unserved_kw FROM cycles")[-1] == (0, None, 300)
    assert "blackout" in bench.recorder.snapshot.alarms


def test_a_missed_cycle_and_a_clock_that_was_set_are_alarms(tmp_path):
    def upset(minutes):
        if minutes == 3:
            bench.clock.sleep(70)
            bench.clock.wall_offset_s += 600

    bench = Bench(tmp_path)
    bench.plant.before_read = upset
    bench.run(10)
    assert [text.split()[0] for text in bench.told("alarm")] == [
        "clock_set:",
        "cycle_overrun:",
        "cycle_overrun",
    ]
    assert bench.recorder.snapshot.missed_cycles == 1


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_then_the_watchdog_then_stopping(tmp_path, monkeypatch, abstract):
    monkeypatch.chdir(tmp_path)
    name = f"@keahole-test-{os.getpid()}" if abstract else "notify"
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(5)
        Bench(tmp_path).run(1)
        heard = [manager.recv(100) for _ in range(3)]
    assert heard == [b"READY=1\nWATCHDOG=1", b"WATCHDOG=1", b"STOPPING=1"]


def test_the_log_keeps_text_as_text_and_never_waits_for_its_reader():
    reader, writer = os.pipe()
    with Log(UTC, writer) as log:
        for _ in range(20_000):  # far more than a pipe holds
            log(Event(0, "alarm", "[red]\x1b[2J\nforged"))
        assert os.read(reader, 60).startswith(b"1970-01-01T00:00:00+00:00 alarm    [red]\\x1b[2J\\nforged\n")
        os.close(reader)
    os.close(writer)
