"""Commands are steady at any cycle, with units that lag and meters that are noisy."""

from datetime import datetime

import pytest

from keahole.workflows.run import run_scenario
from tests import swings
from tests.closed_loop import scenario


def full_at_noon(tick_s, method="load-following", **keys):
    """NELHA with a full battery, sun to spare, and a genset that must run on at its minimum load."""
    return scenario(
        time__start=datetime.fromisoformat("2021-03-01T12:00:00-10:00"),
        time__hours=max(tick_s, 1) / 20,
        time__step_minutes=3,
        time__tick_seconds=tick_s,
        pv__kw=440,
        battery__soc_start=0.8992,
        genset__running=True,
        genset__state_minutes=0,
        controller__method=method,
        **keys,
    )


@pytest.mark.parametrize(
    ("tick_s", "method"), [(0.2, "load-following"), (1, "load-following"), (1, "dp"), (1, "sdp")]
)
def test_a_full_battery_leaves_the_pv_steady(tick_s, method):
    result = run_scenario(full_at_noon(tick_s, method), engine="loop")
    assert not swings.excess_legs(result.timeseries.pv_kw.tolist(), 10, tick_s)
    assert result.ok
