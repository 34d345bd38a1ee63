"""Every signal wrong in every way, in each situation, judged against a twin that knows to do without it.

The judge reads only the plant's true flows and the commands. The load and the clouds are modelled, by the minute,
and the controller forecasts from the week before. Every meter has 1% of noise.
"""

import tempfile
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from controller.estimation.signals.crosscheck import Finding
from keahole.workflows.assemble import build_controller
from microgrid.columns import signal_channels
from scenarios.inputs import build_inputs
from scenarios.schema import Scenario
from scenarios.series import open_series
from simulators.loop import step_through

SITES, TICKS_S, METHODS = ("single", "fleet"), (60, 1), ("load-following", "sdp")
HOURS = {60: 4, 1: 1}
SITUATIONS = ("sunny", "night", "short_tank", "genset_start", "grid_lost")
BIT_FAULTS = ("silent", "frozen", "zero", "inverted", "flickering")
FAULTS = (*BIT_FAULTS, "low", "high")
FACTORS = {"low": 0.75, "high": 1.25}
FAULT_MINUTES, BATTERY_KWH, LITRES_A_KWH = 5, 40, 0.29
_FOLDER = tempfile.TemporaryDirectory()


class Setting(NamedTuple):
    site: str
    situation: str
    tick_s: int
    method: str


class Case(NamedTuple):
    setting: Setting
    signal: str
    fault: str

    def __str__(self):
        return " ".join(map(str, (*self.setting, self.signal, self.fault)))


class Outcome(NamedTuple):
    lost_minutes: float
    litres: float
    swings: list
    blamed: set
    """The signals that an alarm said were wrong, and each set of which it said that one was."""


@cache
def _profiles():
    rng, minutes = np.random.default_rng(1), np.arange(9 * 1440)

    def wander(memory):
        steps = pd.Series(rng.normal(size=len(minutes))).ewm(alpha=1 / memory).mean().to_numpy()
        return steps / steps.std()

    hour = minutes / 60 % 24
    clinic_kw = 18 + 3 * np.sin((hour - 9) / 24 * 2 * np.pi) + 1.5 * wander(10)
    clear = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0)
    pv_kw = 90 * clear * np.clip(0.9 + 0.15 * wander(20), 0.2, 1)
    path = Path(_FOLDER.name) / "site.csv"
    time = pd.date_range("2021-05-25", periods=len(minutes), freq="min", tz="UTC")
    pd.DataFrame({"time": time, "clinic_kw": clinic_kw, "pv_kw": pv_kw}).round(2).to_csv(path, index=False)
    return path


def _genset(rated_kw, **keys):
    curve = [[0.25, 0.09 * rated_kw], [1.0, LITRES_A_KWH * rated_kw]]
    timers = {"start_delay_seconds": 30, "min_up_minutes": 15, "min_down_minutes": 5, "state_minutes": 60}
    prices = {"fuel_price": 1.5, "start_cost": 0.3}
    return {"rated_kw": rated_kw, "min_kw": rated_kw / 4, "cost_curve": curve} | timers | prices | keys


def tables(setting):
    """The scenario with no fault."""
    hours, situation = HOURS[setting.tick_s], setting.situation
    hour, soc = {
        "sunny": (9, 0.4),
        "night": (22, 0.6),
        "short_tank": (20, 0.5),
        "genset_start": (6, 0.37),
        "grid_lost": (17, 0.6),
    }[situation]
    first = {"running": True, "state_minutes": 0} if situation == "sunny" else {}
    gensets = (
        {"a": _genset(60, **first)}
        if setting.site == "single"
        else {"a": _genset(30, **first), "b": _genset(30)}
    )
    litres = 7.0 * hours if situation == "short_tank" else 700
    return {
        "name": "clinic",
        "time": {"start": f"2021-06-01T{hour:02}:00:00Z", "hours": hours, "tick_seconds": setting.tick_s},
        "loads": {
            "clinic": {"file": str(_profiles()), "column": "clinic_kw", "priority": 1, "shed": "whole"},
            "wards": {"kw": 8, "priority": 2},
            "cooling": {"kw": 14, "priority": 3},
        },
        "pv": {"rated_kw": 90, "file": str(_profiles()), "column": "pv_kw"},
        "battery": {
            "capacity_kwh": BATTERY_KWH,
            "rated_kw": 55,
            "efficiency": 0.95,
            "soc_min": 0.15,
            "soc_max": 0.95,
            "soc_start": soc,
        },
        "gensets": gensets,
        "tank": {"litres": litres, "capacity_litres": 1.5 * litres},
        "grid": {"present": situation == "grid_lost"},
        "controller": {"method": setting.method, "reserve_minutes": 5},
        "network": {"model": "none"},
        "event": [{"kind": "grid_lost", "after_minutes": 2 * FAULT_MINUTES}] * (situation == "grid_lost"),
    }


def _open(setting, events=(), unswitched=None):
    data = tables(setting)
    data["event"] += events
    if unswitched:
        data["loads"][unswitched]["shed"] = "never"
    return Scenario.model_validate(data)


@cache
def _series(setting):
    return open_series(_open(setting))


def cases(setting):
    """Each signal in each way. The limits that a battery reports are no signals: they are its word, and are obeyed."""
    for signal, (field, index) in signal_channels(_open(setting).site).items():
        if not (field.endswith("limit_kw") or (field == "loads_kw" and index)):
            is_bit = field.endswith(("running", "available", "present"))
            yield from (Case(setting, signal, fault) for fault in (BIT_FAULTS if is_bit else FAULTS))


def all_cases():
    return [case for keys in product(SITES, SITUATIONS, TICKS_S, METHODS) for case in cases(Setting(*keys))]


def _fault(signal, fault):
    how = {"how": "scaled", "factor": FACTORS[fault]} if fault in FACTORS else {"how": fault}
    return {"kind": "signal_fault", "signal": signal, "after_minutes": FAULT_MINUTES, **how}


def noisy(reading, errors, still=None):
    """The reading with these relative errors in its powers, but for a channel that must stay as it is."""
    errors = iter(errors)

    def each(powers_kw):
        return tuple(kw and kw * (1 + next(errors)) for kw in powers_kw)

    load_kw, battery_kw = each((reading.load_kw, reading.battery_kw))
    now = reading._replace(
        load_kw=load_kw,
        battery_kw=battery_kw,
        loads_kw=each(reading.loads_kw),
        renewables_kw=each(reading.renewables_kw),
        gensets_kw=each(reading.gensets_kw),
    )
    return now.with_values({still: reading.value(still)}) if still else now


def play(setting, events=(), unswitched=None, trace=None):
    opened, series = _open(setting, events, unswitched), _series(setting)
    controller = build_controller(opened, series=series, watched=False)
    channels = signal_channels(opened.site)
    names = {channel: name for name, channel in channels.items()}
    frozen = [channels[one["signal"]] for one in events if one.get("how") == "frozen"]
    still = next((channel for channel in frozen if channel[0].endswith("_kw")), None)
    errors = iter(np.random.default_rng(2).normal(0, 0.01, (opened.time.ticks, 8)).tolist())
    commands, doubts, frozen_s = [], set(), opened.time.start_s + 60 * FAULT_MINUTES

    def decide(reading):
        reading = noisy(reading, next(errors), still if reading.time_s >= frozen_s else None)
        commands.append(controller.step(reading))
        doubts.update(controller.estimate.doubts)
        if trace:
            trace(reading, controller)
        return commands[-1]

    ticks = list(step_through(opened.plant_site, build_inputs(opened, series), decide))
    lost = sum(tick.flows.loads_unserved_kw[0] > 0.01 * tick.flows.loads_kw[0] for tick in ticks)
    return Outcome(
        lost_minutes=lost * setting.tick_s / 60,
        litres=sum(sum(tick.gensets_litres) for tick in ticks),
        swings=_swings(commands, setting.tick_s),
        blamed={
            frozenset(map(names.get, one.channels)) for one in doubts if one.finding is not Finding.SILENT
        },
    )


def _swings(commands, tick_s):
    """The commands that go there and back twice, by a fifth of their range, with no rest of over two ticks or 30 s."""
    series = {
        "battery": [one.battery_kw / 55 for one in commands],
        "gensets": [one.genset_kw / 60 for one in commands],
        "PV limit": [
            1 if one.renewable_limit_kw is None else one.renewable_limit_kw / 90 for one in commands
        ],
        **{f"run {n}": [one.gensets_run[n] for one in commands] for n in range(len(commands[0].gensets_run))},
        **{f"shed {n}": [one.loads_shed[n] for one in commands] for n in range(3)},
    }
    found = []
    for name, values in series.items():
        steps = np.diff(np.array(values, float))
        large = np.flatnonzero(np.abs(steps) > 0.2)
        turns = (np.diff(np.sign(steps[large])) != 0) & (np.diff(large) * tick_s <= max(2 * tick_s, 30))
        if "1111" in "".join("01"[int(turn)] for turn in turns):
            found.append(name)
    return found


@cache
def _without(setting, signal):
    """The site that knows that it lacks this signal, or that lacks none."""
    if signal and signal.endswith("set_shed"):
        return play(setting, unswitched=signal.split(".")[1])
    return play(setting, [_fault(signal, "silent")] if signal else [])


@cache
def _without_unit(setting, signal):
    unit = (
        {"kind": "genset_trip", "unit": signal.split(".")[1]} if "." in signal else {"kind": "battery_trip"}
    )
    return play(setting, [unit | {"after_minutes": FAULT_MINUTES}])


def judge(case):
    """What is wrong with a case's outcome.

    A silent reading is the twin of the others, and is itself held to the healthy site. A unit that says that it is
    unavailable has a twin without that unit.
    """
    setting, signal, fault = case
    if fault == "silent" and not signal.endswith("set_shed"):
        outcome, twin = _without(setting, signal), _without(setting, None)
    else:
        is_absent = signal.endswith("available") and fault in ("zero", "inverted")
        outcome = play(setting, [_fault(signal, fault)])
        twin = (_without_unit if is_absent else _without)(setting, signal)
    faults = [f"{name} swings" for name in outcome.swings]
    if outcome.lost_minutes > twin.lost_minutes + 5:
        faults.append(
            f"priority 1 loses {outcome.lost_minutes:.0f} min, and {twin.lost_minutes:.0f} in the twin"
        )
    if abs(outcome.litres - twin.litres) > 0.15 * twin.litres + 1e-6:
        faults.append(f"{outcome.litres:.1f} L, and {twin.litres:.1f} in the twin")
    return faults + [f"blames {', '.join(sorted(one))}" for one in outcome.blamed if signal not in one]


def cannot_be_seen(case):
    """The row of the manual's table that says why no controller could pass this case, if one does."""
    is_false = case.fault in ("zero", "inverted")
    if case.signal.endswith("available") and is_false:
        return "A unit says that it is unavailable, and is not"
    if case.signal.endswith("set_shed") and case.fault == "inverted":
        return "A switch leaves its load off when told to put it on"
    return None
