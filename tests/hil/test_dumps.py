"""The registers of real devices, served by libmodbus; and making, scanning and serving dumps of our own."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hil.adapter import Adapter
from hil.config import Device, Devices
from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite
from hil.modbus.dump import dump_text, read_dump
from hil.probe import probe_site
from keahole.cli import app
from keahole.workflows.emulate import site_text
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from tests.hil.rig import Wire, make_site
from tests.one_of_each import Orders

SAMPLE = Path(__file__).with_name("dump_version_1.txt")
FIELDS = {"pv": "renewable_kw", "meter": "load_kw", "battery": "battery_kw"}
# Each with its role, its rating in kW and its right reading in W.
DUMPS = {
    "fronius_ig_plus": ("pv", 11.4, 45),
    "fronius_symo_float": ("pv", 3, 70),
    "solaredge_se33k_base_0": ("pv", 33.3, 24_767),
    "sma_50kw": ("pv", 50, 14_470),
    "sma_sunny_boy_day": ("pv", 3.68, 3680),
    "sma_sunny_boy_night": ("pv", 3.68, 0),
    "elkor_meter": ("meter", 3, 976.8),
    "accuenergy_meter_base_4096": ("meter", 3, 132),
    "outback_grid_forming": ("battery", 3, 0),
}


def site_with(pv_kw):
    return make_site({"capacity_kwh": 10, "rated_kw": 7, "takes_setpoint": False}, pv_kw=pv_kw)


def drive(libmodbus, words, role, pv_kw, commands=(), strict=True):
    site = site_with(pv_kw)
    with libmodbus("tcp", 1, {address: [word] for address, word in sorted(words.items())}, strict) as (
        port,
        writes,
    ):
        devices = Devices(**{role: Device(host="127.0.0.1", port=port, unit=1)}, timeout_seconds=10)
        with Adapter(site, devices, armed=True, cycle_s=1, lock_step=True) as adapter:
            for time_s, command in enumerate(commands or [Orders()]):
                seen = adapter.read(time_s)
                adapter.write(command.on(site)) if commands else None
            alarms = dict(adapter.alarms)
            adapter.fail_safe()
    return seen, alarms, writes


def words_of(folder, name):
    return read_dump(folder / "dumps" / f"{name}.txt")["holding", None]


@pytest.mark.parametrize("name", DUMPS)
def test_a_real_device_gives_its_right_reading_and_no_alarm(libmodbus, shared_data, name):
    role, rated_kw, watts = DUMPS[name]
    seen, alarms, writes = drive(libmodbus, words_of(shared_data, name), role, rated_kw)
    assert (1000 * getattr(seen, FIELDS[role]), alarms, writes) == (pytest.approx(watts), {}, [])
    assert role != "battery" or (seen.battery_available, seen.soc) == (True, 1)


@pytest.mark.parametrize("name", ["sma_50kw", "sma_sunny_boy_day"])
def test_an_sma_is_limited_by_its_percentage_alone(libmodbus, shared_data, name):
    rated_kw = DUMPS[name][1]
    commands = [Orders(), Orders(pv_limit_kw=rated_kw / 4), Orders(pv_limit_kw=rated_kw / 4)]
    _, alarms, writes = drive(libmodbus, words_of(shared_data, name), "pv", rated_kw, commands)
    assert (alarms, writes) == ({}, ["16 40348 10000", "16 40348 2500", "16 40348 10000"])


def test_a_fronius_gets_its_enable_with_each_limit_and_its_settings_back(libmodbus, shared_data):
    commands = [Orders(pv_limit_kw=kw) for kw in (1.5, 1.5, 0.6)]
    _, alarms, writes = drive(libmodbus, words_of(shared_data, "fronius_symo_float"), "pv", 3, commands)
    held, handed_back = (
        ["40244 30", "40242 50", "40246 1", "40242 20", "40246 1"],
        ["40246 0", "40244 0", "40242 100"],
    )
    assert (alarms, writes) == ({}, [f"16 {write}" for write in held + handed_back])


@pytest.fixture
def serve():
    """Puts dumps on an emulator, and gives its port and their unit ids."""
    servers = []

    def start(*dumps):
        emulated = EmulatedSite(make_site(), 1)
        units = [emulated.add_dump(dump, "a dump") for dump in dumps]
        servers.append(Server(emulated).__enter__())
        return servers[-1].port, units

    yield start
    for server in servers:
        server.close()


@pytest.mark.parametrize("name", DUMPS)
def test_a_saved_dump_of_a_real_device_reads_as_the_device_did(libmodbus, shared_data, serve, name):
    role, rated_kw, watts = DUMPS[name]
    port, (unit,) = serve({("holding", None): words_of(shared_data, name)})
    devices = Devices(**{role: Device(host="127.0.0.1", port=port, unit=unit)}, timeout_seconds=10)
    found = probe_site(site_with(rated_kw), devices, dumps=True)
    assert [one.text for one in found.findings if (one.level, one.subject) == ("FAIL", role)] == []
    saved = found.dumps[role]
    seen, alarms, _ = drive(libmodbus, saved["holding", None], role, rated_kw)
    assert (1000 * getattr(seen, FIELDS[role]), alarms) == (pytest.approx(watts), {})


def probe(*arguments):
    return CliRunner().invoke(app, ["probe", *map(str, arguments)])


def test_save_blanks_what_is_private_and_the_dumps_serve_as_the_site(rig, serve, tmp_path):
    plant, site, folder = rig(), tmp_path / "site.toml", tmp_path / "dumps"
    # A meter that also has an Ethernet model, and one of its maker's own.
    plant.emulated.devices[3].store(
        "holding", 40177, [11, 13, *[0xC0A8] * 13, 64001, 2, 0xC0A8, 0xC0A8, 0xFFFF, 0]
    )
    plant.emulated.genset.store("holding", 770, [0xC0A8, 0xC0A8])
    site.write_text(site_text(load_scenario("nelha"), plant.devices, 1, datetime.now(UTC)), encoding="utf-8")
    assert (probe(site, "--save", folder).exit_code, plant.emulated.write_count) == (0, 0)
    texts = {path.stem: path.read_text() for path in folder.iterdir()}
    assert set(texts) == set(plant.devices.configured)
    assert [name for name, text in texts.items() if "C0A8" in text or "454D 554C" in text] == []  # "EMUL"

    port, units = serve(*(read_dump(folder / f"{label}.txt") for label in plant.devices.configured))
    plant.connect(
        armed=False,
        **{role: {"port": port, "unit": n} for role, n in zip(plant.devices.configured, units, strict=True)},
    )
    seen = plant.adapter.read(plant.time_s)
    assert (seen._replace(fuel_litres=None), plant.adapter.alarms) == (
        plant.shown._replace(fuel_litres=None),
        {},
    )

    (folder / "pv.txt").write_text("my notes")
    assert isinstance(probe(site, "--save", folder).exception, InputError)
    assert (folder / "pv.txt").read_text() == "my notes"


def test_scan_prints_tables_that_probe_ready_and_writes_nothing(rig, tmp_path):
    pool = [{"host": "127.0.0.1", "unit": 1, "rated_kw": kw} for kw in (400, 200)]
    plant = rig(settings={"pv": pool}, quirks=[("fails_at_40000", "meter")])
    done = probe(
        "--scan", f"127.0.0.1:{plant.port}", "--units", "1-21", "--timeout", 10, "--save", tmp_path / "dumps"
    )
    tables = tomllib.loads(done.stdout)["devices"]
    assert [(table["unit"], table["rated_kw"]) for table in tables["pv"]] == [(2, 400), (4, 200)]
    assert {role: (table["unit"], table.get("driver")) for role, table in tables.items() if role != "pv"} == {
        "battery": (1, None),
        "meter": (3, None),
        "genset": (10, "gencomm"),
    }
    assert (
        "# Unit 20 answers: not recognised" in done.stdout,
        len(list((tmp_path / "dumps").iterdir())),
    ) == (True, 5)
    (tmp_path / "site.toml").write_text(f'extends = "nelha"\ndevices.timeout_seconds = 10\n{done.stdout}')
    assert (probe(tmp_path / "site.toml").exit_code, plant.emulated.write_count) == (0, 0)


def test_scan_lists_once_a_device_that_answers_to_any_unit_id(libmodbus, shared_data):
    words = words_of(shared_data, "sma_50kw")
    with libmodbus("tcp", 1, {min(words): list(words.values())}, True) as (port, _):
        done = probe("--scan", f"127.0.0.1:{port}", "--units", "1-3", "--timeout", 10)
    assert tomllib.loads(done.stdout) == {"devices": {"pv": {"host": "127.0.0.1", "port": port, "unit": 1}}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a site file"),
        (["nelha", "--scan", "127.0.0.1"], "not both"),
        (["--scan", "127.0.0.0/8"], "give one host"),
        (["--scan", "127.0.0.1", "--units", "0-300"], "from 1 to 255"),
    ],
)
def test_bad_flags_are_refused(arguments, message):
    assert message in str(probe(*arguments).exception)


def test_scan_of_a_closed_port_says_so(rig):
    plant = rig()
    plant.server.close()
    assert "cannot connect" in str(probe("--scan", f"127.0.0.1:{plant.port}").exception)


def test_the_version_1_sample_opens_is_written_alike_and_is_served(serve):
    dump = read_dump(SAMPLE)
    assert dump_text(dump) == SAMPLE.read_text().partition("\n")[2]
    port, (unit,) = serve(dump)
    with Wire(port) as wire:
        assert [wire.read(unit, 0, 2), wire.read(unit, 2), wire.read(77, 519, function=4)] == [
            [1, 0xFFFF],
            2,
            [300],
        ]
        assert wire.write(unit, 0, 5) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [("format_version = 2", "Upgrade"), ("0: 12 34", "line 1: write a first address"), ("", "no registers")],
)
def test_a_bad_dump_is_refused(tmp_path, text, message):
    (tmp_path / "dump.txt").write_text(text)
    done = CliRunner().invoke(app, ["emulate", "nelha", "--port=0", f"--dump={tmp_path / 'dump.txt'}"])
    assert message in str(done.exception)
