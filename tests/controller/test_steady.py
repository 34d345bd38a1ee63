"""Commands are steady at any cycle, with units that lag and meters that are noisy."""

import math
import random
from datetime import datetime

import pytest

from keahole.workflows.run import run_scenario
from tests import swings
from tests.closed_loop import play, scenario
from tests.hil.operate.test_same_everywhere import operated, recorded

LAG = {"delay_seconds": 3, "ramp_seconds": 6}
LAGGING = {f"{unit}__response": LAG for unit in ("pv", "battery", "genset")}


def full_at_noon(tick_s, method="load-following", **keys):
    """NELHA with a full battery, sun to spare, and a genset that must run on at its minimum load."""
    noon = {
        "time__start": datetime.fromisoformat("2021-03-01T12:00:00-10:00"),
        "time__hours": 0.05,
        "time__step_minutes": 3,
        "time__tick_seconds": tick_s,
        "pv__kw": 440,
        "battery__soc_start": 0.8992,
        "genset__running": True,
        "genset__state_minutes": 0,
        "controller__method": method,
    }
    return scenario(**noon | keys)


@pytest.mark.parametrize(
    ("tick_s", "method", "via"),
    [
        (0.2, "load-following", "direct"),
        (1, "dp", "direct"),
        (1, "sdp", "direct"),
        (1, "load-following", "modbus"),
    ],
)
def test_a_full_battery_leaves_the_pv_steady(tick_s, method, via):
    result = run_scenario(full_at_noon(tick_s, method), engine="loop", via=via)
    assert not swings.excess_legs(result.timeseries.pv_kw.tolist(), 10, tick_s)
    assert result.ok


def test_and_so_it_does_in_operate(monkeypatch, tmp_path):
    opened = full_at_noon(1)
    seen, commands = recorded(opened, until_s=math.inf)
    assert (
        operated(monkeypatch, opened.model_dump(exclude_unset=True), seen, tmp_path / "journal")[0]
        == commands
    )
    assert not swings.excess_legs([one.renewable_limit_kw for one in commands], 10, 1)


@pytest.mark.parametrize("keys", [{}, LAGGING])
def test_a_probe_finds_the_sun_that_stops_the_genset(keys):
    """The battery is too small for the load, so only sun that has been seen will do."""
    keys = keys | {"time__hours": 0.2, "genset__state_minutes": 55, "battery__rated_kw": 280}
    table = play(full_at_noon(1, **keys))[0].timeseries
    assert table.genset_on.iloc[:300].all()
    assert not table.genset_on.iloc[360:].any()


def test_a_genset_keeps_its_minimum_load_until_the_battery_is_full():
    keys = {"load__kw": 100, "pv__kw": 0, "battery__soc_start": 0.89, "genset__state_minutes": 59}
    result = play(full_at_noon(1, "cycle-charging", **keys))[0]
    assert result.ok


@pytest.mark.parametrize(
    ("tick_s", "seeds"), [(0.2, range(3)), (1, range(3, 12)), (5, range(12, 21)), (60, range(21, 30))]
)
def test_no_command_swings_at_the_edge_of_any_limit(shared_data, tmp_path, tick_s, seeds):
    for seed in seeds:
        result, found = swings.run_noisy(
            swings.edgy_site(seed, tick_s, shared_data, tmp_path), random.Random(seed)
        )
        assert (seed, found, result.summary["swings"]) == (seed, {}, [])


@pytest.mark.parametrize(
    ("values", "cause", "expected"),
    [
        ([0, 9] * 20, None, 0),
        ([0, 11] * 3, None, 1),
        (list(range(0, 900, 20)), None, 0),
        (([0] * 40 + [50] * 40) * 9, None, 0),
        ([0, 50] * 20, None, 35),
        ([0, 50] * 20, [0, 6] * 20, 0),
        ([0, 50] * 20, [0, 4] * 20, 35),
    ],
)
def test_the_judge_counts_the_turns_that_nothing_caused(values, cause, expected):
    assert swings.excess_legs(values, 10, 5, [cause] if cause else []) == expected
