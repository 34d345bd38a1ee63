"""The `[case]` table, which fits a scenario to whatever site it extends. docs/testing.md describes it."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from microgrid.errors import InputError, suggest
from microgrid.table import Table
from scenarios.merging import Data, merge
from scenarios.schema import Scenario
from scenarios.series import open_series
from scenarios.validation_errors import explain

_FORMULA = re.compile(r"\{([^{}]+)\}")
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class NotApplicableError(InputError):
    """The site lacks what a case needs."""

    def __init__(self, where: str, need: str) -> None:
        super().__init__(
            f"{where}: this case needs {need}, so it does not apply to the site that it extends."
        )
        self.need = need


class Case(Table):
    """`[case]`: the time of day at which it begins, and what must be true of the site."""

    at: time | None = None
    needs: tuple[str, ...] = ()


def fit_case(layer: Data, below: Data, where: str, validate: Callable[[Data], Scenario]) -> Data:
    """Return a file that has a `[case]` as a plain layer, with its formulas worked out on the site `below` it.

    It leaves none of the site's own events, faults or expectations. By default it has no grid, and ticks of a minute.
    """
    layer = dict(layer)
    try:
        case = Case.model_validate(layer.pop("case"))
    except ValidationError as error:
        raise explain(error, Case, lambda place: f"{where}: case") from None
    if not below:
        raise InputError(
            f'{where}: case: a case is fitted to a site: add extends = "nelha", or your own file.'
        )
    for key in ("time", "grid", "genset", "gensets", "tank"):
        if not isinstance(layer.get(key, {}), dict):
            raise InputError(f"{where}: {key}: must be a table: write [{key}] with its keys beneath.")
    blank: Data = {"event": [], "fault": [], "expect": []}
    site = validate(below | blank)
    span = {"tick_seconds": 60, "start": _start(site, case.at), **layer.get("time", {})}
    hours, step_minutes = span.get("hours"), site.time.step_minutes
    if isinstance(hours, int | float) and (60 * hours % step_minutes or step_minutes % 1):
        span.setdefault("step_minutes", 15)
    figures = _figures(validate(below | blank | {"time": below["time"] | span}), where)
    try:
        for need in case.needs:
            if not _evaluate(need, figures):
                raise NotApplicableError(where, need)
    except _FormulaError as error:
        raise InputError(f"{where}: case.needs: {error}") from None
    if not site.site.has_battery:
        layer.pop("battery", None)
    fitted = blank | {key: _filled(value, figures, f"{where}: {key}") for key, value in layer.items()}
    fitted |= {"time": span, "grid": {"present": False, **fitted.get("grid", {})}}
    gensets = _as_found(site, figures, on_grid=fitted["grid"]["present"] is True)
    gensets[figures["genset"].name] |= fitted.get("genset", {})
    if site.gensets:
        fitted.pop("genset", None)
        stated = fitted.get("gensets", {})
        fitted["gensets"] = gensets
        merge(fitted, {"gensets": stated}, where)
    else:
        fitted["genset"] = gensets["genset"]
    level, capacity_litres = fitted.get("tank", {}).get("litres"), site.site.tank.capacity_litres
    if isinstance(level, int | float) and capacity_litres:  # a lower level does not make the tank smaller
        fitted["tank"].setdefault("capacity_litres", max(capacity_litres, level))
    return fitted


def _start(site: Scenario, at: time | None) -> datetime:
    """The first such time of day from the site's own start, so that its data files are likely to cover it."""
    first = site.time.aware_start
    start = first if at is None else datetime.combine(first.date(), at, first.tzinfo)
    return start if start >= first else start + timedelta(days=1)


def _as_found(site: Scenario, figures: Mapping[str, Any], *, on_grid: bool) -> dict[str, Data]:
    """Each genset's state at the start: the largest run, as far as the battery alone could not carry the peak."""
    short_kw, states = 0.0 if on_grid else figures["peak_kw"] - site.site.battery.rated_kw, {}
    for genset in sorted(site.site.gensets, key=lambda genset: -genset.rated_kw):
        states[genset.name] = {
            "running": short_kw > 0 or (genset.must_run and not on_grid),
            "state_minutes": None,
        }
        short_kw -= genset.rated_kw
    return states


def _figures(scenario: Scenario, where: str) -> dict[str, Any]:
    """All that a formula may name. The powers are those of the case's span, before any event."""
    site, span = scenario.site, scenario.time
    steps_kw, renewables_kw = open_series(scenario).means(span.start_s, span.step_s, span.steps, strict=False)
    if np.isnan(steps_kw).any() or np.isnan(renewables_kw).any():
        raise NotApplicableError(where, f"data for {span.hours:g} h from {span.aware_start:%Y-%m-%d %H:%M}")
    loads_kw = steps_kw.mean(axis=1)
    battery, litres_a_kwh = site.battery, site.genset.best_rate / site.genset.fuel_price
    lesser = [n for n, load in enumerate(site.loads) if n not in site.critical and load.shed != "never"]
    return {
        "battery": battery if site.has_battery else None,
        "genset": max(site.gensets, key=lambda genset: genset.rated_kw),
        "tank": site.tank,
        "grid": scenario.grid,
        "controller": scenario.controller,
        "gensets": len(site.gensets),
        "gensets_kw": site.genset_rated_kw,
        "load_kw": float(loads_kw.sum()),
        "peak_kw": float(steps_kw.sum(axis=0).max()),
        "lesser_kw": float(loads_kw[lesser].sum()),
        "critical_kw": float(loads_kw.sum() - loads_kw[lesser].sum()),
        "renewable_kw": float(renewables_kw.mean(axis=1).sum()),
        "usable_kwh": (battery.soc_max - battery.soc_min) * battery.capacity_kwh * site.has_battery,
        "soc": lambda share: min(
            battery.soc_min + share * (battery.soc_max - battery.soc_min), battery.soc_max
        ),
        "litres": lambda kwh: kwh * litres_a_kwh,
        "min": min,
        "max": max,
    }


def _filled(value: Any, figures: Mapping[str, Any], place: str) -> Any:
    """A text that is one formula in braces becomes its value. In any other, each formula is written out."""
    if isinstance(value, dict):
        return {key: _filled(one, figures, f"{place}.{key}") for key, one in value.items()}
    if isinstance(value, list):
        return [_filled(one, figures, f"{place}.{number}") for number, one in enumerate(value, 1)]
    if not isinstance(value, str):
        return value
    try:
        if whole := _FORMULA.fullmatch(value):
            return _evaluate(whole[1], figures)
        return _FORMULA.sub(lambda found: str(_evaluate(found[1], figures)), value)
    except _FormulaError as error:
        raise InputError(f"{place}: {error}") from None


class _FormulaError(Exception):
    """What is wrong with a formula."""


def _evaluate(formula: str, figures: Mapping[str, Any]) -> Any:
    try:
        return _value(ast.parse(formula.strip(), mode="eval").body, figures)
    except (SyntaxError, TypeError, ValueError, ArithmeticError) as error:
        raise _FormulaError(f"'{formula}' cannot be worked out for this site ({error}): mend it.") from None


def _value(node: ast.expr, figures: Mapping[str, Any]) -> Any:
    """Arithmetic on the figures and nothing else, so that a case is data and never code."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id=name):
            return _known(name, figures)
        case ast.Attribute(value=owner, attr=name):
            return _known(name, _keys(_value(owner, figures), ast.unparse(owner)))
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value(operand, figures)
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](float(_value(left, figures)), float(_value(right, figures)))
        case ast.BoolOp(op=ast.Or(), values=[first, second]):
            return _value(first, figures) or _value(second, figures)
        case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
            return _value(function, figures)(*(_value(one, figures) for one in arguments))
    raise _FormulaError(f"'{ast.unparse(node)}' is not arithmetic on the site's figures: rewrite it.")


def _keys(table: Any, name: str) -> dict[str, Any]:
    if isinstance(table, BaseModel):
        return dict(table)
    if is_dataclass(table):
        return {field.name: getattr(table, field.name) for field in fields(table)}
    raise _FormulaError(f"this site's {name} has no keys: if it may be absent, add it to case.needs.")


def _known(name: str, figures: Mapping[str, Any]) -> Any:
    if name not in figures:
        raise _FormulaError(f"there is no figure '{name}'. {suggest(name, figures)}")
    return figures[name]
