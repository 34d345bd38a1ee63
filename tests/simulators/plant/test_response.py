"""Units that follow their setpoints with a delay and a ramp."""

import numpy as np
import pandas as pd
import pytest

from keahole.workflows.run import run_scenario
from microgrid.errors import InputError
from microgrid.signals import Command
from microgrid.units import Response
from scenarios.inputs import build_inputs
from scenarios.loading import scenario_toml
from simulators.loop import step_through
from simulators.plant.response import Follower
from tests.small_site import small_site

LAG = {"delay_seconds": 2, "ramp_seconds": 4}
SHORT = {"time__hours": 0.05, "time__step_minutes": 3, "time__tick_seconds": 1, "genset__running": True}


@pytest.mark.parametrize("seed", range(8))
def test_any_tick_gives_what_milliseconds_do(seed):
    rng = np.random.default_rng(seed)
    tick_ms, delay_ms, ramp_s = (
        int(rng.choice([200, 1000, 5000])),
        int(rng.integers(4000)),
        rng.uniform(0.1, 9),
    )
    sent_kw = np.repeat(rng.uniform(-100, 100, 6), rng.integers(1, 4, 6))
    fine_kw, kw = [], 0.0
    for target_kw in np.append(np.zeros(delay_ms), np.repeat(sent_kw, tick_ms))[
        : len(sent_kw) * tick_ms
    ].tolist():
        kw = min(max(target_kw, kw - 0.1 / ramp_s), kw + 0.1 / ramp_s)
        fine_kw.append(kw)
    follower = Follower(
        Response(delay_seconds=delay_ms / 1000, ramp_seconds=ramp_s), 100, tick_ms / 1000, 0.0
    )
    means_kw, ends_kw = zip(*map(follower.follow, sent_kw), strict=True)
    ticks_kw = np.reshape(fine_kw, (-1, tick_ms))
    assert ends_kw == pytest.approx(ticks_kw[:, -1])
    assert means_kw == pytest.approx(ticks_kw.mean(axis=1), abs=0.06 / ramp_s)


@pytest.mark.parametrize(
    ("keys", "sent", "field", "means_kw", "read_kw"),
    [
        (
            {"battery__response": LAG},
            {"battery_kw": -15},
            "battery_kw",
            [0, 0, -5, -13.75, -15],
            [0, 0, 0, -10, -15],
        ),
        (
            {"genset__response": LAG, "battery__forms_grid": "always"},
            {"gensets_kw": (15,)},
            "genset_kw",
            [0, 0, 5, 13.75, 15],
            [0, 0, 0, 10, 15],
        ),
        (
            {"pv__response": LAG, "pv__kw": 60, "load__kw": 70},
            {"renewables_limit_kw": (30,)},
            "renewable_kw",
            [60, 60, 52.5, 37.5, 30],
            [60, 60, 60, 45, 30],
        ),
    ],
)
def test_each_unit_follows_late_and_its_meter_shows_how_far(keys, sent, field, means_kw, read_kw):
    opened, seen = small_site(**SHORT | keys), []
    command = Command.idle(opened.site)._replace(gensets_run=(True,), **sent)
    ticks = list(
        step_through(opened.plant_site, build_inputs(opened), lambda one: seen.append(one) or command)
    )
    assert [getattr(one.flows, field) for one in ticks[:5]] == pytest.approx(means_kw)
    assert [getattr(one, field) for one in seen[:5]] == pytest.approx(read_kw)


def test_both_engines_and_the_emulator_lag_alike():
    keys = SHORT | {"time__hours": 1 / 60, "time__step_minutes": 1, "controller__method": "cycle-charging"}
    opened = small_site(**keys, plant__battery__response=LAG)
    loop = run_scenario(opened, engine="loop").timeseries
    assert loop.battery_kw.iloc[:5].tolist() == pytest.approx([0, 0, -5, -15, -20])
    for way in ({"engine": "mosaik"}, {"engine": "loop", "via": "modbus"}):
        pd.testing.assert_frame_equal(run_scenario(opened, **way).timeseries, loop, atol=0.02)


def test_a_scenario_with_no_response_is_stored_without_one():
    assert "response" not in scenario_toml(small_site())
    assert "ramp_seconds" in scenario_toml(small_site(pv__response=LAG))


def test_a_negative_delay_is_refused_by_name():
    with pytest.raises(InputError, match=r"battery\.response\.delay_seconds"):
        small_site(battery__response={"delay_seconds": -1})
