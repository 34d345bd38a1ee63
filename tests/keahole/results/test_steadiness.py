"""Made-up controllers on measured load and sun: those that follow are steady, and those that hunt are not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keahole.results.steadiness import find_swings
from scenarios.loading import load_scenario

SITE = load_scenario("nelha", {"load.kw": 300}).site


def table(load_kw, sun_kw, row_s, **powers):
    """The battery takes up whatever the others leave."""
    rows = {
        "load_kw": load_kw,
        "pv_available_kw": sun_kw,
        "pv_kw": sun_kw,
        "genset_kw": 0.0,
        "unserved_kw": 0.0,
    }
    rows = pd.DataFrame(rows | powers)
    rows["battery_kw"] = rows.load_kw - rows.pv_kw - rows.genset_kw - rows.unserved_kw
    return rows.set_index(pd.to_datetime(np.arange(len(rows)) * row_s, unit="s"))


def swung(rows):
    return {swing.column for swing in find_swings(SITE, rows)}


@cache
def measured(data):
    """A village's load and a broken sky, by the minute."""
    sun = pd.read_csv(data / "exports" / "nrel_midc_1min_irradiance.csv").iloc[:, 2].to_numpy().clip(0)
    load = (
        pd.read_csv(data / "profiles" / "chevak_2017-02_1min.csv")["load_kw"].dropna().to_numpy()[: len(sun)]
    )
    return 300 * load / load.mean(), 600 * sun / sun.max()


@pytest.mark.parametrize("row_s", [1, 60])
@pytest.mark.parametrize("late", [0, 1, 2])
def test_following_real_load_and_sun_is_steady_and_hunting_on_them_is_not(shared_data, row_s, late):
    load_kw, sun_kw = measured(shared_data)
    seen_kw = pd.Series(load_kw).shift(late).bfill().to_numpy()
    pv_kw = np.minimum(sun_kw, seen_kw)
    assert swung(table(load_kw, sun_kw, row_s, pv_kw=pv_kw, genset_kw=seen_kw - pv_kw)) == set()
    hunting_kw = pv_kw * (np.arange(len(pv_kw)) % 2)
    assert swung(table(load_kw, sun_kw, row_s, pv_kw=hunting_kw)) == {"pv_kw", "battery_kw"}


@given(st.integers(0, 2**32), st.sampled_from([0.2, 1, 60]), st.integers(0, 2))
def test_any_load_and_sun_may_be_followed(seed, row_s, late):
    rng = np.random.default_rng(seed)
    load_kw, sun_kw = rng.uniform(0, 600, (2, 60)) * (rng.random((2, 60)) < rng.random())
    genset_kw = pd.Series(load_kw - sun_kw).clip(0).shift(late).bfill().to_numpy()
    assert "genset_kw" not in swung(table(load_kw, sun_kw, row_s, genset_kw=genset_kw))
    assert swung(table(load_kw, sun_kw, row_s)) == set()


@pytest.mark.parametrize(
    ("period_s", "kw", "cycles", "is_swing"),
    [(2, 150, 50, True), (240, 40, 4, True), (2, 150, 2, False), (2, 10, 50, False), (900, 150, 9, False)],
)
@pytest.mark.parametrize("shape", [np.sign, np.positive], ids=["square", "sine"])
def test_a_swing_is_large_quick_and_repeated(period_s, kw, cycles, is_swing, shape):
    wave = shape(np.cos(2 * np.pi * np.arange(cycles * period_s) / period_s).round(9))
    genset_kw = np.pad(300 + kw / 2 * wave, 20, mode="edge")
    found = find_swings(SITE, table(300.0, 0.0, 1, genset_kw=genset_kw))
    assert [round(one.kw) for one in found] == [kw, kw] * is_swing


def test_a_load_that_is_switched_to_and_fro_swings_unless_a_genset_keeps_tripping():
    off = np.arange(30) % 2
    assert "unserved_kw" in swung(table(300.0, 0.0, 60, unserved_kw=90.0 * off))
    assert swung(table(300.0, 0.0, 60, unserved_kw=90.0 * off, genset_available=1 - off)) == set()
