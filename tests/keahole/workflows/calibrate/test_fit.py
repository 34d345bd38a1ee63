"""What a calibration finds of a hidden plant, and what it declines to say."""

from collections import defaultdict

import numpy as np
import pytest

from microgrid.battery import efficiency
from microgrid.errors import InputError
from microgrid.fuel import litres_per_hour
from tests.keahole.workflows.calibrate import simulated_week
from tests.keahole.workflows.calibrate.hidden_plant import Truth, live, metered
from tests.keahole.workflows.calibrate.scoring import calibrated, covered, errors

TRUTH = Truth()
FILE = TRUTH.nameplate()
WEEK = live(TRUTH, np.random.default_rng(0))


def logged(week=WEEK):
    return metered(week, np.random.default_rng(1), FILE["genset.tank_litres"])


def assert_close(calibration, truth=TRUTH, week=WEEK):
    found = errors(calibration.fitted.site, truth, week)
    assert found.capacity < 0.02
    assert found.efficiency < 0.01
    assert found.fuel < 0.02


def said(calibration):
    return " ".join(calibration.notes)


def test_a_week_of_our_own_simulation():
    week, truth = simulated_week.simulate()
    log = metered(week, np.random.default_rng(0), simulated_week.TANK_LITRES)
    calibration = calibrated(log, simulated_week.FILE)
    assert_close(calibration, truth, week)
    assert calibration.fitted.site.battery.standby_kw == pytest.approx(truth.standby_kw, rel=0.05)
    assert "The tank's level jumps 6 times" in said(calibration)
    assert all(one.held_out.fit_rms < one.held_out.file_rms / 3 for one in calibration.findings)


def test_the_intervals_hold_the_truth_and_are_no_wider_than_they_need_be():
    holds, scores = defaultdict(list), []
    for seed in range(20):
        random = np.random.default_rng(seed)
        truth = Truth.drawn(random, 10 ** random.uniform(1, 4))
        log = metered(live(truth, random, days=4), random, 6 * truth.size_kw)
        calibration = calibrated(log, truth.nameplate())
        for quantity, is_covered in covered(calibration, truth):
            holds[quantity].append(is_covered)
        capacity = calibration.findings[0].estimates[0]
        scores.append(abs(capacity.value - truth.capacity_kwh) / (capacity.high - capacity.value))
    assert {quantity: np.mean(each) >= 0.85 for quantity, each in holds.items()} == dict.fromkeys(
        ("capacity_kwh", "standby_kw", "efficiency", "litres_per_hour"), True
    )
    assert max(scores) > 0.5


def test_a_bms_that_counts_astray_and_resets_each_day():
    week = WEEK.copy()
    week["soc"] += 0.04 * (np.arange(len(week)) // 1440 % 2)
    calibration = calibrated(logged(week), FILE)
    assert_close(calibration)
    assert "The SOC jumps 6 times, as at a reset, first at 2025-03-04 00:00" in said(calibration)


def test_gaps_are_not_taken_for_rest():
    log = logged()
    log.iloc[1500:2400] = np.nan
    for first, name in enumerate(log):
        log.loc[log.index[3000 + 900 * first :][:200], name] = np.nan
    assert_close(calibrated(log.mask(np.random.default_rng(2).random(log.shape) < 0.002), FILE))


def test_a_reading_that_is_renewed_each_quarter_hour():
    log = logged()
    log["soc"] = log["soc"].where(np.arange(len(log)) % 15 == 0).ffill()
    assert errors(calibrated(log, FILE).fitted.site, TRUTH, WEEK).capacity < 0.02


def test_a_counter_that_is_zeroed_each_day_beats_a_gauge():
    log = logged()
    counter = WEEK["fuel_counter_litres"]
    log["fuel_counter_litres"] = np.floor(counter - counter.groupby(counter.index.date).transform("first"))
    calibration = calibrated(log, FILE, "fuel")
    assert [one.reading for one in calibration.findings] == ["fuel_counter_litres"]
    assert errors(calibration.fitted.site, TRUTH, WEEK).fuel < 0.01
    assert list(calibration.changes) == ["genset"]


def test_a_week_with_the_battery_idle_is_refused():
    log = logged(live(TRUTH, np.random.default_rng(0), idle=True))
    with pytest.raises(InputError, match=r"too little of the battery: it took 0 kWh .* --only fuel"):
        calibrated(log, FILE)
    assert list(calibrated(log, FILE, "fuel").changes) == ["genset"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        ({"battery_kw": lambda log: -log["battery_kw"]}, "Turn the sign round"),
        ({"soc": 0.5}, "frozen"),
        ({"battery_kw": lambda log: log["battery_kw"] + 8}, "meter reads 0 at rest"),
    ],
)
def test_readings_that_no_battery_gives_are_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        calibrated(logged().assign(**spoil), FILE, "battery")


def test_powers_at_which_the_battery_never_worked_keep_the_files_curve():
    calibration = calibrated(logged(), FILE | {"battery.rated_kw": 250}, "battery")
    model = calibration.fitted.site.battery.model
    assert efficiency(model, 40) == pytest.approx(TRUTH.efficiency(40), abs=0.005)
    assert [efficiency(model, kw) for kw in (150, 250)] == pytest.approx([0.96, 0.96])
    assert "the curve is the file's" in said(calibration)


def test_a_gauge_that_never_moves_leaves_the_fuel_curve_as_it_was():
    calibration = calibrated(logged().assign(tank_litres=300.0), FILE)
    assert list(calibration.changes) == ["battery"]
    assert "The fuel curve stays as it was" in said(calibration)


def test_a_few_rows_of_warming_up_do_not_tilt_the_curve_of_a_genset_that_runs_flat_out():
    genset = calibrated(logged(), FILE, "fuel").scenario.site.genset
    is_warming = np.random.default_rng(0).random(len(WEEK)) < 0.03
    power_kw = np.where(is_warming, 0.4, 1.0) * genset.rated_kw
    litres = [1.05 * litres_per_hour(genset.curve, kw) / 60 for kw in power_kw]
    log = logged().drop(columns="tank_litres").assign(genset_kw=power_kw, genset_on=1.0)
    log["fuel_counter_litres"] = np.append(0, np.cumsum(np.where(is_warming, 0.5, 1) * litres)[:-1])
    fitted = calibrated(log, FILE, "fuel").fitted.site.genset
    for kw in (0, 0.5 * genset.rated_kw, genset.rated_kw):
        assert litres_per_hour(fitted.curve, kw) == pytest.approx(
            1.05 * litres_per_hour(genset.curve, kw), rel=0.02
        )
