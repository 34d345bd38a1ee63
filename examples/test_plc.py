"""Tests of plc.py, as its owner would write them. Run them with pytest: the fixture comes with Keahole."""

import shlex
import sys
from pathlib import Path

import pytest

PLC = shlex.join([sys.executable, str(Path(__file__).with_name("plc.py"))]) + " {host} {port}"
NIGHT = {"time.hours": 3, "pv.kw": 0, "battery.soc_start": 0.4, "network.model": "none"}


@pytest.fixture
def site(keahole_emulator):
    return keahole_emulator("nelha", overrides=NIGHT, command=PLC)


def test_it_rides_out_a_night(site):
    result = site.finish()
    assert result.ok
    assert result.summary["in_charge_share"] == 1


def test_it_stops_the_genset_when_the_grid_returns(site):
    site.advance(minutes=30)
    assert site.readings["genset_running"]
    site.inject(kind="grid_restored")
    site.advance(minutes=2)
    assert not site.readings["genset_running"]
    to_the_genset = [write for write in site.writes if write.unit == site.units["genset"]]
    assert to_the_genset[-1].words == (35733, 29802)


@pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="it sheds nothing, so the battery soon runs flat"
)
def test_the_first_pump_outlasts_a_trip_of_the_genset(site):
    site.inject(kind="genset_trip", minutes=75)
    assert site.finish().summary["priorities"]["1"]["unserved_kwh"] == 0
