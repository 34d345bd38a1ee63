"""The step model: each function against literal cases, and a plan's step against the plant and the checker."""

import numpy as np
import pytest

from microgrid import limits, step
from microgrid.balance import GensetOffer, PlantState, balance
from microgrid.signals import Command
from microgrid.site import Site
from microgrid.step import BatteryState, Dispatchable
from microgrid.units import Battery, Genset, Load, Renewable, Tank

BATTERY = Battery(capacity_kwh=100, rated_kw=50, soc_min=0.2, soc_max=0.9, soc_start=0.5, efficiency=0.8)
GENSET = Genset(rated_kw=100, min_kw=30, cost_curve=(4, 0.2, 0), fuel_price=1)
HEALTHY, EMPTY, TRIPPED = (
    BatteryState(0.5, True, 50, 50),
    BatteryState(0, True, 50, 0),
    BatteryState(0.5, False, 0, 0),
)


@pytest.mark.parametrize(
    ("net_kw", "battery", "keys", "former"),
    [
        (10, TRIPPED, {"genset_on": True, "grid_present": True}, "grid"),
        (10, HEALTHY, {"genset_on": True}, "genset"),
        (10, HEALTHY, {"genset_on": True, "battery_leads": True}, "battery"),
        (10, TRIPPED, {"genset_on": True, "battery_leads": True}, "genset"),
        (10, HEALTHY, {"genset_on": False}, "battery"),
        (0, EMPTY, {"genset_on": False}, "battery"),
        (10, EMPTY, {"genset_on": False}, "none"),
        (-10, TRIPPED, {"genset_on": False}, "none"),
    ],
)
def test_who_forms_the_grid(net_kw, battery, keys, former):
    assert step.FORMERS[step.grid_former(net_kw, battery, **keys)] == former


@pytest.mark.parametrize(
    ("former", "net_kw", "powers"),
    [
        (step.GRID, 500, (40, -20, 480, 0)),
        (step.GENSET, 50, (70, -20, 0, 0)),
        (step.GENSET, 120, (100, 20, 0, 0)),
        (step.GENSET, 170, (100, 50, 0, 20)),
        (step.GENSET, -80, (0, -50, 0, -30)),
        (step.BATTERY, 50, (40, 10, 0, 0)),
        (step.BATTERY, 120, (70, 50, 0, 0)),
        (step.BATTERY, -30, (20, -50, 0, 0)),
    ],
)
def test_the_former_takes_the_residual_and_then_the_other_leaves_its_setpoint(former, net_kw, powers):
    assert step.balance_bus(former, net_kw, Dispatchable(40, 0, 100), Dispatchable(-20, -50, 50)) == powers


@pytest.mark.parametrize(
    ("load_kw", "net_kw", "max_kw", "battery_kw", "powers"),
    [
        (80, 60, 100, -20, (80, -20, 0, 0)),
        (80, 0, 100, -20, (30, -20, 0, -10)),  # renewables give way to the minimum load
        (5, 5, 100, -20, (25, -20, 0, 0)),  # and when they cannot, the genset is underloaded
        (80, 0, 10, -5, (10, -5, 0, -5)),  # but not to a minimum that its fuel cannot reach
        (170, 170, 100, -20, (100, 50, 0, 20)),
        (10, 10, 100, 40, (0, 10, 0, 0)),
        (40, -30, 0, -20, (0, -20, 0, -10)),
        (40, 30, 0, -20, (0, 30, 0, 0)),
    ],
)
def test_a_plans_step(load_kw, net_kw, max_kw, battery_kw, powers):
    assert step.balance_plan(load_kw, net_kw, 30, max_kw, battery_kw, 50) == powers


@pytest.mark.parametrize("forms_grid", ["when_genset_off", "always"])
def test_the_plant_does_what_a_plans_step_says_when_it_is_commanded_so(forms_grid):
    battery = BATTERY.model_copy(update={"forms_grid": forms_grid})
    site = Site(battery, (GENSET,), (Renewable("pv", 200),), (Load("load"),), Tank())
    rng = np.random.default_rng(0)
    for load_kw, sun_kw, wanted_kw, chance in rng.uniform(
        (0, -100, -50, 0), (200, 200, 50, 1), (500, 4)
    ).tolist():
        on, sun_kw = chance < 0.7, max(sun_kw, 0.0)
        planned = step.balance_plan(load_kw, load_kw - sun_kw, 30 * on, 100 * on, wanted_kw, 50)
        limit_kw = sun_kw + min(planned.short_kw, 0)
        command = Command((on,), (planned.genset_kw,), wanted_kw, (limit_kw,), (0.0,))
        flows = balance(
            site, command, PlantState([load_kw], [sun_kw], HEALTHY, [GensetOffer(True, True, 100)])
        )
        assert (flows.genset_kw, flows.battery_kw, flows.renewable_kw, flows.unserved_kw) == pytest.approx(
            (planned.genset_kw, planned.battery_kw, limit_kw, max(planned.short_kw, 0)), abs=1e-9
        )


@pytest.mark.parametrize(
    ("litres", "physical_kw", "planned_kw"),
    [(None, 100, 100), (24, 100, 100), (14, 50, 50), (10, 30, 30), (5, 15, 0), (0, 0, 0)],
)
def test_the_last_of_the_fuel(litres, physical_kw, planned_kw):
    assert step.genset_max_kw(GENSET, litres, 1.0) == pytest.approx(physical_kw)
    assert step.sustained_kw(GENSET, litres, 1.0) == pytest.approx(planned_kw)


@pytest.mark.parametrize(
    ("wanted", "on", "hold_steps", "available", "must_run", "run"),
    [
        (True, False, 0, True, False, True),
        (False, True, 0, True, False, False),
        (True, False, 1, True, True, False),
        (False, True, 1, True, False, True),
        (False, False, 0, True, True, True),
        (True, True, 1, False, True, False),
    ],
)
def test_whether_a_genset_runs(wanted, on, hold_steps, available, must_run, run):
    assert step.runs(wanted, on, hold_steps, available, must_run) is run


@pytest.mark.parametrize("seed", range(20))
def test_the_timers_allow_just_what_the_checker_does(seed):
    rng = np.random.default_rng(seed)
    up_steps, down_steps, first_hold = rng.integers((1, 1, 0), 5).tolist()
    genset = GENSET.model_copy(update={"min_up_minutes": 60 * up_steps, "min_down_minutes": 60 * down_steps})
    was_on = on = bool(rng.integers(2))
    hold_steps, history = first_hold, []
    for wanted in (rng.random(30) < 0.5).tolist():
        rows = np.array([*history, wanted])
        breaches = limits.genset_breaches(
            genset,
            rows,
            50.0 * rows,
            excused=rows & False,
            row_s=3600,
            was_on=was_on,
            held_s=3600 * first_hold,
            slack_kw=0,
        )
        run = step.runs(wanted, on, hold_steps, available=True, must_run=False)
        assert (run == wanted) == (not breaches)
        on, hold_steps = run, step.hold_after(run, on, hold_steps, up_steps, down_steps)
        history.append(run)


@pytest.mark.parametrize(
    ("load_kw", "hours", "margin", "soc"),
    [(20, 0.5, 0, 0.325), (500, 0.4, 0, 0.45), (20, 0.5, 0.2, 0.4), (20, 0, 0, 0.2), (50, 4, 0, 0.9)],
)
def test_the_reserve_counts_the_losses(load_kw, hours, margin, soc):
    assert step.reserve_soc(BATTERY, load_kw, hours, margin) == pytest.approx(soc)
