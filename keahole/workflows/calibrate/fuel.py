"""Fits the fuel curves of the gensets that draw on one gauge or counter.

Each curve is the file's own, scaled, and then tilted and bent as far as the genset's range of power can show.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from keahole.workflows.calibrate.anchors import find_anchors
from keahole.workflows.calibrate.findings import Finding, FittedFigure, TooLittleError, rounded
from keahole.workflows.calibrate.fit import Fit, Model, fit_store
from keahole.workflows.calibrate.recording import FuelReading, GensetRows, Recording
from microgrid.arrays import Floats
from microgrid.fuel import litres_per_hour
from microgrid.units import Genset

_MARGIN = 0.02
_LEAST_HOURS = 1.0
# Over a smaller spread of power than this share of the rating, a meter's noise would pass for the curve's slope.
_LEAST_SPREAD = 0.04
_LEAST_BEND = 0.005
_USUAL = (0.05, 0.5, 0.95)
"""The quantiles that stand for a low, the usual and a high power."""
# How far a tilt and a bend are likely to go, as shares of the burn at full power.
_LIKELY_SHAPE = (0.25, 0.1)
_LIKELY_SCALE = 10.0
_LITRES_PER_KWH = (0.15, 1.0)
"""No genset at its usual power is outside these."""
_LEAST_JUMP_HOURS = 0.1


def fit_fuel(
    gensets: Sequence[Genset], wanted: Collection[str], fuel: FuelReading, recording: Recording
) -> tuple[Finding | None, dict[str, str]]:
    """Fit all the `gensets` on a reading. Of those `wanted`, give what is found, or else why nothing is."""
    hours, rows = recording.row_s / 3600, [recording.gensets[genset.name] for genset in gensets]
    known = ~np.isnan(sum(one.kw + one.on for one in rows))
    curves = [
        _Curve(genset, one, np.where(known, hours, 0.0)) for genset, one in zip(gensets, rows, strict=True)
    ]
    if max(curve.hours.sum() for curve in curves) < _LEAST_HOURS:
        raise TooLittleError("no genset ran for an hour")
    burns = np.hstack([curve.terms(curve.running_kw) * curve.hours[:, None] for curve in curves])
    start = np.concatenate([curve.as_filed for curve in curves])
    owners = np.repeat(range(len(curves)), [len(curve.as_filed) for curve in curves])

    most_litres = np.maximum(
        sum(_LITRES_PER_KWH[1] * curve.genset.rated_kw * curve.hours for curve in curves), 2 * burns @ start
    )
    least_jump = _LEAST_JUMP_HOURS * sum(genset.rated_litres_per_hour for genset in gensets)
    low = np.where(known, -most_litres, np.nan)
    anchors = find_anchors(recording.edges_s, fuel.litres, low, 0 * low, least_jump)
    prior = np.diag(1 / np.concatenate([[_LIKELY_SCALE, *_LIKELY_SHAPE][: len(c.as_filed)] for c in curves]))
    model = Model(lambda parameters: (-burns @ parameters, -burns), start, prior, start)
    fit = fit_store(model, anchors, recording.row_s, least_jump)

    estimates: list[FittedFigure] = []
    keys: dict[str | None, dict[str, Any]] = {}
    refusals: dict[str, str] = {}
    notes, is_fitted = [], np.zeros(len(start), bool)
    for index, curve in enumerate(curves):
        name, own = curve.genset.name, owners == index
        try:
            points = curve.estimates(fit, np.eye(len(start))[own])
            cost_curve = curve.cost_curve(fit.parameters[own])
        except TooLittleError as error:
            refusals |= {name: f"it {error}"} if name in wanted else {}
            continue
        is_fitted |= own
        if name in wanted:
            keys[name] = {"cost_curve": cost_curve}
            estimates += points
            notes.append(curve.note(points))
    if not keys:
        return None, refusals
    held_out = fit.held_out(
        -burns @ start, lambda parameters: -burns @ np.where(is_fitted, parameters, start)
    )
    finding = Finding(
        reading=fuel.name, estimates=estimates, keys=keys, held_out=held_out, jumps_s=fit.jumps_s, notes=notes
    )
    return finding, refusals


class _Curve:
    """One genset's litres an hour, as a weighted sum of the file's curve, a tilt and a bend."""

    def __init__(self, genset: Genset, rows: GensetRows, row_hours: Floats) -> None:
        self.genset = genset
        self.hours = np.nan_to_num(rows.on) * row_hours
        running = self.hours > 0
        self.running_kw = np.where(running, rows.kw / np.where(running, rows.on, 1), 0).clip(
            0, 1.2 * genset.rated_kw
        )
        self._file_shares = [term[0] for term in genset.cost_curve if isinstance(term, tuple)]
        self._shares = sorted({*self._file_shares, 0.0, 0.25, 0.5, 0.75, 1.0})
        shares, weights = self.running_kw[running] / genset.rated_kw, self.hours[running]
        self._middle, terms = 0.0, 1
        if running.any():
            # A few odd rows, as at a start, show nothing of the shape.
            shares = shares.clip(*np.quantile(shares, _USUAL[::2], weights=weights, method="inverted_cdf"))
            self._middle = float(np.average(shares, weights=weights))
            off = shares - self._middle
            spread = float(np.sqrt(np.average(off**2, weights=weights)))
            if spread >= _LEAST_SPREAD:
                # Two powers alone cannot show a bend.
                bend = off**2 - spread**2 - off * np.average(off**3, weights=weights) / spread**2
                terms = 3 if np.sqrt(np.average(bend**2, weights=weights)) >= _LEAST_BEND else 2
        self.as_filed = np.eye(terms)[0]

    def terms(self, power_kw: Floats) -> Floats:
        """The litres an hour of each term, side by side."""
        genset = self.genset
        grid = np.union1d(self._shares, [1.2] if self._file_shares else np.linspace(0, 1.2, 241))
        filed = np.array([litres_per_hour(genset.curve, kw) for kw in (grid * genset.rated_kw).tolist()])
        shapes = [genset.rated_litres_per_hour * (grid - self._middle) ** power for power in (1, 2)]
        each = [filed, *shapes][: len(self.as_filed)]
        return np.column_stack([np.interp(power_kw / genset.rated_kw, grid, term) for term in each])

    def estimates(self, fit: Fit, own: Floats) -> list[FittedFigure]:
        """The burn at a low, the usual and a high power of those at which it ran. `own` picks its parameters."""
        if self.hours.sum() < _LEAST_HOURS:
            raise TooLittleError("ran for less than an hour")
        genset, points = self.genset, []
        usual_kw = np.quantile(self.running_kw, _USUAL, weights=self.hours, method="inverted_cdf")
        shares = np.unique(
            np.round(usual_kw[slice(1, 2) if len(own) == 1 else slice(3)] / genset.rated_kw, 2)
        )
        for at_kw in (shares * genset.rated_kw).tolist():
            was = litres_per_hour(genset.curve, at_kw)
            value, margin = fit.interval(self.terms(np.array([at_kw]))[0] @ own)
            points.append(
                FittedFigure.within(
                    value,
                    margin,
                    _MARGIN * value,
                    genset=genset.name,
                    quantity="litres_per_hour",
                    at_kw=at_kw,
                    was=was,
                )
            )
        top, top_kw = points[-1], shares[-1] * genset.rated_kw
        like_a_genset = _LITRES_PER_KWH[0] * top_kw <= top.high and top.low <= _LITRES_PER_KWH[1] * top_kw
        if not (like_a_genset or (top.was / 2 <= top.high and top.low <= 2 * top.was)):
            raise TooLittleError(
                f"seems to burn {top.value:,.3g} L/h at {top_kw:,.5g} kW, which no genset does. Check the units, and "
                "that a level is not given as a counter, or a counter as a level"
            )
        if not any(point.shown for point in points):
            raise TooLittleError(
                f"could burn anything from {top.low:,.3g} to {top.high:,.3g} L/h at {top_kw:,.5g} kW"
            )
        return points

    def cost_curve(self, parameters: Floats) -> tuple[Any, ...]:
        """The curve in the form that the file has it."""
        genset = self.genset
        terms: tuple[Any, ...]
        if self._file_shares:
            litres = self.terms(np.array(self._shares) * genset.rated_kw) @ parameters
            # Below the powers at which it ran, a tilt can carry a curve that has no idle burn under zero.
            terms = tuple(zip(self._shares, map(rounded, np.maximum(litres, 0.0)), strict=True))
        else:
            three_kw = np.array([0.0, 0.5, 1.0]) * genset.rated_kw
            costs = genset.fuel_price * self.terms(three_kw) @ parameters
            terms = tuple(map(rounded, np.polynomial.polynomial.polyfit(three_kw, costs, 2)))
        try:
            Genset.model_validate(genset.model_dump() | {"cost_curve": terms})
        except ValidationError:
            raise TooLittleError(
                "fits only a curve that falls with power, or is negative at no load. Record it over a wider range of "
                "power, or give cost_curve as its datasheet's points"
            ) from None
        return terms

    def note(self, points: list[FittedFigure]) -> str:
        """What of the curve the data did not show."""
        name = "The genset" if self.genset.name == "genset" else f"Genset {self.genset.name}"
        low_kw, high_kw = points[0].at_kw, points[-1].at_kw
        if len(self.as_filed) == 1:
            return f"{name} ran only near {low_kw:,.5g} kW, so its curve keeps the file's shape, scaled to fit there."
        return f"{name} ran from about {low_kw:,.5g} to {high_kw:,.5g} kW. Beyond those its curve is a guess."
