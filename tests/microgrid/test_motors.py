"""The algebra of a start, against figures from a simulator that shares nothing with it."""

import pytest

from microgrid.motors import IslandBus, start_motors
from microgrid.units import Load
from tests.closed_loop import scenario

DIRECT = Load("pump", starter="direct")


@pytest.mark.parametrize(
    ("kw", "genset", "keys", "andes_pct"),
    [
        (112, True, {}, 12.2),
        (297, True, {}, 26.5),
        (112, True, {"genset__rated_kva": 375}, 25.9),
        (36, False, {}, 6.8),
        (112, False, {"battery__overload": 10}, 18.9),
        (112, True, {"battery__forms_grid": "always"}, 8.2),
    ],
)
def test_the_dip_is_within_a_point_of_that_in_andes(kw, genset, keys, andes_pct):
    start = start_motors(scenario(**keys).site, IslandBus((genset,), 500, 0, 0), [(DIRECT, kw)])
    assert (100 * start.dip, start.collapses) == (pytest.approx(andes_pct, abs=1), False)


@pytest.mark.parametrize(
    ("current", "overload", "sun_kw", "collapses"),
    [
        (6, 1.2, 0, True),
        (6, 2, 0, False),
        (4, 1.2, 0, True),
        (3, 1.2, 0, False),
        (3, 1.1, 0, True),
        (3, 1.1, 185, False),
    ],
)
def test_the_inverters_overload_decides_a_start_beside_the_other_pumps(current, overload, sun_kw, collapses):
    site, pump = (
        scenario(battery__overload=overload).site,
        Load("pump", starter="soft", start_current=current),
    )
    assert start_motors(site, IslandBus((False,), 500, 185, sun_kw), [(pump, 112)]).collapses is collapses


@pytest.mark.parametrize(
    ("keys", "battery_kw", "collapses"),
    [
        ({"genset__rated_kva": 300}, None, False),
        ({"genset__rated_kva": 290}, 500, True),
        ({"genset__max_step": 0.1, "genset__min_kw": 0}, None, True),
        ({"genset__max_step": 0.1, "genset__min_kw": 0}, 40, False),
    ],
)
def test_a_genset_gives_way_to_a_deep_dip_or_a_step_that_nothing_shares(keys, battery_kw, collapses):
    bus = IslandBus((True,), battery_kw, 0, 0)
    assert start_motors(scenario(**keys).site, bus, [(DIRECT, 112)]).collapses is collapses
