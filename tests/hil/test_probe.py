"""`keahole probe`."""

from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from hil.probe import probe_site
from keahole.cli import app
from keahole.workflows.emulate import site_text
from microgrid.errors import InputError
from scenarios.loading import load_scenario
from tests.hil.rig import make_site


def failures(found):
    return {finding.subject: finding.text for finding in found.findings if finding.level == "FAIL"}


def test_a_sound_site_passes_and_nothing_is_written(rig):
    plant = rig()
    found = probe_site(plant.site, plant.devices)
    battery, genset = found.devices[0], found.devices[3]
    assert (found.passed, plant.emulated.write_count) == (True, 0)
    assert battery.identity.startswith("Keahole, Emulated battery")
    assert (battery.points["701.W"], battery.points["701.InvSt"], genset.points["mode"]) == (
        "177 kW",
        "3 (running)",
        "1 (auto)",
    )
    assert "too little power to prove sign and scale: genset." in found.findings[-1].text


@pytest.mark.parametrize("role", ["battery", "pv", "meter"])
def test_a_wrong_sign_is_caught(rig, role):
    plant = rig()
    devices = plant.devices.model_copy(
        update={role: getattr(plant.devices, role).model_copy(update={"invert_power": True})}
    )
    found = failures(probe_site(plant.site, devices))
    if role == "battery":
        assert "the battery has the wrong sign" in found["balance"]
    else:
        assert "invert_power" in found[f"{role}_implausible"]


def test_a_wrong_scale_is_caught_and_named(rig):
    plant = rig()
    plant.pv.put({"701.W_SF": 1})
    assert (
        "It would add up if the pv reads 10 times too low"
        in failures(probe_site(plant.site, plant.devices))["balance"]
    )


def test_ratings_above_the_devices_fail(rig):
    plant = rig()
    site = make_site(battery={"capacity_kwh": 756, "rated_kw": 400}, pv_kw=700)
    assert set(failures(probe_site(site, plant.devices))) == {"battery.capacity_kwh", "pv.rated_kw"}


def test_a_silent_device_local_mode_and_a_missing_role_each_fail(rig):
    plant = rig(("silence", "meter", 0), ("local_mode", "battery", 0), timeout_s=0.6)
    found = probe_site(plant.site, plant.devices.model_copy(update={"genset": None}))
    assert set(failures(found)) == {"meter_offline", "battery_local_mode", "genset"}


def test_the_command_gives_a_verdict_and_shows_a_devices_text_as_text(rig, tmp_path):
    plant, site = rig(), tmp_path / "site.toml"
    plant.emulated.battery.store("holding", 40004, [0x5B2F, 0x785D, 0x1B00])  # "[/x]" and an escape
    site.write_text(site_text(load_scenario("nelha"), plant.devices, 1, datetime.now(UTC)), encoding="utf-8")
    good = CliRunner().invoke(app, ["probe", str(site)])
    assert (good.exit_code, "Verdict: ready" in good.output, "[/x]?" in good.output) == (0, True, True)
    bad = CliRunner().invoke(app, ["probe", str(site), "--set", "battery.rated_kw=900"])
    assert (bad.exit_code, "Verdict: not ready" in bad.output) == (1, True)
    assert isinstance(CliRunner().invoke(app, ["probe", "nelha"]).exception, InputError)


def test_a_device_with_two_roles_is_listed_once(rig, tmp_path):
    plant, site = rig(), tmp_path / "site.toml"
    site.write_text(site_text(load_scenario("nelha"), plant.devices, 1, datetime.now(UTC)), encoding="utf-8")
    printed = CliRunner().invoke(app, ["probe", str(site)]).output
    assert printed.count("utility_breaker") == 1
    assert "shedding and grid at " in printed
