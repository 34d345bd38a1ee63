"""What the guard holds from tick to tick. `cases` has the site's numbers."""

import pytest

from controller.guard.deadbands import update_light_load, update_output
from tests.controller.guard.cases import INF, decision


@pytest.mark.parametrize(
    ("ticks", "keys", "expected_kw"),
    [  # Each is a time, the load and the output asked for.
        ([(0, 30, 30), (1, 30, 80)], {}, 80),
        ([(0, 30, 80), (1, 30, 30)], {}, 30),
        ([(0, 30, 80), (1, 30, 30), (300, 30, 80)], {}, 30),
        ([(0, 30, 80), (1, 30, 30), (301, 30, 80)], {}, 80),
        ([(0, 30, 80), (1, 30, 30), (2, 30, 80), (200, 30, 30), (301, 30, 80)], {}, 30),
        ([(0, 30, 80), (1, 30, 30), (2, 30, 80), (301, 30, 80)], {}, 80),
        ([(0, 30, 80), (1, 30, 30), (2, 30, 30.8)], {}, 30.8),
        ([(0, 30, 80), (1, 30, 30), (2, 70, 70)], {}, 70),
        ([(0, 70, 70), (1, 30, 30), (2, 30, 80)], {}, 80),
        ([(0, 30, 80), (1, 30, 30), (2, 30, 80)], {"is_ours": False}, 80),
    ],
)
def test_no_leap_is_followed_soon_after_a_drop(ticks, keys, expected_kw):
    now = decision(online=True, **keys)
    for now.estimate.time_s, now.estimate.demand_kw, asked_kw in ticks:
        followed_kw = update_output(now, asked_kw)
    assert followed_kw == expected_kw


@pytest.mark.parametrize(
    ("keys", "expected_kw"),
    [
        ({}, 30),
        ({"light_kw": 31}, 30),
        ({"light_kw": 28}, 28),
        ({"light_kw": 20}, 27),
        ({"online": False}, INF),
    ],
)
def test_the_light_load_falls_at_once_and_rises_past_a_deadband(keys, expected_kw):
    now = decision(**{"online": True} | keys)
    update_light_load(now)
    assert now.state.light_kw == pytest.approx(expected_kw)
