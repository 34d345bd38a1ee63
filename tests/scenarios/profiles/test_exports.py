"""Files that other people's tools wrote."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from microgrid.errors import InputError
from scenarios.profiles.reader import read_profile
from scenarios.profiles.source import FileSource
from tests.scenarios.profiles.files import at, read_source

EXPORTS = [
    ("enphase_hourly_wh", "Energy Consumed (Wh)", {"timezone": "Europe/Amsterdam"}, 3946.614, 3600, 0),
    ("sma_sunnybeam_10min_semicolon", "E-Total", {"cumulative": True}, 3.845, 600, 86),
    ("egauge_hourly_newest_first", "use [kW]", {"timezone": "America/New_York"}, 399.501, 3600, 0),
    ("sungrow_5min_w_german", "Gesamtverbrauch(W)", {}, 5.806, 300, 131),
    ("chevak_scada_1min", "Village Load", {"unit": "kW"}, 6148.2, 60, 0),
    ("homer_pro_hourly", "AC Primary Load", {}, 246.339, 3600, 0),
    ("pvwatts_hourly_no_year", "AC System Output (W)", {"timezone": "America/Denver"}, 3122.840, 3600, 0),
    ("nrel_midc_1min_irradiance", "Global PSP [W/m^2]", {}, 3.090, 60, 0),
    ("nrel_tmy3_hourly_2400", "GHI (W/m^2)", {}, 160.599, 3600, 0),
]


@pytest.mark.parametrize(("name", "column", "keys", "total_kwh", "step_s", "missing"), EXPORTS)
def test_exports_give_their_totals(shared_data, name, column, keys, total_kwh, step_s, missing):
    reading = read_source(
        FileSource(file=shared_data / "exports" / f"{name}.csv", column=column, **keys), table=""
    )
    assert reading.energy_kwh == pytest.approx(total_kwh, rel=1e-3)
    assert (reading.step_s, reading.missing) == (step_s, missing)


@pytest.mark.parametrize(("name", "column", "keys"), [export[:3] for export in EXPORTS if export[2]][:4])
def test_exports_ask_for_what_they_leave_open(shared_data, name, column, keys):
    with pytest.raises(InputError, match=f"--{next(iter(keys))}"):
        read_source(FileSource(file=shared_data / "exports" / f"{name}.csv", column=column), table="")


@pytest.mark.parametrize("local_stamps", [False, True])
@pytest.mark.parametrize(
    ("midnight", "hours"), [("2019-03-31T00:00+01:00", 23), ("2019-10-27T00:00+02:00", 25)]
)
def test_a_day_of_clock_change_on_the_aew_profile(shared_data, tmp_path, midnight, hours, local_stamps):
    path = shared_data / "profiles" / "aew_plant_b_2019_15min.csv"
    frame = pd.read_csv(path)
    day = frame[frame["time"].str.startswith(midnight[:10])]
    if local_stamps:
        path = tmp_path / "local.csv"
        frame.assign(time=frame["time"].str[:16]).to_csv(path, index=False)
    profile = read_profile(FileSource(file=path, column="load_kw", timezone="Europe/Zurich"), table="load")

    start_s = at(midnight).timestamp()
    assert profile.means(start_s, 900, hours * 4).tolist() == day["load_kw"].tolist()
    assert profile.means(start_s, 60, hours * 60).sum() / 60 == pytest.approx(day["load_kw"].sum() / 4)


def test_typical_year_agrees_with_pvlib(shared_data):
    from pvlib.iotools import read_tmy3

    path = shared_data / "exports" / "nrel_tmy3_hourly_2400.csv"
    theirs = read_tmy3(path)[0]["ghi"]
    start = at("2022-01-01T00:00-05:00")
    assert theirs.index[0].replace(year=2022) == start + timedelta(hours=1)  # pvlib keeps the end stamps
    ours = read_profile(FileSource(file=path, column="GHI"), table="pv", start=start)
    np.testing.assert_array_equal(ours.means(start.timestamp(), 3600, len(theirs)), theirs)
