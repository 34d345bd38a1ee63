"""A user's program that speaks Modbus: the example's, and those that fail."""

import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import keahole
from keahole.testing import client
from keahole.testing.command import run_command
from keahole.workflows.emulate import run_emulator
from microgrid.errors import ControllerError, ControllerTimeoutError, InputError
from scenarios.loading import load_scenario
from tests.processes import Keahole
from tests.simulators.outside.sites import assert_none_left
from tests.waiting import wait_for

PLC = [sys.executable, str(Path(__file__).parents[3] / "examples" / "plc.py")]
NIGHT = {"time.hours": 2, "pv.kw": 0, "battery.soc_start": 0.35, "network.model": "none"}

# It starts a child, and another that leaves the process group. Then it does what it is given.
PROGRAM = """
import os, socket, struct, subprocess, sys, time
children = [subprocess.Popen(["sleep", "600"], start_new_session=leaves) for leaves in (False, True)]
with open("pids", "w") as file:
    print(os.getpid(), *(child.pid for child in children), file=file)

def connect():
    return socket.create_connection((sys.argv[1], int(sys.argv[2])))

def ask(link, unit, function, address, number):
    link.sendall(struct.pack(">HHHBBHH", 0, 0, 6, unit, function, address, number))
    link.recv(99)

def poll(scans, *requests):
    link = connect()
    for _ in range(scans):
        for request in requests:
            ask(link, *request)

SOC, LOAD, HOLD = (1, 3, 40348, 1), (3, 3, 40088, 1), (1, 6, 40299, 1)
{then}
"""


def program(folder, then):
    (folder / "my plc.py").write_text(PROGRAM.format(then=then))
    return f"{shlex.quote(sys.executable)} -S 'my plc.py' {{host}} {{port}}"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_thermostat_scores_the_same_flat_out_and_at_a_crawl_and_on_the_command_line(tmp_path):
    scenario, command = load_scenario("nelha", NIGHT), shlex.join(PLC) + " {host} {port}"
    fast, slow = (run_command(scenario, f"{command} {scan_s}") for scan_s in (0, 0.03))
    assert fast.files() == slow.files()
    assert (fast.ok, fast.summary["method"], fast.summary["genset_starts"]) == (True, "outside controller", 1)

    sets = [f"--set={key}={value}" for key, value in NIGHT.items()]
    with Keahole(
        "emulate", "nelha", "--lockstep", "--no-automation", "--port=0", "--out=out", *sets
    ) as emulate:
        port = emulate.expect(r"Listening on 127.0.0.1:(\d+) in lockstep")[1]
        subprocess.run([*PLC, "127.0.0.1", port], capture_output=True, timeout=120)  # until it is hung up on
        assert emulate.finish() == 0
    saved = keahole.read_result(tmp_path / "out").summary
    score = "cost", "soc_end", "modbus_writes", "in_charge_share"
    assert [saved[key] for key in score] == [fast.summary[key] for key in score]


def test_the_thermostat_keeps_a_full_battery_within_its_limit_and_fails_where_its_soc_sticks():
    def limits_broken(**keys):
        return run_command(load_scenario("nelha", NIGHT | keys), shlex.join(PLC) + " {host} {port}").summary[
            "limits_broken"
        ]

    assert limits_broken(**{"pv.kw": 550, "battery.soc_start": 0.8}) == []
    assert limits_broken(event=[{"kind": "soc_frozen"}]) == ["SOC limits"]


@pytest.mark.parametrize(
    ("then", "error", "message"),
    [
        ("time.sleep(600)", ControllerTimeoutError, r"did not connect to 127.0.0.1:\d+ within"),
        ("poll(10**9, LOAD)", ControllerTimeoutError, "connected, but did not read the battery's SOC"),
        (
            "poll(31, SOC, HOLD); time.sleep(600)",
            ControllerTimeoutError,
            "hung at minute 30: it did not read",
        ),
        ("poll(999, SOC)", ControllerError, "was never in charge: it only read, and wrote nothing"),
        (
            "poll(999, SOC, (1, 6, 7, 1))",
            ControllerError,
            r"no write was accepted .*unit 1 at 7: exception 2",
        ),
        ("1 / 0", ControllerError, "status 1 before it had connected. Its last words: ZeroDivisionError"),
        ("poll(31, SOC, HOLD)", ControllerError, "ended with status 0 at minute 30. It must poll"),
        ("poll(31, SOC, HOLD); os.kill(os.getpid(), 9)", ControllerError, "killed by signal 9 at minute 30"),
    ],
)
def test_a_command_that_fails_is_named_and_leaves_no_process(tmp_path, monkeypatch, then, error, message):
    monkeypatch.setattr(client, "START_S", 2)
    times_out = error is ControllerTimeoutError
    with pytest.raises(error, match=message):
        run_command(load_scenario("nelha", NIGHT), program(tmp_path, then), 1 if times_out else 60)
    assert_none_left(tmp_path)


def test_waiting_on_a_silent_device_is_excused_but_not_for_ever(tmp_path):
    ask_the_meter = "link.sendall(struct.pack('>HHHBBHH', 0, 0, 6, *LOAD)); time.sleep(0.05)"
    then = f"link = connect()\nfor tries in (0, 20, 10**9):\n ask(link, *SOC)\n for _ in range(tries): {ask_the_meter}"
    scenario = load_scenario("nelha", NIGHT | {"fault": [{"kind": "silence", "device": "meter"}]})
    with pytest.raises(ControllerTimeoutError, match="hung at minute 2"):
        run_command(scenario, program(tmp_path, then), timeout_s=0.6)


def test_an_error_in_the_users_test_leaves_no_process(tmp_path):
    command = program(tmp_path, "poll(999, SOC, HOLD)")
    with pytest.raises(KeyError), keahole.Emulator(overrides=NIGHT, command=command) as site:
        site.advance(minutes=5) or {}["mistake"]
    assert_none_left(tmp_path)


def test_a_kill_of_keahole_leaves_no_process(tmp_path):
    code = "import sys, simulators.outside.process as p; it = p.Process(sys.argv[1], '', '.'); input()"
    command = [sys.executable, "-c", code, program(tmp_path, "open('ready', 'w'); time.sleep(600)")]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as ours:
        wait_for((tmp_path / "ready").exists)
        ours.kill()
    assert_none_left(tmp_path)


def test_no_shell_reads_the_command(tmp_path):
    command = program(tmp_path, "sys.exit(' '.join(sys.argv[3:]))") + " {json} 100% %(addr)s $HOME ; > out"
    with pytest.raises(
        ControllerError, match=re.escape("Its last words: {json} 100% %(addr)s $HOME ; > out")
    ):
        run_command(load_scenario("nelha", NIGHT), command)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("command", "timeout_s", "message"),
    [
        ("./absent {port}", None, r"cannot start \(./absent: No such file"),
        ("python 'plc.py", None, r"cannot start \(No closing quotation"),
        (" ", None, "the command is empty"),
        ("true", 0, "give a number of seconds above 0"),
    ],
)
def test_a_command_that_cannot_start_is_bad_input_and_no_failed_case(command, timeout_s, message):
    with pytest.raises(InputError, match=message) as raised:
        run_command(load_scenario("nelha", NIGHT), command, timeout_s)
    assert not isinstance(raised.value, ControllerError)


def test_lockstep_takes_no_speed_and_stops_cleanly_while_it_waits():
    flags = "--set=network.model=none", "--set=time.tick_seconds=300", "--write-site=site.toml"
    with Keahole("emulate", "nelha", "--lockstep", "--port=0", *flags) as emulate:
        port = int(emulate.expect(r":(\d+) in lockstep")[1])
        assert load_scenario("site.toml").devices.battery.port == port
        assert (emulate.finish(signal.SIGTERM), "Traceback" in emulate.output) == (0, False)
    with pytest.raises(InputError, match="the client sets the pace"):
        run_emulator(load_scenario("nelha"), lockstep=True, speed=60)
