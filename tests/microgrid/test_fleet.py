import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from microgrid.fleet import Fleet
from microgrid.fuel import litres_per_hour
from microgrid.units import Genset

SMALL = Genset(name="a", rated_kw=100, min_kw=40, cost_curve=((0.25, 9), (0.6, 17), (1, 29)), fuel_price=2)
LARGE = Genset(
    name="c", rated_kw=300, min_kw=60, cost_curve=(16, 0.45, 1e-4), fuel_price=2, min_up_minutes=30
)
FLEET = Fleet([SMALL, SMALL.model_copy(update={"name": "b", "running": True}), LARGE])


@given(st.sampled_from(FLEET.between(FLEET.none, [True] * 3)), st.floats(0, 1))
def test_a_commitment_burns_what_its_sets_do_at_one_share_of_their_ratings(commitment, share):
    small, large = (
        np.interp(share, [0, 0.25, 0.6, 1], [9 - 8 / 1.4, 9, 17, 29]),
        8 + 67.5 * share + 4.5 * share**2,
    )
    together = FLEET.together(commitment)
    assert litres_per_hour(together.curve, share * together.rated_kw) == pytest.approx(
        np.dot(commitment, [small, small, large])
    )


def test_the_set_with_the_highest_minimum_sets_that_of_all():
    assert FLEET.together((True, False, True)).min_kw == 160
    assert FLEET.firm_kw((True, True, True), survive_trip=True) == 200
    assert FLEET.alike == [[0, 1], [2]]


def test_the_envelope_is_the_best_commitment_at_each_output():
    envelope = FLEET.envelope((True, True, True))
    assert (envelope.min_kw, envelope.rated_kw, envelope.best_rate) == (
        40,
        500,
        pytest.approx(LARGE.best_rate),
    )
    assert litres_per_hour(envelope.curve, 50) == pytest.approx(litres_per_hour(SMALL.curve, 50))
    assert FLEET.envelope((False, False, True)) is LARGE
