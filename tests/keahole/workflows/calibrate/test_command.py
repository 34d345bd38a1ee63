"""`keahole calibrate` on each kind of data, and the files that it writes."""

import json
import math
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from typer.testing import CliRunner

from hil.adapter.fine_soc import FineSoc
from keahole.cli import app
from keahole.report import calibration as report
from keahole.report.saving import save_result
from keahole.workflows.calibrate.data_file import from_data_file
from keahole.workflows.calibrate.run import calibrate_site, open_recording
from keahole.workflows.run import run_scenario
from microgrid.battery import efficiency
from microgrid.errors import InputError
from microgrid.fuel import litres_per_hour
from microgrid.units import Battery, Genset, Tank
from scenarios.loading import load_scenario, scenario_data
from tests.browser import flaws_on_a_phone, open_page
from tests.hil.operate.bench import Bench, Plant
from tests.keahole.workflows.calibrate.hidden_plant import Truth, live, metered
from tests.keahole.workflows.calibrate.scoring import errors

TRUTH = Truth()
WEEK = live(TRUTH, np.random.default_rng(0), days=5)
LOG = metered(WEEK, np.random.default_rng(1), 600)
NAME = "<b>Kona</b> & [red]sons"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_site("nelha", TRUTH.nameplate() | {"name": NAME})


def write_site(base, keys):
    Path("site.toml").write_text(tomli_w.dumps(scenario_data(load_scenario(base, keys))))


def call(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False).output


def calibrate(data, *words):
    """What it printed, and the scenario that it wrote."""
    return call("calibrate", "site.toml", data, "--out", "fit", *words), load_scenario("fit/calibrated.toml")


def test_a_log_with_our_own_names_and_its_report():
    LOG.to_csv("log.csv")
    printed, fitted = calibrate("log.csv")
    assert "The battery holds 166 kWh, which is 83.0% of what its file says" in printed
    assert max(errors(fitted.site, TRUTH, WEEK)) < 0.02
    written = tomllib.loads(Path("fit/calibrated.toml").read_text())
    assert (written["extends"], list(written["genset"])) == ("../site.toml", ["cost_curve"])

    sample = json.loads(Path(__file__).with_name("summary_version_1.json").read_text())
    summary = json.loads(Path("fit/summary.json").read_text())
    assert summary["format_version"] == sample["format_version"]
    assert sample.keys() <= summary.keys()
    assert sample["fits"][0].keys() <= summary["fits"][0].keys()
    assert sample["fits"][0]["estimates"][0].keys() <= summary["fits"][0]["estimates"][0].keys()

    with open_page(Path("fit/report.html").resolve().as_uri()) as opened:
        opened.page.locator(".js-plotly-plot .scatterlayer").nth(3).wait_for(state="attached")
        text = opened.page.inner_text("body")
        assert all(words in text for words in (NAME, "95% interval", "Residuals of the SOC on held-out days"))
        assert (opened.errors, len(opened.requests)) == ([], 1)
        assert flaws_on_a_phone(opened.page) == []


def test_a_loggers_own_columns_units_and_sign():
    theirs = pd.DataFrame(
        {
            "Zeit": LOG.index.strftime("%Y-%m-%d %H:%M"),
            "Akku [W]": -1000 * LOG["battery_kw"],
            "BMS SOC": 100 * LOG["soc"],
            "Diesel [kW]": LOG["genset_kw"],
            "Tank [%]": (WEEK["tank_litres"] / 6).round(),
        }
    )
    theirs.drop(theirs.index[2000:2600]).to_csv("log.csv", sep=";", decimal=",", index=False)
    with pytest.raises(InputError, match=r"--read soc=COLUMN .* 'BMS SOC'"):
        calibrate("log.csv")
    reads = ["battery_kw=Akku [W]", "soc=BMS SOC", "genset_kw=Diesel [kW]", "tank_litres=Tank [%]"]
    words = [word for read in reads for word in ("--read", read)]
    with pytest.raises(InputError, match=r"--read battery_kw\.scale=-1"):
        calibrate("log.csv", *words)
    assert not Path("fit").exists()
    _, fitted = calibrate("log.csv", *words, "--read", "battery_kw.scale=-1")
    assert max(errors(fitted.site, TRUTH, WEEK)) < 0.02


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["none.csv"], "name a journal, a result folder or a data file"),
        (["."], "not the folder of a run"),
        (["log.csv", "--hours", "0"], "give a time above 0"),
        (["log.csv", "--hours", "2"], "too little of the battery"),
        (["log.csv", "--read", "socc=x"], "Did you mean 'soc'"),
        (["log.csv", "--read", "soc=x"], "'x'"),
        (["log.csv", "--read", "unit=W"], "say of which reading"),
        (["log.csv", "--read", "battery_kw.unit=MW"], "on a unit of 100 kW"),
        (["log.csv", "--read", "soc=tank_litres"], "which is no SOC"),
        (["log.csv", "--read", "soc.scale=much"], "--read scale"),
    ],
)
def test_what_is_refused(words, message):
    LOG[:1440].to_csv("log.csv")
    with pytest.raises(InputError, match=message):
        calibrate(*words)


def test_a_column_with_no_values_is_passed_over_unless_it_was_named():
    LOG[:1440].assign(tank_litres=np.nan).to_csv("log.csv")
    site = load_scenario("site.toml")
    recording = from_data_file(Path("log.csv"), site, [], None)
    assert (recording.fuel, "tank_litres" in recording.notes[-1]) == ((), True)
    with pytest.raises(InputError, match="holds no numbers"):
        from_data_file(Path("log.csv"), site, ["tank_litres=Tank_Litres"], None)


def test_a_calibration_replaces_only_an_earlier_one_that_it_does_not_extend():
    LOG.to_csv("log.csv")
    for _ in range(2):
        calibrate("log.csv", "--only", "fuel")
    with pytest.raises(InputError, match="writing here would replace"):
        call("calibrate", "fit/calibrated.toml", "log.csv", "--out", "fit")
    with pytest.raises(InputError, match=r"holds calibrated\.toml"):
        call("run", "site.toml", "--out", "fit")


def test_a_result_folder_whose_hidden_plant_stays_hidden():
    keys = {"time.hours": 72, "time.tick_seconds": 300, "controller.method": "cycle-charging"}
    hidden = {"plant.battery.capacity_kwh": 460, "plant.genset.cost_curve": [40000, 215, 0.12]}
    write_site("nelha", keys | hidden | {"network.model": "none", "genset.tank_litres": 9000})
    call("run", "site.toml", "--out", "week")
    printed, fitted = calibrate("week")
    plant = load_scenario("site.toml").plant_site
    assert "These data are modelled" in printed
    assert fitted.site.battery.capacity_kwh == pytest.approx(460, rel=0.01)
    burns = [litres_per_hour(site.genset.curve, 600) for site in (fitted.site, plant)]
    assert burns[0] == pytest.approx(burns[1], rel=0.005)
    assert fitted.plant_site == plant


def test_gensets_on_one_tank_are_told_apart_at_a_site_with_no_battery():
    keys = {"time.hours": 96, "time.tick_seconds": 300, "controller.method": "load-following"}
    thirsty = {"plant.gensets.east.cost_curve": [[0.25, 42], [0.5, 66], [0.75, 92], [1.0, 121]]}
    write_site("village", keys | thirsty | {"battery.rated_kw": 0, "pv.kw": 0})
    call("run", "site.toml", "--engine", "loop", "--out", "days")
    rows = pd.read_csv("days/timeseries.csv", index_col="time")
    log = rows.filter(regex=r"genset\.\w+\.kw|battery_kw").assign(
        tank_litres=rows["tank_litres"].shift().round(-2)
    )
    log.to_csv("log.csv")
    for data in ("days", "log.csv"):
        _, fitted = calibrate(data)
        burns = [litres_per_hour(one.curve, 0.75 * one.rated_kw) for one in fitted.site.gensets]
        assert burns == pytest.approx([42.5, 92, 82], rel=0.02)
    log.drop(columns="genset.west.kw").to_csv("log.csv")
    with pytest.raises(InputError, match=r"curve of small, east, west: .* do not hold the power of west"):
        calibrate("log.csv")


class AgedPlant(Plant):
    """Under a sun that comes and goes, and as the adapter hands on a whole-percent SOC and gauge."""

    def __init__(self, site, believed):
        super().__init__(site)
        self._fine_soc = FineSoc(believed.battery.model)

    def read(self, time_s):
        self.pv_kw = max(0, 600 * math.sin(time_s / 5000)) * (0.8 + 0.2 * math.sin(time_s / 700))
        now = super().read(time_s)
        return self._fine_soc.refine(
            now._replace(soc=round(now.soc, 2), fuel_litres=round(now.fuel_litres, -1)), 0.01
        )


def test_operate_tells_of_drift_and_its_journal_mends_the_file(tmp_path):
    bench = Bench(tmp_path, tank=Tank(4000, 4000))
    battery, genset = bench.site.battery, bench.site.genset
    aged = Battery(**battery.model_dump() | {"capacity_kwh": 460, "efficiency": 0.93})
    thirsty = Genset(**genset.model_dump() | {"cost_curve": (40000, 245, 0.11)})
    bench.plant = AgedPlant(replace(bench.site, battery=aged, gensets=(thirsty,)), bench.site)
    bench.run(60 * 60)
    told = " ".join(bench.told("alarm"))
    assert "battery_drift: the SOC" in told
    assert "fuel_drift: the tank falls" in told

    write_site("nelha", {})
    _, fitted = calibrate(str(bench.journal))
    assert fitted.site.battery.capacity_kwh == pytest.approx(460, rel=0.02)
    for kw in (50, 100, 200, 300):
        assert efficiency(fitted.site.battery.model, kw) == pytest.approx(0.93, abs=0.01)
    assert litres_per_hour(fitted.site.genset.curve, 280) == pytest.approx(
        litres_per_hour(thirsty.curve, 280), rel=0.02
    )


def test_the_headline_is_what_changed_most_and_each_genset_has_its_own_tile(tmp_path):
    keys = {"time.hours": 72, "time.tick_seconds": 900, "controller.method": "cycle-charging"}
    scenario = load_scenario("village", keys | {"plant.battery": {"capacity_kwh": 297, "efficiency": 0.8}})
    save_result(run_scenario(scenario, engine="loop"), days := tmp_path / "days")
    found = calibrate_site(scenario, open_recording(days, scenario), "days")
    said = report.verdict(found)
    assert re.match(r"The battery is 80.\d% efficient .* kWh a day more. Use calibrated.toml", said.text)
    assert "holds 297 kWh" in said.detail
    labels = [tile.label for tile in report.held_out_figures(found)]
    assert len(set(labels)) == len(labels) > 2
    unused = {one.genset for finding in found.findings if not finding.is_better for one in finding.estimates}
    assert unused == {row[0].split()[1] for row in report.estimates_table(found).rows if "not used" in row[3]}
