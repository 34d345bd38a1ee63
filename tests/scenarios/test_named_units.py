"""Named tables: they equal their short forms, merge by key, and are refused clearly where they make no sense."""

import re
import tomllib

import pandas as pd
import pytest
import tomli_w

import keahole
from microgrid.errors import InputError
from scenarios.loading import BUILTIN, load_scenario, scenario_toml
from tests.closed_loop import imbalance_kw

GENSET = "rated_kw = 400\ncost_curve = [[0.25, 35], [1.0, 110]]\nfuel_price = 1200"
MIXED = """
extends = "nelha"
time.hours = 3
network.model = "none"
controller.method = "load-following"
battery.soc_start = 0.85
renewables.pv = {}
renewables.turbines = { kind = "wind", kw = [150, 0, 300], row_minutes = 60, rated_kw = 400 }
loads.theatre = { kw = [40, 60, 50], row_minutes = 60, shed = "never" }
loads.wards = { kw = 90, priority = 2 }
loads.cooling = { kw = [100, 80, 60], row_minutes = 60, priority = 3, shed = "partly" }
"""


def write(folder, text, name="site.toml"):
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture
def named_nelha(tmp_path):
    data = tomllib.loads((BUILTIN / "nelha.toml").read_text())
    data["loads"] = {pump.pop("name"): pump for pump in data.pop("load")["pumps"]}
    data["renewables"] = {"roof": data.pop("pv")}
    data["tank"] = {"litres": data["genset"].pop("tank_litres")}
    data["gensets"] = {"north": data.pop("genset")}
    return write(tmp_path, tomli_w.dumps(data))


@pytest.mark.parametrize("job", ["schedule", "direct", "modbus"])
def test_named_tables_equal_their_short_form(named_nelha, job):
    changes = {
        "time.hours": 5,
        "time.tick_seconds": 300,
        "event": [{"kind": "genset_trip", "after_minutes": 120, "minutes": 150}],
        "battery.soc_start": 0.3,
    }
    do, keys = (keahole.schedule, {}) if job == "schedule" else (keahole.run, {"via": job})
    short, named = (do(source, method="dp", overrides=changes, **keys) for source in ("nelha", named_nelha))
    pd.testing.assert_frame_equal(named.timeseries[short.timeseries.columns], short.timeseries)
    assert job == "schedule" or short.summary["unserved_kwh"] > 0
    for field in ("cost", "adjusted_cost", "unserved_kwh", "limits_broken", "loads"):
        assert named.summary[field] == short.summary[field]
    assert named.summary["gensets"] == {"north": short.summary["gensets"]["genset"]}
    for unit, total in {
        "genset.north.on": "genset_on",
        "genset.north.kw": "genset_kw",
        "renewable.roof.kw": "pv_kw",
        "renewable.roof.available_kw": "pv_available_kw",
    }.items():
        assert named.timeseries[unit].tolist() == short.timeseries[total].tolist()


@pytest.mark.parametrize("via", ["direct", "modbus"])
def test_the_totals_are_those_of_the_units(tmp_path, via):
    trip = {"event": [{"kind": "pv_trip", "unit": "turbines", "after_minutes": 150}]}
    result = keahole.run(write(tmp_path, MIXED), via=via, overrides=trip)
    table = result.timeseries
    assert result.ok
    assert {text.split()[0].rstrip(":") for text in result.events.query("kind == 'alarm'")["text"]} == {
        "renewable_lost"
    }
    assert imbalance_kw(table) < 1e-6
    assert table.filter(regex=r"^load\..*\.kw$").sum(axis=1).tolist() == pytest.approx(table.load_kw.tolist())
    assert table.wind_available_kw.tolist() == [150] * 60 + [0] * 60 + [300] * 30 + [0] * 30
    assert table.pv_kw.tolist() == table["renewable.pv.kw"].tolist()
    assert table.pv_available_kw.iloc[150:].min() > 0
    assert table.soc.max() <= 0.9
    curtailed_kwh = [figures["curtailed_kwh"] for figures in result.summary["renewables"].values()]
    assert min(curtailed_kwh) > 0
    assert sum(curtailed_kwh) == pytest.approx(result.summary["curtailed_kwh"])
    assert result.summary["loads"]["theatre"]["load_kwh"] == pytest.approx(150)
    result.save(tmp_path / "out")
    assert list(keahole.read_result(tmp_path / "out").timeseries) == list(table)


@pytest.mark.parametrize("via", ["direct", "modbus"])
def test_each_load_is_shed_in_its_own_way(tmp_path, via):
    dark = {"pv.kw": 0, "pv.rated_kw": 0, "genset.tank_litres": 0, "battery.rated_kw": 160, "time.hours": 1}
    table = keahole.run(write(tmp_path, MIXED), via=via, overrides=dark).timeseries.iloc[5]
    lost_kw = [table[f"load.{name}.unserved_kw"] for name in ("theatre", "wards", "cooling")]
    assert lost_kw == pytest.approx([0, 0, 70], abs=0.05)


def test_named_tables_merge_by_key(named_nelha):
    changes = ["gensets.north.min_kw=100", "loads.booster.kw=20", "loads.lights.kw=3", "renewables.roof.kw=5"]
    site = load_scenario(named_nelha, changes).site
    assert (site.genset.name, site.genset.rated_kw, site.genset.min_kw) == ("north", 750, 100)
    assert [(load.constant_kw, load.priority) for load in site.loads[2:]] == [(56, 3), (20, 4), (3, 1)]
    assert load_scenario(named_nelha, changes).renewables["roof"].sky is None


def test_named_units_replace_a_short_form_unless_they_name_one_of_its_own(tmp_path):
    assert [load.name for load in load_scenario("nelha", ["loads.lights.kw=3"]).site.loads] == ["lights"]
    pumps = load_scenario("nelha", ["loads.booster.min_off_minutes=20"]).site.loads
    assert [pump.min_off_minutes for pump in pumps] == [0, 0, 0, 20]
    site = load_scenario(write(tmp_path, f'extends = "nelha"\n[gensets.north]\n{GENSET}')).site
    assert (site.genset.rated_kw, site.genset.min_kw, site.tank.litres) == (400, 0, 4000)


@pytest.mark.parametrize(
    ("layers", "tank"),
    [
        ([""], (4000, 4000)),
        (["tank.litres = 900"], (900, 4000)),
        (["tank.litres = 9000"], (9000, 9000)),
        (["tank.capacity_litres = 5000"], (4000, 5000)),
        (["tank = { litres = 1, capacity_litres = 2 }", "genset.tank_litres = 70"], (70, 70)),
    ],
)
def test_the_later_word_on_the_tank_wins(tmp_path, layers, tank):
    source = "nelha"
    for number, text in enumerate(layers):
        source = write(tmp_path, f"extends = '{source}'\n{text}", f"{number}.toml")
    found = load_scenario(source).site.tank
    assert (found.litres, found.capacity_litres) == tank


def test_the_plant_may_differ_by_name(named_nelha):
    opened = load_scenario(named_nelha, ["plant.gensets.north.rated_kw=600", "plant.tank.litres=10"])
    assert [(site.genset.rated_kw, site.tank.litres) for site in (opened.site, opened.plant_site)] == [
        (750, 4000),
        (600, 10),
    ]


def test_a_resolved_scenario_opens_as_itself(tmp_path):
    opened = load_scenario(write(tmp_path, MIXED))
    assert load_scenario(write(tmp_path, scenario_toml(opened), "again.toml")).site == opened.site


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load.kw = 1\nloads.a.kw = 1", "give [load] or [loads.NAME], not both"),
        ("pv.kw = 1\nrenewables.a.kw = 1", "give [pv] or [renewables.NAME], not both"),
        ("loads.a = { kw = 1, priorty = 2 }", "loads.a.priorty: unknown key. Did you mean 'priority'"),
        ("loads.a = { kw = 1, shed = 'some' }", "loads.a.shed: 'some' will not do"),
        ("loads.a.priority = 2", "loads.a: give one of file, kw"),
        ("loads.kw = 5", "put its keys under [loads.NAME]"),
        ("loads = 5", "loads: must be a table"),
        (
            "renewables.a = { kind = 'wnd', kw = 1, rated_kw = 1 }",
            "renewables.a.kind: there is no renewable 'wnd'",
        ),
        ("renewables.a = { kind = 'wind', kw = 1, rated_kw = 1, sky = {} }", "sky goes only with pv"),
        ("renewables.a = { kw = 1, rated_kw = 1, performance = 1 }", "Did you mean 'performance_ratio'"),
        ("tank = { litres = 5, capacity_litres = 4 }", "tank: litres (5) is more than capacity_litres (4)"),
        (
            "event = [{ kind = 'load_step', kw = 1, unit = 'boster' }]",
            "event.1.unit: there is no load 'boster'",
        ),
        ("event = [{ kind = 'battery_trip', unit = 'a' }]", "unit goes only with genset_trip"),
        ("event = [{ kind = 'trip' }]", "event.1.kind: there is no event 'trip'"),
        ("devices.loads.x = { host = '127.0.0.1', unit = 1 }", "devices.loads.x: the site has no load 'x'"),
        ("plant.gensets.x.min_kw = 1", "write [plant.genset]"),
    ],
)
def test_a_mistake_names_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load_scenario(write(tmp_path, f'extends = "nelha"\n{text}'))
    assert str(raised.value).startswith(str(tmp_path / "site.toml"))


def test_a_short_key_on_a_named_site_is_pointed_to_its_table(named_nelha):
    with pytest.raises(InputError, match=re.escape("write gensets.north.min_kw")):
        load_scenario(named_nelha, ["genset.min_kw=1"])


def test_a_file_is_blamed_by_its_units_own_table(tmp_path):
    write(tmp_path, "time,a_kw,b_kw\n2021-03-01 00:00,1,2\n2021-03-01 01:00,1,2\n", "loads.csv")
    with pytest.raises(InputError, match=re.escape("loads.theatre.column")):
        keahole.run(write(tmp_path, 'extends = "nelha"\nloads.theatre.file = "loads.csv"'))
