"""What format 3 adds, on literal registers; and that the shipped maps' new points break no older map."""

from pathlib import Path

import pytest

from hil.maps.loading import load_map
from microgrid.errors import InputError
from simulators.plant.inputs import Conditions
from tests.hil.devices.house import findings, house, own_map, running
from tests.hil.devices.mock import Mock, battery_inverter
from tests.one_of_each import Orders

SAMPLE = Path(__file__).with_name("version_3.toml")
ROLES = {role: {"unit": 7, "map": SAMPLE} for role in ("grid_meter", "pv", "genset")} | {"battery": 1}


def test_the_sample_is_read_commanded_and_probed():
    units = {1: battery_inverter(), 7: {0: [-2000, 0, 1, 14_000, 100, 0, 0, 1, 0]}}
    with Mock(units) as mock, running(mock, house(), **ROLES) as site:
        seen = site.cycle(2, pv_limit_kw=0.0)
        assert (seen.load_kw, seen.genset_available, mock.written_to(4), mock.written_to(5)) == (
            12,
            True,
            [(5,)],
            [(1,)],
        )
        assert findings(mock, house(), "FAIL", **ROLES) == ""
        assert "pv: it is made up" in findings(mock, house(), "note", **ROLES)
        mock.put(7, {2: [0], 7: [2]})
        assert site.cycle().renewable_kw is None
        failed = findings(mock, house(), "FAIL", **ROLES)
    assert [text for text in ("test mode", "Give it a starter") if text not in failed] == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('valid_with = "sensor"', 'valid_with = "pv"', "pv.valid_with: name a plain point"),
        ('valid_with = "sensor"', 'valid_with = "sensr"', "pv.valid_with: name a plain point"),
        ('"int32"', '"uint32"', "negative_from is for an int32"),
        ("{ pv = 1 }", "{ wind = 1 }", "carries.*'pv' or 'load'"),
        ("fails = true", "fail = true", "unknown key. Did you mean 'fails'"),
        ('"features", bits', '"feature", bits', "cautions: there is no point 'feature'"),
        ("bits = 1 }", "bits = 16 }", "cautions: features has 16 bits"),
        ("[grid_meter]", "[grid_meter]\nmin_setpoint_pct = 1", "means nothing for this role"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_map(tmp_path / "mine.toml", 30)


def test_an_older_map_may_have_added_a_point_where_the_shipped_one_now_has_its_own(tmp_path):
    text = 'extends = "comap-intelilite-4"\npoints.count = { address = 4214, type = "uint16" }'
    assert load_map(own_map(tmp_path, text, version=2), 30).points["count"].address == 4214
    with pytest.raises(InputError, match="alarms_listed and count overlap"):
        load_map(own_map(tmp_path, text), 30)


@pytest.mark.parametrize("with_load_meter", [False, True])
def test_the_emulator_serves_a_meter_at_the_grid_connection(rig, with_load_meter):
    at = {"host": "127.0.0.1", "unit": 1}
    plant = rig(settings={"grid_meter": at} | ({"meter": at} if with_load_meter else {}))
    plant.conditions = Conditions(grid_present=True)
    seen = plant.connect().cycle(Orders(battery_kw=-200.0), times=8)
    assert (seen.load_kw, plant.adapter.alarms, plant.devices.meter is not None) == (297, {}, with_load_meter)
    assert plant.wire().read(plant.devices.grid_meter.unit, 40088) == [3770]  # in hundreds of watts
