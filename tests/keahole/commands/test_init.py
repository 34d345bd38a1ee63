"""The template for a real site."""

import re
from itertools import chain

import pytest
from typer.testing import CliRunner

import keahole
from keahole.cli import app

FIGURES = {
    "time.start": "2025-06-01T18:00:00-05:00",
    "loads.critical.kw": 30,
    "loads.other.kw": 90,
    "pv.rated_kw": 100,
    "pv.sky.latitude": 18.2,
    "pv.sky.longitude": -66.5,
    "battery.capacity_kwh": 300,
    "battery.rated_kw": 160,
    "genset.rated_kw": 200,
    "genset.min_kw": 60,
    "genset.cost_curve": (30, 56),
    "genset.fuel_price": 1.5,
    "genset.start_cost": 3,
    "tank.litres": 150,
}


@pytest.fixture
def template(tmp_path):
    path = tmp_path / "clinic.toml"
    assert CliRunner().invoke(app, ["init", "--site", str(path)]).exit_code == 0
    return path


def fill(path, figures):
    values = chain.from_iterable(one if isinstance(one, tuple) else [one] for one in figures)
    blank = re.compile(r'(?<=[=,] )"FILL IN"')
    path.write_text(blank.sub(lambda match: str(next(values, match[0])), path.read_text()))


@pytest.mark.parametrize("filled", [0, len(FIGURES) - 1])
def test_it_is_refused_with_just_the_keys_that_are_left(template, filled):
    fill(template, list(FIGURES.values())[:filled])
    with pytest.raises(keahole.InputError) as error:
        keahole.run(template)
    assert str(error.value).startswith(f'{template}: replace "FILL IN"')
    assert str(error.value).endswith(f": {', '.join(list(FIGURES)[filled:])}.")


def test_filled_in_it_keeps_the_critical_load_on_a_small_tank(template):
    fill(template, FIGURES.values())
    result = keahole.run(template, method="load-following", engine="loop", overrides={"time.hours": 24})
    assert "extends" not in template.read_text()
    assert result.summary["loads"]["critical"]["unserved_kwh"] == 0
    assert result.summary["loads"]["other"]["unserved_kwh"] > 0
    assert 140 < result.summary["fuel_litres"] <= 150  # a little is held in hand
