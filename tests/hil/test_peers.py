"""Other people's Modbus code: pysunspec2's client, mbpoll, and a server built on libmodbus."""

import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from hil.adapter import Adapter
from hil.config import Device, Devices
from tests.hil.lines import pty_pair
from tests.hil.rig import make_site, need
from tests.one_of_each import Orders
from tests.release import VERSION_1


def test_pysunspec2_scans_the_emulator_and_sets_power(rig):
    plant = rig(site=make_site(genset={"running": True, "min_up_minutes": 60}))
    battery, pv, meter = (
        SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", plant.port, timeout=10) for unit in (1, 2, 3)
    )
    for device in (battery, pv, meter):
        device.scan()
    assert [model for model in battery.models if isinstance(model, int)] == [
        1,
        701,
        702,
        704,
        713,
        714,
        715,
        802,
    ]
    assert battery.models[1][0].Mn.value == "Keahole"
    assert (battery.models[713][0].WHRtg.cvalue, battery.models[713][0].SoC.cvalue) == (567_000, 50)
    assert (pv.models[701][0].W.cvalue, pv.models[103][0].W.cvalue, meter.models[203][0].W.cvalue) == (
        120_000,
        120_000,
        297_000,
    )
    assert battery.models[701][0].VA.value is None

    control, limit = battery.models[704][0], pv.models[123][0]
    control.WSetMod.value, control.WSet.cvalue, control.WSetEna.value = 1, -250_000, 1
    control.write()
    limit.WMaxLimPct.cvalue, limit.WMaxLim_Ena.value = 10, 1
    limit.write()
    plant.tick()
    battery.models[701][0].read()
    assert (battery.models[701][0].W.cvalue, plant.flows.battery_kw, plant.flows.renewable_kw) == (
        -250_000,
        -250,
        60,
    )


def test_mbpoll_reads_the_emulator_and_starts_the_genset(rig):
    plant = rig()

    def mbpoll(options, *values):
        command = [
            need("mbpoll"),
            "-m",
            "tcp",
            "-0",
            "-1",
            "-o",
            "10",
            "-p",
            str(plant.port),
            *options.split(),
            "127.0.0.1",
            *values,
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return (
            [int(value) for value in re.findall(r"^\[\d+\]:\s+(-?\d+)", done.stdout, re.M)]
            if done.returncode == 0
            else done.stderr
        )

    assert mbpoll("-a 1 -r 40000 -c 2") == [0x5375, 0x6E53]
    assert mbpoll("-a 10 -r 1408") == [0]
    assert "Illegal data value" in mbpoll("-a 10 -r 4104", "35732", "1")
    assert mbpoll("-a 10 -r 4104", "35732", "29803") == []
    assert mbpoll("-a 1 -r 40301 -t 4:int -B", "--", "-100000") == []
    assert (mbpoll("-a 1 -r 40300", "1"), mbpoll("-a 1 -r 40299", "1")) == ([], [])
    plant.tick()
    assert (mbpoll("-a 10 -r 1408"), mbpoll("-a 10 -r 1536 -t 4:int -B")) == ([3], [277_000])
    assert mbpoll("-a 20 -r 0 -t 1") == [0]


# In auto, on the bus, 62% fuel, 412,300 W.
GENCOMM = {768: [1, 32832], 772: [1], 1027: [62], 1408: [3], 1536: [0x0006, 0x4A8C], 4098: [0xC000]}
# At base 0 and with scale factors unlike the emulator's: models 1, 701, 713 and 704.
SUNSPEC = {
    0: [0x5375, 0x6E53, 1, 66],
    70: [701, 153, 2, 1, 3, 1],
    80: [0xFF85],  # W = -123
    186: [3],  # W_SF
    225: [713, 7, 567, 0, 642, 1000, 0, 3, 0xFFFF],
    234: [704, 65],
    289: [1],  # WSet_SF
    301: [0xFFFF, 0],
}


@pytest.mark.parametrize("line", ["tcp", "rtu"])
def test_the_adapter_runs_a_gencomm_genset_on_libmodbus(libmodbus, line):
    with (
        pty_pair() as (ours, theirs),
        libmodbus("tcp" if line == "tcp" else theirs, 10, GENCOMM) as (port, writes),
    ):
        place = {"host": "127.0.0.1", "port": port} if line == "tcp" else {"serial": ours}
        devices = Devices(genset=Device(**place, unit=10, driver="gencomm"), timeout_seconds=10)
        with Adapter(make_site(), devices, armed=True, cycle_s=1, lock_step=True) as adapter:
            for time_s, run in enumerate([True, True, False]):
                seen = adapter.read(time_s)
                adapter.write(Orders(genset_run=run).on(make_site()))
            assert adapter.alarms == {}
    assert (seen.genset_kw, seen.genset_running, seen.genset_available, seen.fuel_litres) == (
        412.3,
        True,
        True,
        2480,
    )
    assert writes == ["16 4104 35732 29803", "16 4104 35733 29802"]


def test_the_adapter_discovers_and_commands_a_sunspec_battery_on_libmodbus(libmodbus):
    with libmodbus("tcp", 1, SUNSPEC) as (port, writes):
        devices = Devices(battery=Device(host="127.0.0.1", port=port, unit=1), timeout_seconds=10)
        with Adapter(make_site(), devices, armed=True, cycle_s=1, lock_step=True) as adapter:
            seen = adapter.read(0)
            adapter.write(Orders(battery_kw=-250.0).on(make_site()))
            adapter.fail_safe()
            assert adapter.alarms == {}
    assert (seen.battery_kw, seen.soc, seen.battery_available) == (-123, 0.642, True)
    assert writes == [
        "16 264 1",
        "16 265 0 30",
        "16 258 65535 40536",
        "16 257 1",
        "16 256 1",
        "16 258 0 0",
        "16 256 0",
        "16 264 0",  # and each setting as it was found
        "16 265 0 0",
        "16 257 0",
    ]


def test_a_map_file_alone_brings_in_a_new_device_and_spares_its_eeprom(libmodbus):
    table = {10: [0x0000, 0xC2F7], 12: [815], 13: [1]}  # -123.5 as a float, low word first
    with libmodbus("tcp", 7, table) as (port, writes):
        device = Device(host="127.0.0.1", port=port, unit=7, map=VERSION_1 / "map.toml")
        with Adapter(
            make_site(), Devices(battery=device, timeout_seconds=10), armed=True, cycle_s=1, lock_step=True
        ) as adapter:
            for time_s in range(130):
                seen = adapter.read(time_s)
                adapter.write(Orders(battery_kw=100.0 + time_s if time_s < 100 else 161.0).on(make_site()))
            adapter.fail_safe()
            assert adapter.alarms == {}
    assert (seen.battery_kw, seen.soc) == (123.5, 0.815)
    # One a minute, none within the deadband, and zero on the way out whatever the wear.
    assert writes == [f"6 20 {65536 - 1000}", f"6 20 {65536 - 1600}", "6 20 0"]


def test_pumps_are_shed_by_a_point_each(libmodbus):
    with libmodbus("tcp", 7, {30: [1, 1, 1]}) as (port, writes):
        device = Device(host="127.0.0.1", port=port, unit=7, map=VERSION_1 / "map.toml")
        with Adapter(
            make_site(), Devices(shedding=device, timeout_seconds=10), armed=True, cycle_s=1, lock_step=True
        ) as adapter:
            for time_s, fraction in enumerate([0, 0.1, 0.4, 0.4, 0.1]):
                adapter.read(time_s)
                adapter.write(Orders(shed_fraction=fraction).on(make_site()))
    assert writes == ["16 32 0", "16 31 0", "16 31 1"]
