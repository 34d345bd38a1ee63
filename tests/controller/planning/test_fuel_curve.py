"""The planners and the bound rest on a fuel curve that rises, so that is checked everywhere along it."""

import pytest

from microgrid.units import Genset


def genset(cost_curve):
    return Genset(rated_kw=100, cost_curve=cost_curve, fuel_price=1)


@pytest.mark.parametrize(
    "cost_curve",
    [
        pytest.param([[0.25, 7], [0.501, 12], [0.505, 2], [0.509, 12.2], [1, 24]], id="a narrow dip"),
        pytest.param([[0.25, 7], [0.501, 12], [0.505, 90], [0.509, 12.2], [1, 24]], id="a narrow spike"),
        pytest.param([[0, 3], [0.002, 1], [0.009, 3.2], [1, 24]], id="a dip at no load"),
        pytest.param([[0.25, 7], [0.995, 25], [1, 24.9]], id="a fall at the rating"),
        pytest.param([[0.25, 7], [0.5, 12], [0.6, 12], [1, 24]], id="a level stretch"),
        pytest.param([[0.25, 2], [0.5, 12], [1, 24]], id="negative at no load"),
        pytest.param([3, 0.3, -0.002], id="a parabola that turns down"),
        pytest.param([3, -0.02, 0.002], id="a parabola that begins by falling"),
        pytest.param([3, 0, 0], id="no slope"),
    ],
)
def test_a_curve_that_does_not_rise_is_refused(cost_curve):
    with pytest.raises(ValueError, match="cost_curve must rise with power"):
        genset(cost_curve)


@pytest.mark.parametrize(
    ("cost_curve", "rated_litres"),
    [
        pytest.param([[0.25, 6.9], [0.5, 11.4], [0.75, 18.9], [1, 23.9]], 23.9, id="not convex"),
        pytest.param([[0.25, 7], [0.5, 12], [0.504, 12], [1, 24]], 24, id="two points rounded alike"),
        pytest.param([[0.25, 7], [1, 24], [1.1, 23]], 24, id="a fall beyond the rating"),
        pytest.param([3, 0, 0.002], 23, id="level at no load"),
        pytest.param([3, -0.001, 0.002], 22.9, id="a fit whose vertex is just over no load"),
        pytest.param([3, 0.4, -0.002], 23, id="level at the rating"),
        pytest.param([0, 0.25, 0], 25, id="through the origin"),
    ],
)
def test_a_sane_curve_is_taken(cost_curve, rated_litres):
    assert genset(cost_curve).rated_litres_per_hour == pytest.approx(rated_litres)
