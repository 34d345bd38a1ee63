"""A genset's machine, in ticks of 60 s. It starts in 120 s, and is up for 30 minutes and down for 12."""

import math
from dataclasses import astuple, replace

import pytest

from controller.modes.genset import (
    COOLING,
    FAILED,
    ONLINE,
    RETRY_WAIT,
    STARTING,
    STOPPED,
    GensetMachine,
    GensetMachines,
)
from controller.modes.genset import GensetStatus as S
from microgrid.units import Genset

NOW_S, NEVER = 10_000.0, -math.inf


def genset(delay_s=120):
    timers = {"start_delay_seconds": delay_s, "min_up_minutes": 30, "min_down_minutes": 12}
    return Genset(rated_kw=100, cost_curve=(2, 0.25, 0), fuel_price=1, **timers)


def machine(status, delay_s=120, attempts=2):
    return GensetMachine(genset(delay_s), replace(status), 60, attempts)


@pytest.mark.parametrize(
    ("before", "running", "available", "keys", "after"),
    [
        (S(STOPPED), False, True, {}, S(STOPPED)),
        (S(STOPPED), None, True, {}, S(STOPPED)),
        (S(STOPPED, failures=1), True, False, {}, S(ONLINE, NOW_S, run_hours=1 / 60)),
        (S(COOLING, 9400), True, True, {}, S(COOLING, 9400)),
        (S(COOLING, 9399), False, True, {}, S(STOPPED, 9399)),
        (S(COOLING, 9399), True, True, {}, S(ONLINE, NOW_S, run_hours=1 / 60)),
        (S(STARTING, 0, 9880, 1), True, True, {}, S(ONLINE, NOW_S, 9880, run_hours=1 / 60)),
        (S(STARTING, 0, 9880), True, True, {"delay_s": 90}, S(ONLINE, 9940, 9880, run_hours=1 / 60)),
        (S(STARTING, 0, 9940), True, True, {"delay_s": 0}, S(ONLINE, 9940, 9940, run_hours=1 / 60)),
        (S(STARTING, 0, 9760), False, True, {}, S(STARTING, 0, 9760)),
        (S(STARTING, 0, 9759), None, True, {}, S(FAILED, 0, 9759, 1, 10_060)),
        (S(STARTING, 0, 9759), False, True, {"attempts": 1}, S(FAILED, 0, 9759, 1, 13_600)),
        (S(STARTING, 0, 9940, 1), False, False, {}, S(FAILED, 0, 9940, 2, 13_600)),
        (S(STARTING, 0, 0), False, False, {"attempts": 0}, S(STARTING, 0, 0)),
        (S(FAILED, 0, 0, 1), True, True, {}, S(ONLINE, NOW_S, 0, run_hours=1 / 60)),
        (S(ONLINE, 0, run_hours=2), True, False, {}, S(ONLINE, 0, run_hours=2 + 1 / 60)),
        (S(ONLINE, 0), None, True, {}, S(ONLINE, 0)),
        (S(ONLINE, 0), False, True, {}, S(STARTING, NOW_S, NOW_S)),
        (S(ONLINE, 0), False, False, {}, S(FAILED, NOW_S, NOW_S, 1, 10_060)),
        (S(RETRY_WAIT, 0, 0, 1, 10_001), False, True, {}, S(RETRY_WAIT, 0, 0, 1, 10_001)),
        (S(RETRY_WAIT, 0, 0, 1, NOW_S), False, True, {}, S(STOPPED, 0, 0, 1, NOW_S)),
        (S(RETRY_WAIT, 9900, 0, 1, 10_001), True, True, {}, S(RETRY_WAIT, 9900, 0, 1, 10_001)),
        (S(RETRY_WAIT, 0, 0, 1, 10_001), True, True, {}, S(ONLINE, NOW_S, 0, 0, 10_001, 1 / 60)),
    ],
)
def test_a_reading(before, running, available, keys, after):
    one = machine(before, **keys)
    one.update(NOW_S, running, available)
    assert astuple(one.status) == pytest.approx(astuple(after))


@pytest.mark.parametrize(
    ("before", "run", "after"),
    [
        (S(STOPPED, 0), True, S(STARTING, 0, NOW_S)),
        (S(COOLING, 0), True, S(STARTING, 0, NOW_S)),
        (S(RETRY_WAIT, 0), True, S(STARTING, 0, NOW_S)),
        (S(STARTING, 0, 5), True, S(STARTING, 0, 5)),
        (S(ONLINE, 0), True, S(ONLINE, 0)),
        (S(ONLINE, 0), False, S(COOLING, NOW_S)),
        (S(STARTING, 0, 5, 1), False, S(COOLING, 0, 5, 1)),
        (S(FAILED, 0, 5, 1), False, S(RETRY_WAIT, 0, 5, 1)),
        (S(STOPPED, 0), False, S(STOPPED, 0)),
    ],
)
def test_a_command(before, run, after):
    one = machine(before)
    one.now_s = NOW_S
    one.commanded(run)
    assert one.status == after


@pytest.mark.parametrize(
    ("mode", "on", "since_s", "after"),
    [
        (STOPPED, True, 7, S(ONLINE, 7)),
        (STARTING, False, None, S(COOLING, NEVER)),
        (RETRY_WAIT, False, 7, S(RETRY_WAIT, 7)),
        (RETRY_WAIT, True, 7, S(ONLINE, 7)),
    ],
)
def test_taking_over(mode, on, since_s, after):
    one = machine(S(mode, 0))
    one.take_over(on, since_s)
    assert one.status == after


@pytest.mark.parametrize(
    ("delay_s", "expected"),
    [
        (0, (0, 0, 0, True)),
        (0.5, (0, 0.5, 60, True)),
        (120, (120, 0, 120, False)),
        (120.5, (120, 0.5, 180, True)),
        (150, (120, 30, 180, True)),
    ],
)
def test_a_start_in_ticks(delay_s, expected):
    one = machine(S(), delay_s)
    assert (one.lead_s, one.part_s, one.notice_s, one.joins_within_tick) == expected


@pytest.mark.parametrize(
    ("status", "delay_s", "expected"),
    [  # arrives, overdue, wait_s, hold_s, hold_steps of 600 s, held
        (S(STOPPED), 120, (False, False, 120, 0, 0, False)),
        (S(STOPPED), 30, (True, False, 30, 0, 0, False)),
        (S(COOLING, 9399.5), 120, (False, False, 120, 119.5, 1, False)),
        (S(COOLING, 9400.5), 120, (False, False, 120, 120.5, 1, True)),
        (S(STARTING, 0, 9880), 120, (False, False, 0, 1800, 3, True)),
        (S(STARTING, 0, 9880), 150, (True, False, 30, 1800, 3, True)),
        (S(STARTING, 0, 9940), 150, (False, False, 90, 1800, 3, True)),
        (S(STARTING, 0, 9760), 120, (False, False, 0, 1800, 3, True)),
        (S(FAILED, 0, 9759), 120, (False, True, 241, 1800, 3, True)),
        (S(ONLINE, 8200), 120, (False, False, 0, 0, 0, False)),
        (S(ONLINE, 8200.5), 120, (False, False, 0, 0.5, 0, True)),
        (S(ONLINE, 8261), 120, (False, False, 0, 61, 1, True)),
    ],
)
def test_the_timers(status, delay_s, expected):
    one = machine(status, delay_s)
    one.update(NOW_S, None, True)
    assert (one.arrives, one.overdue, one.wait_s, one.hold_s, one.hold_steps(600), one.held) == expected


def test_attempts_are_spent_only_where_they_are_limited():
    spent = [machine(S(failures=count), attempts=most).given_up for count, most in ((1, 2), (2, 2), (9, 0))]
    assert spent == [False, True, False]


@pytest.mark.parametrize(
    ("statuses", "available", "delays_s", "binding"),
    [
        ([S(STARTING, 0, NOW_S), S(ONLINE, 0)], (True, True), (120, 120), 1),
        ([S(ONLINE, 9000), S(ONLINE, 9500)], (True, True), (120, 120), 1),
        ([S(STOPPED), S(STARTING, 0, NOW_S)], (True, True), (120, 120), 1),
        ([S(STOPPED), S(COOLING, 9900)], (False, True), (120, 120), 1),
        ([S(COOLING, 9900), S(COOLING, 9800)], (True, True), (120, 120), 1),
        ([S(STOPPED), S(STOPPED), S(STOPPED)], (True,) * 3, (60, 120, 90), 1),
        ([S(STOPPED), S(STOPPED)], (True, True), (120, 120), 0),
    ],
)
def test_the_genset_that_binds_the_fleet(statuses, available, delays_s, binding):
    fleet = GensetMachines([*map(genset, delays_s)], [*map(replace, statuses)], 60, 2)
    assert fleet.update(NOW_S, [None] * len(statuses), available) == available
    assert fleet.binding is fleet.each[binding]


def test_a_fleet_tries_another_while_one_waits():
    fleet = GensetMachines([genset()] * 3, [S(STARTING, 0, NOW_S), S(STOPPED), S(STOPPED)], 60, 2)
    assert fleet.update(NOW_S, [False, False, True], (False, True, True)) == (False, True, True)
    assert (fleet.engaged, fleet.run_hours) == ((True, False, True), [0, 0, 1 / 60])
    for one, run in zip(fleet.each, (False, True, False), strict=True):
        one.commanded(run)
    assert [one.status for one in fleet.each][1:] == [
        S(STARTING, asked_s=NOW_S),
        S(COOLING, NOW_S, run_hours=1 / 60),
    ]
    assert fleet.update(NOW_S + 59, [False] * 3, (True,) * 3) == (False, True, True)
    assert fleet.update(NOW_S + 60, [False] * 3, (True,) * 3) == (True, True, True)
