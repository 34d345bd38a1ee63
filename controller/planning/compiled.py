"""A problem in the form that the numba kernels take, and the physics made callable from them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from controller.planning.problem import Plan, Problem, each_on, lineup_plan
from microgrid import balance, battery, fuel
from microgrid.arrays import Floats
from microgrid.units import Battery, Genset

Function = TypeVar("Function", bound=Callable[..., Any])

# These allocate nothing, and counting references to their arrays would take longer than their arithmetic.
# No C code calls them, so they need no wrapper for that.
_LEAN = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# As multiples of the band's price. That of shedding is above the band's over a whole plan, and rises as the limit's.
_FIRM_UNDERLOAD, _FIRM_LIMIT = 1e6, 1e7
SOC_ROUNDING = 1e-9


def helper(function: Function) -> Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    register_jitable(**_LEAN)(function)
    return function


def inlined(function: Function) -> Function:
    """A helper of an inner loop, whose arguments would take longer to pass than its work. It compiles slower."""
    register_jitable(forceinline=True, **_LEAN)(function)
    return function


def vectorised(function: Function) -> Function:
    """A helper that may assume finite numbers, which its loop needs to run several at a time."""
    register_jitable(fastmath=True, **_LEAN)(function)
    return function


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk if there is anywhere to keep it."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_LEAN)(function)
    except RuntimeError:
        compiled = numba.njit(nogil=True, **_LEAN)(function)
    return compiled  # type: ignore[no-any-return]


for _physics in (
    balance.clip,
    battery.power_for_drain_kw,
    battery.power_to_reach_kw,
    battery.taper_kw,
    battery.max_charge_kw,
    battery.max_discharge_kw,
    fuel.litres_per_hour,
    fuel.power_on_fuel_kw,
):
    helper(_physics)
for _step in (battery.efficiency, battery.drain_kw, battery.soc_after):
    inlined(_step)


class Terms(NamedTuple):
    """The problem's scalars. Prices of SOC are for a whole battery, from 0 to 1."""

    hours: float
    soc: float
    soc_low: float
    soc_limit: float
    soc_high: float
    soc_max: float
    min_kw: float
    """Of the smallest lineup."""
    rated_kw: float
    fuel_price: float
    wear_cost: float
    fuel_litres: float
    least_litres: float
    """What a step at the minimum load takes. With no more in the tank, no genset can run."""
    most_litres: float
    band_price: float
    limit_price: float
    """On top of `band_price`, under `soc_limit`."""
    end_price: float
    underload_price: float
    lineup: int
    """The gensets that run before the first step. In the kernels a lineup is a number, with a bit for each set."""


STEP = np.dtype([(name, float) for name in ("load_kw", "net_kw", "soc_floor", "shed_price")])
"""What the problem says of one step."""

SET = np.dtype(
    [
        *((name, int) for name in ("hold_steps", "up_steps", "down_steps", "group")),
        *((name, bool) for name in ("available", "must_run")),
    ]
)
"""One genset. Those of a `group` are alike."""

LINEUP = np.dtype(
    [(name, float) for name in ("min_kw", "rated_kw", "start_cost", "least_litres", "most_litres")]
)
"""Some gensets as one machine. Its litres are those of a step."""

SPAN = np.dtype(
    [
        *((name, float) for name in ("net_kw", "price", "low_kw", "high_kw", "most_gain", "least_gain")),
        ("lineup", int),
    ]
)
"""A lineup in a step: the net load that it faces and its penalty, the battery powers that serve the load and keep
the gensets in range, and the SOC that each end of those gains."""

Records = NDArray[Any]
Record = Any
"""One element of a structured array. A kernel reads its fields as attributes."""


class Packed(NamedTuple):
    """A problem as named tuples and structured arrays."""

    model: battery.BatteryModel
    terms: Terms
    sets: Records
    """A `SET` for each genset."""
    lineups: Records
    """A `LINEUP` for each lineup."""
    curves: Records
    """The fuel curve of each [lineup, segment]."""
    steps: Records
    """A `STEP` for each step."""
    spans: Records
    """A `SPAN` for each [step, lineup]."""


def pack(problem: Problem) -> Packed:
    """Lay a problem out for the kernels."""
    genset, model, hours, states = (
        problem.genset,
        problem.battery.model,
        problem.step_hours,
        problem.genset_states,
    )
    steps = np.empty(problem.steps, STEP)
    steps["load_kw"], steps["net_kw"] = problem.load_kw, problem.load_kw - problem.pv_kw
    steps["soc_floor"], steps["shed_price"] = problem.soc_floor, problem.shed_price
    each = [tuple(bool(bits >> n & 1) for n in range(len(states))) for bits in range(2 ** len(states))]
    lineups, curves = _machines([problem.fleet.together(lineup) for lineup in each[1:]], hours)
    spans = np.empty((problem.steps, len(each)), SPAN)
    spans["lineup"], spans["price"] = np.arange(len(each)), np.transpose([*map(problem.lineup_price, each)])
    soc_low, soc_high = problem.soc_range
    # A whole number where a float belongs would have the kernels compiled all over again.
    terms = Terms(
        hours=float(hours),
        soc=float(problem.soc),
        soc_low=float(soc_low),
        soc_limit=float(problem.soc_limit),
        soc_high=float(soc_high),
        soc_max=float(problem.battery.soc_max),
        min_kw=float(genset.min_kw),
        rated_kw=genset.rated_kw,
        fuel_price=genset.fuel_price,
        wear_cost=float(problem.battery.wear_cost),
        fuel_litres=math.inf if problem.fuel_litres is None else float(problem.fuel_litres),
        least_litres=float(lineups["least_litres"][1:].min()),
        most_litres=float(lineups["most_litres"][-1]),
        band_price=problem.band_price * model.capacity_kwh,
        limit_price=problem.band_price * model.capacity_kwh,
        end_price=problem.end_value * model.capacity_kwh,
        underload_price=problem.underload_price,
        lineup=sum(state.on << n for n, state in enumerate(states)),
    )
    packed = Packed(
        model=model._replace(inverter=_records(model.inverter)),
        terms=terms,
        sets=_sets(problem),
        lineups=lineups,
        curves=curves,
        steps=steps,
        spans=spans,
    )
    _fill_spans(packed)
    return packed


def _machines(together: Sequence[Genset], hours: float) -> tuple[Records, Records]:
    """The lineups and their curves, after the one in which nothing runs."""
    lineups = np.zeros(1 + len(together), LINEUP)
    curves = np.zeros(
        (len(lineups), max(len(one.curve) for one in together)), _records(together[0].curve).dtype
    )
    curves["start_kw"][:, 1:] = np.inf
    for index, one in enumerate(together, 1):
        litres = balance.least_litres(one, hours), one.rated_litres_per_hour * hours
        lineups[index] = one.min_kw, one.rated_kw, one.start_cost, *litres
        curves[index, : len(one.curve)] = _records(one.curve)
    return lineups, curves


def _sets(problem: Problem) -> Records:
    fleet = problem.fleet
    groups = {index: number for number, group in enumerate(fleet.alike) for index in group}
    return np.array(
        [
            (
                one.hold_steps,
                one.up_steps,
                one.down_steps,
                groups[n],
                one.available,
                fleet.gensets[n].must_run,
            )
            for n, one in enumerate(problem.genset_states)
        ],
        SET,
    )


@kernel
def _fill_spans(packed: Packed) -> None:
    for step in range(len(packed.steps)):
        for span in packed.spans[step]:
            fill_span(packed, packed.steps[step], span)


@helper
def fill_span(packed: Packed, row: Record, span: Record) -> None:
    """Work out a span's net load and its ends, for a `STEP`."""
    model, machine = packed.model, packed.lineups[span.lineup]
    # Renewables cannot form a grid.
    span.net_kw = row.net_kw if span.lineup or model.rated_kw else row.load_kw
    span.low_kw = balance.clip(span.net_kw - machine.rated_kw, -model.rated_kw, model.rated_kw)
    span.high_kw = balance.clip(row.load_kw - machine.min_kw, -model.rated_kw, model.rated_kw)
    span.most_gain = battery.soc_after(model, 0.0, span.low_kw, packed.terms.hours)
    span.least_gain = battery.soc_after(model, 0.0, span.high_kw, packed.terms.hours)


def to_lineups(plan: Plan) -> NDArray[np.int64]:
    """A plan's gensets as the kernels take them."""
    on = each_on(plan)
    return np.asarray((1 << np.arange(len(on))) @ on)


def to_plan(sets: int, lineups: NDArray[np.int64], battery_kw: Floats, shed_kw: Floats | None = None) -> Plan:
    """The reverse, for so many gensets."""
    return lineup_plan(lineups >> np.arange(sets)[:, None] & 1 > 0, battery_kw, shed_kw)


def firm(packed: Packed) -> Packed:
    """The problem with its penalties far apart, in the order of care: load, `soc_limit`, minimum load, all else.

    A start costs the same however little it serves, so the objective's own prices would shed a little to save one.
    """
    terms, steps = packed.terms, packed.steps.copy()
    band_price = terms.band_price / packed.model.capacity_kwh
    steps["shed_price"] *= _FIRM_LIMIT
    return packed._replace(
        steps=steps,
        terms=terms._replace(
            underload_price=_FIRM_UNDERLOAD * band_price, limit_price=_FIRM_LIMIT * terms.band_price
        ),
    )


def _records(rows: Sequence[Any]) -> Any:
    """Named tuples as a structured array with the same fields, so that the physics reads either alike."""
    return np.array([tuple(row) for row in rows], [(name, float) for name in rows[0]._fields])


def toy_problem() -> Problem:
    """Something to run the kernels on once, so that loading them is not counted as planning."""
    return Problem(
        Battery(capacity_kwh=1, rated_kw=1, soc_min=0, soc_max=1, soc_start=0),
        Genset(rated_kw=1, cost_curve=(1, 1, 0), fuel_price=1),
        start_s=0.0,
        step_hours=1.0,
        load_kw=np.full(2, 0.5),
        pv_kw=np.zeros(2),
        soc=0.0,
    )


@inlined
def step_cost(packed: Packed, row: Record, span: Record, battery_kw: float) -> tuple[float, float, float]:
    """One step's cost with its penalties, its litres and its unserved kW, as the evaluator will find them."""
    terms, machine = packed.terms, packed.lineups[span.lineup]
    short_kw, litres, cost = span.net_kw - battery_kw, 0.0, span.price
    if span.lineup:
        genset_kw = min(max(short_kw, machine.min_kw), machine.rated_kw, row.load_kw - battery_kw)
        litres = fuel.litres_per_hour(packed.curves[span.lineup], genset_kw) * terms.hours
        underload_kwh = max(machine.min_kw - genset_kw, 0.0) * terms.hours
        cost += litres * terms.fuel_price + terms.underload_price * underload_kwh
        short_kw -= genset_kw
    short_kw = short_kw if short_kw > 1e-9 * terms.rated_kw else 0.0
    cost += terms.wear_cost * max(battery_kw, 0.0) * terms.hours
    return cost + row.shed_price * short_kw * terms.hours, litres, short_kw


@helper
def band_cost(terms: Terms, floor: float, soc: float) -> float:
    """The price of ending a step under the reserve, under `soc_limit` or over `soc_max`."""
    outside = max(floor - soc, 0.0) + max(soc - terms.soc_max, 0.0)
    return terms.band_price * outside + terms.limit_price * max(terms.soc_limit - SOC_ROUNDING - soc, 0.0)


@helper
def taper_top_soc(model: battery.BatteryModel, battery_kw: float) -> float:
    """`taper_kw` turned round: the highest SOC at which this power is still accepted, or one far above full."""
    if battery_kw < 0 and model.taper_soc < 1:
        return 1 + battery_kw / model.rated_kw * (1 - model.taper_soc)
    return 9.0
