"""What is done about one wrong signal, and what an operator is told."""

import math
from contextlib import closing

import numpy as np
import pytest

import keahole
from controller.core import Controller
from hil.operate.journal import database
from keahole.workflows.assemble import build_controller
from scenarios.events.signals import simulated_signals
from scenarios.inputs import build_inputs
from simulators.loop import step_through
from tests import wrong_signals
from tests.closed_loop import play, scenario
from tests.hil.operate.test_same_everywhere import through_a_journal

RULE = {"controller__method": "load-following"}
ON_GRID = {"grid__present": True, "battery__soc_start": 0.9, **RULE}


def fault(signal, how, after_minutes=5, **keys):
    return {"kind": "signal_fault", "signal": signal, "how": how, "after_minutes": after_minutes, **keys}


def doubts(result):
    """Each doubt's coming and going, and its minute."""
    events, start = result.events, result.timeseries.index[0]
    told = events[events["text"].str.match(r"\w+_in_doubt")]
    return [
        (text.split(":")[0], (time - start).total_seconds() / 60)
        for time, text in zip(told["time"], told["text"], strict=True)
    ]


def over_modbus(**overrides):
    keys = {
        "network.model": "none",
        "pv.kw": 0,
        "controller.method": "load-following",
    }
    return keahole.run("nelha", overrides=keys | overrides, engine="loop", via="modbus")


@pytest.mark.parametrize("tick_s", [1, 30])
def test_the_loss_of_the_grid_is_seen_behind_a_frozen_bit(tick_s):
    events = [fault("grid_present", "frozen", 1), {"kind": "grid_lost", "after_minutes": 2}]
    keys = ON_GRID | {"battery__soc_start": 0.25, "time__hours": 0.25, "time__tick_seconds": tick_s}
    result, commands = play(scenario(events=events, **keys))
    ((name, minute),) = doubts(result)
    assert (name, result.summary["unserved_kwh"], commands[-1].genset_run) == ("grid_bit_in_doubt", 0, True)
    assert minute <= 3


def test_over_modbus_a_frozen_bit_does_not_get_the_battery_blamed():
    result = over_modbus(
        **{"grid.present": True, "battery.soc_start": 0.3, "time.hours": 0.5, "time.tick_seconds": 30},
        event=[{"kind": "grid_lost", "after_minutes": 5}],
        fault=[{"kind": "frozen_data", "device": "shedding", "after_minutes": 2}],
    )
    assert [text for text in result.events["text"] if text.startswith("battery_")] == []
    assert (result.summary["unserved_kwh"], result.summary["genset_starts"]) == (0, 1)


@pytest.mark.parametrize("how", ["silent", "zero", "flickering"])
def test_a_grid_whose_bit_fails_is_not_left(how):
    result, commands = play(scenario(events=[fault("grid_present", how)], time__hours=2, **ON_GRID))
    assert not any(command.genset_run for command in commands)
    assert result.timeseries.soc.min() > 0.89


def test_the_return_of_the_grid_is_seen_behind_a_silent_bit():
    events = [fault("grid_present", "silent", 1), {"kind": "grid_lost", "after_minutes": 5, "minutes": 30}]
    result, _ = play(scenario(events=events, time__hours=2, **ON_GRID))
    assert result.timeseries.soc.iloc[[34, -1]].tolist() == pytest.approx([0.62, 0.9], abs=0.02)


def test_a_genset_whose_data_is_frozen_at_stopped_is_known_to_run():
    keys = {"battery.soc_start": 0.25, "time.hours": 2, "time.tick_seconds": 300}
    result = over_modbus(**keys, fault=[{"kind": "frozen_data", "device": "genset", "after_minutes": 0.1}])
    assert (result.summary["unserved_kwh"], result.summary["genset_starts"]) == (0, 1)
    assert [name for name, _ in doubts(result)] == ["genset_meter_in_doubt"]


def test_a_genset_that_fails_with_its_panel_is_not_counted_on():
    silent = [fault(signal, "silent") for signal in ("genset_kw", "genset_running", "genset_available")]
    keys = {
        "time__hours": 6,
        "time__tick_seconds": 300,
        "pv__kw": [0, 0, 400, 400, 0, 0],
        "pv__row_minutes": 60,
    }
    lost_kwh = [
        play(scenario(events=[{"kind": "genset_trip", "after_minutes": 5}, *more], **keys, **RULE))[
            0
        ].summary["priorities"]["1"]["unserved_kwh"]
        for more in ([], silent)
    ]
    assert lost_kwh[1] <= lost_kwh[0] + 1e-6


def test_a_meter_is_trusted_again_only_when_it_has_shown_some_power():
    keys = {"pv__kw": [200, 0, 200], "pv__row_minutes": 40, "time__hours": 2, "battery__soc_start": 0.9}
    result, _ = play(scenario(events=[fault("pv_kw", "zero", minutes=40)], **keys, **RULE))
    assert doubts(result) == [("renewable_meter_in_doubt", 8), ("renewable_meter_in_doubt cleared", 89)]


def test_two_meters_that_cannot_be_told_apart_are_both_named():
    keys = {"pv__kw": 200, "load__kw": [300, 300], "load__row_minutes": 60, "time__hours": 0.5}
    result, commands = play(scenario(events=[fault("pv_kw", "scaled", 0, factor=0.75)], **keys, **RULE))
    (text,) = [text for text in result.events["text"] if "in_doubt" in text]
    assert text.startswith("meters_in_doubt: one of load_kw, pv_kw is wrong")
    assert commands[-1].battery_kw == pytest.approx(100, abs=0.2)


@pytest.mark.parametrize("cycle_s", [30, 100, 150, 200])
def test_devices_that_are_renewed_less_often_than_they_are_polled_mislead_no_one(cycle_s):
    keys = {"pv__kw": 250, "time__hours": 3, "time__tick_seconds": 300, "battery__soc_start": 0.3, **RULE}

    def run(*events):
        opened = scenario(events=events, **keys)
        controller = build_controller(opened, tick_s=cycle_s)

        def decide(reading):
            times_s = np.arange(math.ceil(reading.time_s / cycle_s) * cycle_s, reading.time_s + 300, cycle_s)
            return [controller.step(reading._replace(time_s=time_s)) for time_s in times_s.tolist()][-1]

        ticks = list(step_through(opened.plant_site, build_inputs(opened), decide))
        return sum(tick.flows.unserved_kw for tick in ticks), [
            one.channels for one in controller.estimate.doubts
        ]

    unserved_kw, doubted = run()
    assert doubted == []
    assert run(fault("load_kw", "scaled", 0, factor=0.001)) == (unserved_kw, [(("load_kw", None),)])


def test_a_load_that_stays_on_has_others_shed_in_its_place():
    def booster_and_critical(events):
        keys = {"genset__tank_litres": 330, "time__hours": 8, "time__tick_seconds": 300, **RULE}
        result, _ = play(scenario(events=events, **keys))
        return [result.summary["priorities"][priority]["unserved_kwh"] for priority in "41"], doubts(result)

    (shed_kwh, _), _ = booster_and_critical([])
    (stuck_kwh, critical_kwh), told = booster_and_critical([fault("load.booster.set_shed", "silent", 0)])
    assert (shed_kwh > 100, stuck_kwh, critical_kwh) == (True, 0, 0)
    assert [name for name, _ in told] == ["switch_in_doubt"]


def test_a_battery_that_gives_out_early_does_so_once():
    events = [{"kind": "soc_bias", "bias": 0.3}]
    result, _ = play(scenario(events=events, time__hours=12, battery__soc_start=0.2, load__kw=150, **RULE))
    short = result.timeseries.unserved_kw.to_numpy() > 0
    first = short.argmax()
    assert (short.any(), short[first + 5 :].any()) == (True, False)
    assert result.timeseries.soc.iloc[first + 60 :].min() > 0.05
    assert "soc_in_doubt: soc read 30% when the battery gave out" in " ".join(result.events["text"])


@pytest.mark.parametrize("method", ["load-following", "sdp"])
def test_the_real_capacity_is_learnt_and_planned_on(method):
    keys = {"plant__battery__capacity_kwh": 400, "battery__soc_start": 0.9, "time__hours": 2}
    opened = scenario(controller__method=method, controller__protect_hours=0, load__kw=150, **keys)
    controller = build_controller(opened, until_s=math.inf)
    list(step_through(opened.plant_site, build_inputs(opened), controller.step))
    assert 567 * controller.state.estimator.learnt.capacity_share == pytest.approx(400, rel=0.08)
    assert controller._guard._setup.site.battery.model.capacity_kwh == pytest.approx(400, rel=0.08)


@pytest.mark.parametrize("seed", range(12))
def test_no_mix_of_faults_breaks_the_controller_or_is_forgotten_in_a_restart(seed, tmp_path):
    rng = np.random.default_rng(seed)
    setting = wrong_signals.Setting("fleet", wrong_signals.SITUATIONS[seed % 5], 60, "load-following")
    signals = list(simulated_signals(wrong_signals._open(setting).site))
    events = [
        fault(
            str(rng.choice(signals)),
            str(rng.choice(wrong_signals.BIT_FAULTS)),
            int(rng.integers(90)),
            minutes=40,
        )
        for _ in range(6)
    ]
    opened, series = wrong_signals._open(setting, events), wrong_signals._series(setting)
    ours, other = (build_controller(opened, series=series, watched=watched) for watched in (True, False))
    with closing(database.open_to_write(tmp_path / "journal")) as db:
        database.insert(db, "runs", database.Run("", True, 1.0, "0", "{}")._asdict())

        def decide(reading):
            nonlocal other
            if rng.random() < 0.1:
                state = through_a_journal(db, other.state)
                other = Controller(other.site, other.settings, other._runner, other.forecaster, other.context)
                other.load(state)
            command = ours.step(reading)
            assert other.step(reading) == command
            assert np.isfinite([command.battery_kw, *command.gensets_kw, *command.loads_shed]).all()
            return command

        list(step_through(opened.plant_site, build_inputs(opened, series), decide))
