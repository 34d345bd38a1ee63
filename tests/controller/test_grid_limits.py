"""The limits on import and export, in closed loop."""

import numpy as np
import pytest

from keahole.report.headline import broken_limits
from keahole.report.timeline import TimeAxis
from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from tests.small_site import ride, small_site

RULE = {"controller__method": "cycle-charging", "time__hours": 1}
LIMITS = {"grid__import_limit_kw": 25, "grid__export_limit_kw": 0}
RETURNS = {"event": [{"kind": "grid_restored", "after_minutes": 10}], "battery__soc_start": 0.25}


def test_the_summary_has_the_energy_each_way_and_the_peak():
    sun = {"pv__kw": [5, 50], "pv__row_minutes": 30}
    run = ride(**RULE, **sun, grid__present=True, battery__soc_start=0.95)
    assert run.summary["grid"] == pytest.approx({"import_kwh": 7.5, "export_kwh": 15, "peak_kw": 15})


@pytest.mark.parametrize("via", ["direct", "modbus"])
@pytest.mark.parametrize("sun_kw", [0, 50])
def test_both_are_kept_through_the_grids_return(via, sun_kw):
    """By night a genset is charging as it comes, and by day the sun."""
    keys = RULE | RETURNS | {"pv__kw": sun_kw, "time__hours": 0.25, "time__tick_seconds": 10}
    free = ride(**keys).timeseries.grid_kw
    assert free.max() > 25 or free.min() < -1
    run = run_scenario(small_site(**keys, **LIMITS), via=via, engine="loop")
    assert run.ok
    assert -0.03 <= run.timeseries.grid_kw.min() <= run.summary["grid"]["peak_kw"] <= 25
    assert run.timeseries.battery_kw.iloc[-1] == pytest.approx(-40 if sun_kw else -4.5, abs=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_both_are_kept_under_any_load_and_sun(seed):
    rng = np.random.default_rng(seed)
    import_kw, export_kw = rng.uniform(31, 50), rng.choice([0, 3, 20])
    run = ride(
        **RULE,
        time__tick_seconds=int(rng.choice([10, 60, 300])),
        load__kw=rng.uniform(2, 30, 12).tolist(),
        load__row_minutes=5,
        pv__kw=(rng.uniform(0, 60, 12) * (rng.random(12) < 0.7)).tolist(),
        pv__row_minutes=5,
        battery__soc_start=rng.uniform(0.2, 0.95),
        grid={"present": True, "import_limit_kw": import_kw, "export_limit_kw": float(export_kw)},
    )
    assert run.ok
    assert run.timeseries.grid_kw.between(-export_kw - 0.03, import_kw).all()


def test_a_load_over_the_import_limit_is_served_and_breaks_it():
    step = {"load__kw": [20, 30], "load__row_minutes": 30}
    run = ride(**RULE, **LIMITS, **step, grid__present=True)
    assert (run.summary["unserved_kwh"], run.timeseries.battery_kw.max()) == (0, 0)
    (text,) = broken_limits(run, TimeAxis(run))
    assert text.startswith("import limit, first")
    assert "18:30" in text


def test_with_no_guard_the_sun_breaks_the_export_limit():
    run = ride(
        **RULE,
        **LIMITS,
        grid__present=True,
        pv__kw=55,
        load__kw=15,
        controller__guard=False,
        battery__charge_kw=5,
    )
    assert run.summary["limits_broken"] == ["export limit"]


def test_an_island_behind_a_stuck_bit_still_stores_its_sun():
    lost = {"kind": "grid_lost", "after_minutes": 5}
    stuck = {"kind": "signal_fault", "signal": "grid_present", "how": "frozen", "after_minutes": 1}
    keys = RULE | {"grid__present": True, "pv__kw": 40, "battery__soc_start": 0.3, "event": [lost, stuck]}
    free, limited = ride(**keys), ride(**keys, **LIMITS)
    assert limited.ok
    assert limited.summary["soc_end"] == pytest.approx(free.summary["soc_end"], abs=0.02)


@pytest.mark.parametrize("key", LIMITS)
def test_a_negative_limit_is_refused(key):
    with pytest.raises(InputError, match=key.removeprefix("grid__")):
        small_site(**{key: -5})
