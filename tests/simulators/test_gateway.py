"""`run --via modbus` and `emulate`."""

import csv
import json
import re
import socket
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from hil.emulator.site import EmulatedSite
from keahole.cli import app
from keahole.workflows.emulate import paced, run_emulator
from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from simulators import gateway
from tests.hil.rig import Wire, make_site
from tests.one_of_each import reading

EVENING = [
    "time.start=2021-03-01T16:00:00-10:00",
    "time.hours=3",
    "network.model=none",
    "devices.timeout_seconds=20",
]
TROUBLE = """
extends = "nelha"
event = [
    { kind = "genset_trip", after_minutes = 50, minutes = 60 },
    { kind = "battery_trip", after_minutes = 130, minutes = 10 },
    { kind = "grid_restored", after_minutes = 160 },
]
battery.soc_start = 0.3
"""


def both_ways(source, *sets):
    scenario = load_scenario(source, [*EVENING, *sets])
    return run_scenario(scenario), run_scenario(scenario, via="modbus")


@pytest.mark.parametrize("method", ["dp", "milp-pso"])
def test_a_run_over_modbus_costs_what_a_direct_one_does(method, monkeypatch):
    requests, serve = [], gateway.Server._reply
    monkeypatch.setattr(gateway.Server, "_reply", lambda *call: requests.append(call[3]) or serve(*call))
    direct, wired = both_ways("nelha", f"controller.method={method}", "time.hours=2", "battery.soc_start=0.3")
    assert direct.summary["cost"] > 0
    assert wired.summary["cost"] == pytest.approx(direct.summary["cost"], rel=0.002)
    assert (wired.ok, "alarm" in set(wired.events["kind"])) == (True, False)
    assert all(requests.count(unit) >= 120 for unit in (1, 2, 3, 10, 20))


@pytest.mark.parametrize("forms_grid", ["when_genset_off", "always"])
def test_trips_shedding_and_the_grids_return_go_the_same_way_over_modbus(tmp_path, forms_grid):
    (tmp_path / "trouble.toml").write_text(TROUBLE)
    direct, wired = both_ways(
        tmp_path / "trouble.toml", "controller.method=load-following", f"battery.forms_grid={forms_grid}"
    )
    assert direct.summary["unserved_kwh"] > 0
    for column in ("battery_kw", "genset_kw", "pv_kw", "unserved_kw"):
        assert list(wired.timeseries[column]) == pytest.approx(list(direct.timeseries[column]), abs=0.01)
    alarms = {text.split(":")[0] for text in wired.events.query("kind == 'alarm'")["text"]}
    alarms -= {text.split(":")[0] for text in direct.events.query("kind == 'alarm'")["text"]}
    assert alarms == {"genset_fault", "genset_fault cleared", "battery_fault", "battery_fault cleared"}


def test_a_scenario_switches_a_fault_on_and_its_real_devices_are_not_touched(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as real:
        (tmp_path / "site.toml").write_text(
            f'extends = "nelha"\ndevices.battery = {{ host = "127.0.0.1", port = {real.getsockname()[1]}, unit = 1 }}\n'
            'fault = [{ kind = "frozen_data", device = "meter", after_minutes = 10, minutes = 15 }]'
        )
        scenario = load_scenario(
            tmp_path / "site.toml", [*EVENING, "time.hours=0.5", "controller.method=load-following"]
        )
        result = run_scenario(scenario, via="modbus")
        real.setblocking(False)
        with pytest.raises(BlockingIOError):
            real.accept()
    alarms = result.events.query("kind == 'alarm'")
    assert [
        (time.minute, text.split(":")[0]) for time, text in zip(alarms["time"], alarms["text"], strict=True)
    ] == [
        (14, "meter_frozen"),
        (15, "signal_silent"),
        (25, "meter_frozen cleared"),
        (25, "signal_silent cleared"),
    ]
    assert result.summary["unserved_kwh"] == 0


def test_the_wall_clock_does_not_drift_when_sleeps_overrun_and_ticks_stall(monkeypatch):
    class Clock:
        now_s = 1000.0

        def monotonic(self):
            return self.now_s

        def sleep(self, seconds):
            self.now_s += seconds + 0.003

    clock, origins = Clock(), []
    monkeypatch.setattr(gateway, "time", clock)
    link = gateway.WallClockLink(EmulatedSite(make_site(), 60), 60, 600, origins.append)
    for tick in range(500):
        link.exchange(reading(make_site(), 60.0 * tick))
        clock.now_s += 1.0 if tick == 100 else 0.01
    assert (clock.now_s, len(origins), link.worst_lag_s) == (pytest.approx(1050.013), 1, pytest.approx(0.903))


@pytest.mark.parametrize(("speed", "tick_s"), [(0.5, 1), (1, 1), (8, 6), (60, 60), (600, 60)])
def test_the_plant_answers_within_a_wall_second(speed, tick_s):
    assert paced(load_scenario("nelha"), speed).time.tick_seconds == tick_s


def test_nelha_rides_out_the_outage_with_no_controller():
    result = run_emulator(load_scenario("nelha", ["network.model=none"]), speed=100_000)
    assert (result.ok, result.summary["modbus_writes"], result.summary["genset_starts"] > 0) == (
        True,
        0,
        True,
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"speed": 0},
        {"speed": float("nan")},
        {"site_file": "mine.toml"},
        {"log_file": "mine.toml"},
        {"site_file": "no/site.toml"},
    ],
)
def test_bad_flags_are_refused_and_a_users_file_is_kept(tmp_path, keys):
    (tmp_path / "mine.toml").write_text("# my site")
    with pytest.raises(InputError):
        run_emulator(
            load_scenario("nelha"),
            **{key: tmp_path / value if "file" in key else value for key, value in keys.items()},
        )
    assert (tmp_path / "mine.toml").read_text() == "# my site"


def emulate(folder, *flags):
    command = [
        sys.executable,
        "-c",
        "from keahole.cli import main; main()",
        "emulate",
        "nelha",
        "--port",
        "0",
        "--set",
        "network.model=none",
        *flags,
    ]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_emulate_writes_its_site_file_once_it_listens_logs_writes_and_stops_cleanly(tmp_path):
    (tmp_path / "meter.txt").write_text("7: 00AB")
    with emulate(
        tmp_path,
        "--speed",
        "20",
        "--write-site",
        "site.toml",
        "--write-log",
        "writes.csv",
        "--dump",
        "meter.txt",
    ) as process:
        try:
            assert re.match(
                "Listening on 127.0.0.1.*genset 10, shedding 20, meter.txt 4", process.stdout.readline()
            )
            site = load_scenario(tmp_path / "site.toml")
            with Wire(site.devices.genset.port) as wire:
                assert wire.write(site.devices.genset.unit, 4104, 35732, 29803) is None
                assert wire.read(4, 7) == [0xAB]
        finally:
            process.terminate()
        assert (process.wait(60), "Traceback" in process.stderr.read()) == (0, False)
    assert (site.operate.speed, site.operate.cycle_seconds, site.operate.clock_start) == (
        20,
        1,
        site.time.aware_start,
    )
    assert site.operate.clock_origin < datetime.now(UTC)
    (row,) = csv.DictReader((tmp_path / "writes.csv").read_text().splitlines())
    assert (row["unit"], row["address"], row["words"], row["outcome"]) == (
        "10",
        "4104",
        "35732 29803",
        "accepted",
    )


def test_emulate_saves_its_result_and_exits_with_3_if_load_went_unserved(tmp_path):
    sets = [
        "time.start=2021-03-01T20:00:00-10:00",
        "time.hours=1",
        "genset.tank_litres=0",
        "battery.soc_start=0.15",
    ]
    flags = ["--port=0", "--speed=100000", f"--out={tmp_path / 'result'}", "--set=network.model=none"]
    done = CliRunner().invoke(app, ["emulate", "nelha", *flags, *(f"--set={each}" for each in sets)])
    assert (done.exit_code, "load unserved" in done.output) == (3, True)
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["unserved_kwh"] > 0
