"""`keahole.Emulator`, its fixture, and what an emulated result says of who was in charge."""

import os
import socket
import subprocess
import sys
import threading
import tomllib
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import keahole
from keahole.cli import app
from keahole.results.supervision import share_in_words
from tests.hil.rig import Wire

ROOT = Path(__file__).parents[3]
NIGHT = {"time.hours": 2, "pv.kw": 0, "battery.soc_start": 0.3, "network.model": "none"}
SOC, SETPOINT = 40348, 40299
START, STOP = (10, 4104, 35732, 29803), (10, 4104, 35733, 29802)
CHARGE = 1, SETPOINT, 1, 1, 0xFFFE, 0x7960  # 100 kW


def emulator(**keys):
    return keahole.Emulator("nelha", overrides=NIGHT | keys.pop("overrides", {}), **keys)


def test_commands_over_the_wire_and_injected_events_do_what_they_do_to_a_plant():
    with emulator() as site, Wire(site.port) as wire, keahole.Plant("nelha", overrides=NIGHT) as plant:
        assert site.readings == plant.reset()
        wire.write(*START), wire.write(*CHARGE)
        for tick in range(120):
            if tick == 20:
                for one in (site, plant):
                    one.inject(kind="genset_trip", after_minutes=5, minutes=10)
            site.advance()
            assert site.readings == plant.step({"set_genset_run": True, "set_battery_kw": -100})
            assert wire.read(1, SOC) == [round(10_000 * site.readings["soc"])]
        assert (site.done, site.result().timeseries.equals(plant.result().timeseries)) == (True, True)
    assert site.result().timeseries["genset_available"].tolist() == [1] * 26 + [0] * 10 + [1] * 84


def test_time_stands_still_until_it_is_advanced_and_each_write_is_kept_with_its_outcome():
    with emulator() as site, Wire(site.port) as wire:
        began_s = site.readings["time_s"]
        assert wire.read(1, SOC) == wire.read(1, SOC) == [3000]
        wire.write(*START)
        site.advance(minutes=2.5)
        wire.write(site.units["battery"], SOC, 1)
        assert [(one.time_s - began_s, one.unit, one.words, one.outcome) for one in site.writes] == [
            (0, site.units["genset"], (35732, 29803), "accepted"),
            (180, 1, (1,), "exception 2"),
        ]
        site.inject(kind="signal_fault", signal="soc", how="zero")
        site.advance()
        assert (wire.read(1, SOC), site.readings["soc"] > 0.2) == ([0], True)


def test_it_leaves_no_thread_nor_socket_even_with_a_client_connected():
    def held():
        return set(threading.enumerate()), {one.fd for one in psutil.Process().net_connections()}

    threads, sockets = held()
    with socket.socket() as client, emulator() as site:
        client.connect((site.host, site.port))
        site.advance()
    assert (site.host, held()[0] - threads, held()[1] - sockets) == ("127.0.0.1", set(), set())
    site.close()
    for call in (site.advance, site.finish, lambda: site.inject(kind="genset_trip")):
        with pytest.raises(keahole.InputError, match="has stopped"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda site: site.advance(minutes=121), "only 120 minutes are left"),
        (lambda site: site.advance(minutes=-1), "give a time above 0"),
        (lambda site: site.advance(minutes=float("nan")), "give a time above 0"),
        (lambda site: site.inject(kind="genset_trp"), "genset_trip"),
        (lambda site: site.result(), "no result yet"),
    ],
)
def test_a_mistake_is_named_and_moves_nothing(call, message):
    with emulator() as site:
        before = site.readings
        with pytest.raises(keahole.InputError, match=message):
            call(site)
        assert site.readings == before


def test_in_lockstep_a_client_in_a_thread_makes_one_scan_a_tick_and_then_waits():
    def scan(port):
        with suppress(OSError), Wire(port) as wire:
            while True:
                scans.append(wire.read(1, SOC))
                wire.write(*STOP)

    scans = []
    with emulator(lockstep=True) as site:
        (client := threading.Thread(target=scan, args=[site.port])).start()
        for minutes, total in ((3, 4), (1, 5), (10, 15)):
            site.advance(minutes=minutes)
            assert (len(scans), len(site.writes)) == (total, total)
    client.join()


@pytest.mark.parametrize(
    ("automation", "method", "starts"),
    [(True, "the devices' own automation", 1), (False, "no controller", 0)],
)
def test_with_nothing_connected_no_controller_is_named(automation, method, starts):
    result = emulator(automation=automation).finish()
    figures = [
        result.summary[key] for key in ("method", "in_charge_share", "automatic_starts", "genset_starts")
    ]
    assert (figures, result.ok) == ([method, 0, starts, starts], automation)


def test_without_automation_nothing_is_charged_curtailed_or_stopped_unasked():
    sunny = {"pv.kw": 500, "battery.soc_start": 0.85, "genset.running": True, "time.hours": 1}
    left, own = (emulator(automation=automation, overrides=sunny).finish() for automation in (False, True))
    assert (left.timeseries["genset_on"].all(), own.timeseries["genset_on"].all()) == (True, False)
    night = emulator(overrides={"genset.running": True}).finish().timeseries
    assert (set(night["battery_kw"]), set(night["genset_kw"])) == ({0}, {297})
    full = {**sunny, "genset.running": False}
    assert [emulator(automation=one, overrides=full).finish().ok for one in (False, True)] == [False, True]


def in_charge(scan, automation, minutes=60):
    """Whether a controller is in charge in each minute, if it does what `scan` says of that minute."""
    with emulator(automation=automation) as site, Wire(site.port) as wire:
        for minute in range(minutes):
            for request in scan(minute):
                wire.write(*request) if len(request) > 2 else wire.read(*request)
            site.advance()
        return site.result()


@pytest.mark.parametrize(
    ("scan", "with_automation", "without"),
    [
        (lambda minute: [CHARGE, START], 60, 60),
        (lambda minute: [(1, SOC)], 0, 0),
        (lambda minute: [(1, SOC, 1)], 0, 0),
        (lambda minute: [START], 0, 60),
        (lambda minute: [CHARGE, START] * (minute >= 15), 45, 45),
        (lambda minute: [CHARGE, START] * (minute < 10), 16, 16),  # six ticks' grace
        (lambda minute: [CHARGE] * (minute >= 30), 0, 30),
    ],
    ids=["all", "reads", "refused", "no setpoint", "comes late", "dies", "rides on the devices' start"],
)
def test_only_the_minutes_in_which_a_controller_ran_the_site_count_as_its_own(scan, with_automation, without):
    shares = [in_charge(scan, automation).summary["in_charge_share"] for automation in (True, False)]
    assert [60 * share for share in shares] == pytest.approx([with_automation, without])


def test_a_result_that_is_partly_the_devices_says_so_wherever_it_is_shown(tmp_path):
    result = in_charge(lambda minute: [CHARGE, START] * (minute >= 45), automation=True)
    result.save(tmp_path)
    assert result.summary["method"] == "outside controller for 25.0% of the time"
    assert (
        "started a genset once, so these figures are not the controller's alone" in result.summary["notes"][0]
    )
    assert "Controller in charge" in (tmp_path / "report.html").read_text()
    assert [share_in_words(share)[:5] for share in (1e-9, 1 - 1e-9, 1)] == ["0.1% ", "99.9%", "100% "]


def test_the_command_line_credits_no_controller_when_none_came():
    flags = [
        "emulate",
        "nelha",
        "--port=0",
        "--speed=100000",
        *(f"--set={key}={value}" for key, value in NIGHT.items()),
    ]
    alone, bare = (CliRunner().invoke(app, flags + more) for more in ([], ["--no-automation"]))
    assert "under the devices' own automation: all load served" in alone.output
    assert "under no controller: load unserved" in bare.output
    assert ("for 0% of the time" in alone.output, "outside" in alone.output, bare.exit_code) == (
        True,
        False,
        3,
    )


def test_our_own_controller_over_modbus_is_not_credited_with_an_automatic_start():
    keys = NIGHT | {"time.hours": 0.75, "devices.timeout_seconds": 20}
    deaf = {"fault": [{"kind": "acknowledge_and_ignore", "device": one} for one in ("battery", "genset")]}
    well, ignored = (
        keahole.run(
            "nelha", method="load-following", overrides=keys | more, via="modbus", engine="loop"
        ).summary
        for more in ({"genset.running": True}, deaf)
    )
    assert (well["in_charge_share"], ignored["in_charge_share"], ignored["automatic_starts"]) == (1, 0, 1)
    assert "No controller was ever in charge" in ignored["notes"][0]


def test_the_plugin_costs_another_project_nothing_though_it_has_a_controller_of_its_own(tmp_path):
    (plugin,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"][
        "pytest11"
    ].values()
    (tmp_path / "controller.py").write_text("GAIN = 2")
    (tmp_path / "test_mine.py").write_text(
        "import sys, controller, pytest\n"
        "def test_mine():\n"
        "    assert controller.GAIN == 2\n"
        "    assert not {'numpy', 'pydantic', 'microgrid', 'hil'} & set(sys.modules)\n"
        "def test_the_clash_is_named_on_use(keahole_emulator):\n"
        "    with pytest.raises(ImportError, match='hides Keahole'):\n"
        "        keahole_emulator()\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", plugin, "-W", "error"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "2 passed" in done.stdout, done.stdout + done.stderr
