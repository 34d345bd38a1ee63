"""A problem in the form that the numba kernels take, and what a step of it costs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.planning.jit import helper, inlined, kernel
from controller.planning.problem import GensetStart, Plan, Problem, commitment_plan, each_on
from microgrid.arrays import Floats, Whole
from microgrid.battery import BatteryModel, soc_after
from microgrid.fuel import litres_per_hour
from microgrid.step import balance_plan, clip, min_litres
from microgrid.units import Battery, Genset

# As multiples of the band's price. That of shedding is above the band's over a whole plan, and rises as the limit's.
_FIRM_UNDERLOAD, _FIRM_LIMIT = 1e6, 1e7
SOC_ROUNDING = 1e-9
KW_ROUNDING = 1e-8
"""As a share of the gensets' rating."""


class Terms(NamedTuple):
    """The problem's scalars. Prices of SOC are for a whole battery, from 0 to 1."""

    hours: float
    soc: float
    soc_low: float
    soc_limit: float
    soc_high: float
    soc_max: float
    min_kw: float
    """Of the smallest commitment."""
    rated_kw: float
    fuel_price: float
    wear_cost: float
    fuel_litres: float
    min_litres: float
    """What a step at the minimum load takes. With no more in the tank, no genset can run."""
    max_litres: float
    band_price: float
    limit_price: float
    """On top of `band_price`, under `soc_limit`."""
    end_price: float
    underload_price: float


STEP = np.dtype([(name, float) for name in ("load_kw", "net_kw", "soc_floor", "shed_price")])
"""What the problem says of one step."""

GENSET = np.dtype([*GensetStart.__annotations__.items(), ("must_run", bool), ("group", int)], align=True)
"""One genset. Those of a `group` are alike."""

COMMITMENT = np.dtype(
    [(name, float) for name in ("min_kw", "rated_kw", "start_cost", "min_litres", "max_litres")]
)
"""Some gensets as one machine, with the litres of a step. A commitment's number has a bit for each genset in it."""

SPAN = np.dtype(
    [
        *((name, float) for name in ("net_kw", "price", "low_kw", "high_kw", "max_gain", "min_gain")),
        ("commitment", int),
    ]
)
"""A commitment in a step: the net load that it faces and its penalty, the battery powers that serve the load and keep
the gensets in range, and the SOC that each end of those gains."""

Records = NDArray[Any]
Record = Any
"""One element of a structured array. A kernel reads its fields as attributes."""


class Packed(NamedTuple):
    """A problem as named tuples and structured arrays."""

    model: BatteryModel
    terms: Terms
    gensets: Records
    """A `GENSET` for each genset."""
    commitments: Records
    """A `COMMITMENT` for each commitment."""
    curves: Records
    """The fuel curve of each [commitment, segment]."""
    steps: Records
    """A `STEP` for each step."""
    spans: Records
    """A `SPAN` for each [step, commitment]."""


def pack(problem: Problem) -> Packed:
    """Lay a problem out for the kernels."""
    genset, model, hours = problem.genset, problem.battery.model, problem.step_hours
    fleet, states = problem.fleet, problem.genset_states
    groups = {index: number for number, group in enumerate(fleet.alike) for index in group}
    gensets = [(*state, fleet.gensets[index].must_run, groups[index]) for index, state in enumerate(states)]
    steps = np.empty(problem.steps, STEP)
    steps["load_kw"], steps["net_kw"] = problem.load_kw, problem.load_kw - problem.pv_kw
    steps["soc_floor"], steps["shed_price"] = problem.soc_floor, problem.shed_price
    each = [tuple(bool(bits >> n & 1) for n in range(len(states))) for bits in range(2 ** len(states))]
    commitments, curves = _machines([fleet.together(commitment) for commitment in each[1:]], hours)
    spans = np.empty((problem.steps, len(each)), SPAN)
    spans["commitment"], spans["price"] = (
        np.arange(len(each)),
        np.transpose([*map(problem.lineup_price, each)]),
    )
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
        min_litres=float(commitments["min_litres"][1:].min()),
        max_litres=float(commitments["max_litres"][-1]),
        band_price=problem.band_price * model.capacity_kwh,
        limit_price=problem.band_price * model.capacity_kwh,
        end_price=problem.end_value * model.capacity_kwh,
        underload_price=problem.underload_price,
    )
    packed = Packed(
        model=model._replace(inverter=_records(model.inverter)),
        terms=terms,
        gensets=np.array(gensets, GENSET),
        commitments=commitments,
        curves=curves,
        steps=steps,
        spans=spans,
    )
    _fill_spans(packed)
    return packed


def _machines(together: Sequence[Genset], hours: float) -> tuple[Records, Records]:
    """The commitments and their curves, after the one in which nothing runs."""
    commitments = np.zeros(1 + len(together), COMMITMENT)
    curves = np.zeros(
        (len(commitments), max(len(one.curve) for one in together)), _records(together[0].curve).dtype
    )
    curves["start_kw"][:, 1:] = np.inf
    for index, one in enumerate(together, 1):
        litres = min_litres(one, hours), one.rated_litres_per_hour * hours
        commitments[index] = one.min_kw, one.rated_kw, one.start_cost, *litres
        curves[index, : len(one.curve)] = _records(one.curve)
    return commitments, curves


@kernel
def _fill_spans(packed: Packed) -> None:
    for step in range(len(packed.steps)):
        for span in packed.spans[step]:
            fill_span(packed, packed.steps[step], span)


@helper
def fill_span(packed: Packed, row: Record, span: Record) -> None:
    """Work out a span's net load and its ends, for a `STEP`."""
    model, machine = packed.model, packed.commitments[span.commitment]
    # Renewables cannot form a grid.
    span.net_kw = row.net_kw if span.commitment or model.rated_kw else row.load_kw
    span.low_kw = clip(span.net_kw - machine.rated_kw, -model.charge_kw, model.rated_kw)
    span.high_kw = clip(row.load_kw - machine.min_kw, -model.charge_kw, model.rated_kw)
    span.max_gain = soc_after(model, 0.0, span.low_kw, packed.terms.hours)
    span.min_gain = soc_after(model, 0.0, span.high_kw, packed.terms.hours)


def to_commitments(plan: Plan) -> Whole:
    """A plan's gensets as the kernels take them."""
    on = each_on(plan)
    return np.asarray((1 << np.arange(len(on))) @ on)


def to_plan(gensets: int, commitments: Whole, battery_kw: Floats, shed_kw: Floats | None = None) -> Plan:
    """Return the plan that some numbered commitments of so many gensets stand for."""
    return commitment_plan(commitments >> np.arange(gensets)[:, None] & 1 > 0, battery_kw, shed_kw)


def firm(packed: Packed) -> Packed:
    """The problem with its penalties far apart, in order of priority: load, `soc_limit`, minimum load, all else.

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
    """Return a tiny problem to run the kernels on once, so that loading them is not counted as planning."""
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
def step_cost(
    packed: Packed, row: Record, span: Record, battery_kw: float, max_kw: float = math.inf
) -> tuple[float, float, float, float]:
    """Return one step's cost with its penalties, its litres, its unserved kW and its kW under the minimum load.

    `max_kw` is the most that the gensets' fuel sustains.
    """
    terms, machine = packed.terms, packed.commitments[span.commitment]
    max_kw = min(max_kw, machine.rated_kw)
    bus = balance_plan(row.load_kw, span.net_kw, machine.min_kw, max_kw, battery_kw, battery_kw)
    litres, underload_kw, cost = 0.0, 0.0, span.price
    if span.commitment:
        litres = litres_per_hour(packed.curves[span.commitment], bus.genset_kw) * terms.hours
        underload_kw = max(machine.min_kw - bus.genset_kw, 0.0)
        cost += litres * terms.fuel_price + terms.underload_price * (underload_kw * terms.hours)
    short_kw = bus.short_kw if bus.short_kw > KW_ROUNDING * terms.rated_kw else 0.0
    cost += terms.wear_cost * max(battery_kw, 0.0) * terms.hours
    return cost + row.shed_price * short_kw * terms.hours, litres, short_kw, underload_kw


@helper
def band_cost(terms: Terms, floor: float, soc: float) -> float:
    """The price of ending a step under the reserve, under `soc_limit` or over `soc_max`."""
    outside = max(floor - soc, 0.0) + max(soc - terms.soc_max, 0.0)
    return terms.band_price * outside + terms.limit_price * max(terms.soc_limit - SOC_ROUNDING - soc, 0.0)


@helper
def taper_top_soc(model: BatteryModel, battery_kw: float) -> float:
    """Return the highest SOC at which a power is still accepted, or one far above full. It inverts `taper_kw`."""
    if battery_kw < 0 and model.taper_soc < 1:
        return 1 + battery_kw / model.rated_kw * (1 - model.taper_soc)
    return 9.0
