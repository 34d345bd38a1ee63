"""A `[case]` on the site that it extends, and on others."""

from pathlib import Path

import pytest

from microgrid.errors import InputError
from scenarios.case import NotApplicableError
from scenarios.loading import load_scenario

CASE = (Path(__file__).parents[1] / "release" / "version_3" / "case.toml").read_text()


@pytest.fixture
def write(tmp_path):
    def write(text, name="case.toml"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write


def test_formulas_are_worked_out_on_the_site_that_it_extends(write):
    opened = load_scenario(write(CASE))
    assert opened.time.start.isoformat() == "2021-06-01T03:00:00+12:00"
    assert opened.battery.soc_start == pytest.approx(0.35)
    assert [one.min_up_minutes for one in opened.site.gensets] == [30, 120, 60]
    # The village's load goes from 130 by 135 to 160 kW, and its best genset makes 400 kW from 108 L an hour.
    assert (opened.site.tank.litres, opened.site.tank.capacity_litres) == (pytest.approx(140 * 0.27), 20000)
    assert (opened.event[0].unit, opened.event[1].kw) == ("east", pytest.approx(-80, abs=2))
    (expected,) = opened.expect
    assert (expected.name, expected.summary, expected.at_most) == ("of 3", "gensets.east.starts", 1)


def test_another_site_takes_its_place_and_brings_nothing_of_its_own_outage(write):
    site = write(
        'extends = "nelha"\ntime.tick_seconds = 900\ngrid.present = true\ngenset.running = true\n'
        'fault = [{ kind = "silent", device = "battery" }]',
        "site.toml",
    )
    opened = load_scenario(write(CASE), site=site)
    assert (opened.time.start.isoformat(), opened.time.tick_seconds) == ("2021-03-02T03:00:00-10:00", 60)
    assert (opened.grid.present, opened.genset.running, opened.fault) == (False, False, ())
    assert (opened.expect[0].at_most, opened.site.tank.capacity_litres) == (93 + 56 + 36, 4000)


@pytest.mark.parametrize(
    ("at", "battery_kw", "running"),
    [("03:00", 150, []), ("03:00", 0, ["east"]), ("19:00", 150, ["east"]), ("19:00", 100, ["east", "west"])],
)
def test_the_gensets_that_the_battery_cannot_do_without_are_found_running(write, at, battery_kw, running):
    site = write(f'extends = "village"\nbattery.rated_kw = {battery_kw}', "site.toml")
    opened = load_scenario(write(f'extends = "nelha"\ncase.at = "{at}"\ntime.hours = 1'), site=site)
    assert [one.name for one in opened.site.gensets if one.running] == running


def test_a_site_that_lacks_what_it_needs_is_told_apart(write):
    site = write('extends = "nelha"\nload.kw = 50', "site.toml")
    with pytest.raises(NotApplicableError, match="needs load_kw > 100"):
        load_scenario(write(CASE), site=site)


def test_a_site_keeps_its_step_if_that_fits_and_is_skipped_where_its_data_end(write):
    write("time,kw\n" + "".join(f"2021-03-01T{hour}:00-10:00,300\n" for hour in range(14, 24)), "load.csv")
    site = write(
        'extends = "nelha"\ntime.step_minutes = 60\nload.file = "load.csv"\nload.unit = "kW"', "site.toml"
    )

    def opened(hours):
        return load_scenario(write(f'extends = "nelha"\ncase.at = "21:00"\ntime.hours = {hours}'), site=site)

    assert [opened(hours).time.step_minutes for hours in (2, 0.25)] == [60, 15]
    with pytest.raises(NotApplicableError, match="needs data for 8 h from 2021-03-01 21:00"):
        opened(8)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('tank.litres = "{laod_kw}"', "tank.litres: there is no figure 'laod_kw'. Did you mean 'load_kw'"),
        ('tank.litres = "{genset.__class__}"', "there is no figure '__class__'"),
        ('tank.litres = "{soc.__globals__}"', "has no keys"),
        ('tank.litres = "{open(1)}"', "there is no figure 'open'"),
        ('tank.litres = "{9 ** 9}"', "is not arithmetic"),
        ('tank.litres = "{1 / 0}"', "division by zero"),
        ('tank.litres = "{1 +}"', "cannot be worked out"),
        ('tank.litres = "{-load_kw}"', "tank.litres: -297.0 will not do"),
        ('tank.litres = "much"', "tank.litres: 'much' will not do"),
        ('case.need = ["battery"]', "Did you mean 'needs'"),
        ('case.needs = ["batery"]', "case.needs: there is no figure 'batery'"),
        ("time = 3", "time: must be a table"),
    ],
)
def test_a_mistake_is_placed(write, line, words):
    with pytest.raises(InputError, match=rf"case\.toml: .*{words}"):
        load_scenario(write(f'extends = "nelha"\ncase.at = "21:00"\n{line}'))


def test_braces_are_text_in_a_file_that_is_no_case(write):
    assert load_scenario(write('extends = "nelha"\nname = "{load_kw}"')).name == "{load_kw}"
