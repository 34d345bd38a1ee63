"""Whether a limit hides more sun, from readings that are noisy and an inverter that lags."""

import pytest

from controller.estimation.curtailment import Curtailment
from microgrid.units import Renewable


@pytest.mark.parametrize(
    ("readings", "limited"),
    [  # Each is a time, the limit in force, and the power read.
        ([(0, 50, 50)], True),
        ([(0, 50, 48)], True),
        ([(0, 50, 46)], False),
        ([(0, None, 50)], False),
        ([(0, 0, 0)], True),
        ([(0, 50, 50), (9, 90, 50)], True),
        ([(0, 50, 50), (9, None, 60)], True),
        ([(0, 50, 50), (10, 90, 50)], False),
        ([(0, 50, 50), (1, 90, 40)], False),
        ([(0, 20, 20), (5, 50, 50), (12, 90, 50)], True),
        ([(0, 20, 20), (5, 50, 50), (6, 90, 30)], True),
        ([(100, 50, 50), (0, 90, 50)], False),
    ],
)
def test_a_renewable_is_limited_while_it_may_be_at_a_recent_limit(readings, limited):
    curtailment, units = Curtailment(), [Renewable("pv", 100)]
    found = [curtailment.update(time_s, units, [limit_kw], [kw]) for time_s, limit_kw, kw in readings]
    assert found[-1] is limited
