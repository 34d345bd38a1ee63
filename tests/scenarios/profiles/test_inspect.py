import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from keahole.commands.inspect import inspect
from microgrid.errors import InputError
from scenarios.profiles.reader import read_profile
from scenarios.profiles.source import FileSource
from tests.scenarios.profiles import solar_files
from tests.scenarios.profiles.files import at, read_source, series


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(inspect)

    def run(content, *flags, charset="utf-8"):
        (path := tmp_path / "site.csv").write_text(content, encoding="utf-8")
        return CliRunner(charset).invoke(app, [str(path), *flags], catch_exceptions=False).stdout

    return run


def test_json(run):
    found = json.loads(run(series([10, 20, "", "", 30]), "--timezone", "-10:00", "--json"))
    assert found.items() >= {
        "format_version": 1,
        "start": "2021-05-14T00:00:00-10:00",
        "step_seconds": 3600,
        "rows": 5,
        "missing": 2,
        "energy_kwh": 60,
        "gaps": [{"start": "2021-05-14T02:00:00-10:00", "end": "2021-05-14T04:00:00-10:00"}],
    }.items()  # fmt: skip


def test_the_printed_table_reads_the_file_in_the_same_way(run):
    content = series(["A,100", "A,600", "A,900"], header='time,meter,"[b]Main ""x"""', stamp="%d/%m/%y %H:%M")
    flags = "--unit Wh --cumulative --timezone Europe/Zurich --date-order dmy --where meter=A --scale 2"
    output = run(content, *flags.split())
    assert "'[b]Main \"x\"' in Wh, a counter" in output
    assert "1.600 kWh" in output
    source = FileSource(**tomllib.loads(output[output.index("[load]") :])["load"])
    means = read_profile(source, table="load").means(at("2021-05-14T00:00+02:00").timestamp(), 3600, 2)
    assert means.tolist() == pytest.approx([1, 0.6])


@pytest.mark.parametrize(("charset", "full"), [("utf-8", "█"), ("cp1252", "#")])
def test_the_plot_shows_values_and_gaps(run, charset, full):
    output = run(series([800, "", "", 800], header="time,ghi_w_m2"), charset=charset)
    assert f"0 |{full * 16}{'?' * 32}{full * 16}" in output
    assert "[pv]" in output


def test_control_characters_do_not_reach_the_terminal(run):
    assert "\x1b" not in run(series([1, 2], header="time,\x1b[2Jload_kw"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--unit W, kW"),
        (["--fill", "guess"], "--fill: .*previous-day"),
        (["--where", "A"], "COLUMN=TEXT"),
    ],
)
def test_messages_name_flags(run, flags, message):
    with pytest.raises(InputError, match=message):
        run(series([1, 2], header="time,load"), *flags)


def test_every_key_is_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs" / "data.md").read_text(encoding="utf-8")
    assert [key for key in FileSource.model_fields if f"| `{key}` |" not in manual] == []


def test_a_place_brings_the_check_against_the_sun(run):
    place = ["--latitude", "21", "--longitude", "-157", "--timezone", "-10:00", "--json"]
    assert "--stamps end" in run(solar_files.plain(60), *place)
    assert json.loads(run(solar_files.plain(60), *place, "--stamps", "end"))["notes"] == []


def test_a_letter_that_the_output_lacks_is_escaped(tmp_path):
    (tmp_path / "ā.csv").write_text(series([1, 2], header="time,Keāhole é kW"), encoding="utf-8")
    (tmp_path / "site.toml").write_text('extends = "paper-1"\nname = "Keāhole"', encoding="utf-8")

    def output(*words):
        environment = os.environ | {"PYTHONIOENCODING": "ascii"}
        done = subprocess.run(
            [sys.executable, "-m", "keahole", *words], cwd=tmp_path, env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode("ascii")

    text = output("inspect", "ā.csv")
    assert tomllib.loads(text[text.index("[load]") :])["load"]["column"] == "Keāhole é kW"
    assert "Ke\\u0101hole" in output("schedule", "site.toml", "--method", "load-following")


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (solar_files.open_meteo, []),
        (solar_files.nasa_power, []),
        (lambda: solar_files.pvgis(parts=True), []),
        (lambda: solar_files.ninja().replace("Solar PV", "Wind"), []),
        (
            lambda: series([",".join("1" * 24)] * 2, header=f"day,{str([*range(24)])[1:-1]}", minutes=1440),
            ["--unit=kW"],
        ),
        (lambda: f"200,1,E1,1,E1,,9,kWh,30,\n300,20210514{',1' * 48},A\n", []),
    ],
)
def test_the_printed_table_of_any_shape_reads_the_same(run, content, flags):
    output, found = run(content(), *flags), json.loads(run(content(), *flags, "--json"))
    tables = tomllib.loads(output[output.index("# For the scenario") :])
    assert ("renewables" in tables) == ("ninja Wind" in content())
    table = tables.get("load") or tables.get("pv") or tables["renewables"]["wind"]
    table.pop("kind", None)
    assert read_source(FileSource(**table), table="").energy_kwh == pytest.approx(found["energy_kwh"])


@pytest.mark.parametrize(
    ("name", "flags", "quantity", "mean", "use"),
    [
        ("Speed 40m (km/h)", [], "wind speed", 10, 'kind = "wind"'),
        ("Mast", ["--unit", "knots"], "wind speed", 18.52, 'unit = "knots"'),
        ("Air (°F)", [], "temperature", 2.222, "air_temperature_c = 'Air (°F)'"),
        ("BMS SOC", [], "SOC", 0.36, "--read soc='BMS SOC'"),
        ("Tank (gal)", [], "fuel", 136.27, "--read tank_litres="),
        ("genset_on", ["--scale", "0.01"], "running state", 0.36, "--read genset_on="),
    ],
)
def test_other_quantities(run, name, flags, quantity, mean, use):
    content = series([30, 42], header=f"time,{name}")
    found = json.loads(run(content, *flags, "--json"))
    assert (found["quantity"], found["mean"], found["energy_kwh"]) == (
        quantity,
        pytest.approx(mean, rel=1e-3),
        None,
    )
    assert use in run(content, *flags)


def test_the_printed_table_of_a_sum_reads_the_same(run):
    output = run(
        series(["1,2000,1", "2,3000,1"], header="time,a_kw,b_w,c_kw"),
        "--column=a_kw",
        "--column=3",
        "--subtract=c_kw",
    )
    assert "'a_kw' + 'b_w' - 'c_kw'" in output
    assert read_source(FileSource(**tomllib.loads(output[output.index("[load]") :])["load"])).energy_kwh == 6
