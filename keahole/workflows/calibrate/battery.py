"""Fits the battery's capacity, standby draw and efficiency against power to its SOC.

Charging shows efficiency over capacity, and discharging their product. One curve serves both directions, as in a
scenario file, and that is what tells the two apart.
"""

from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy import linalg

from keahole.workflows.calibrate.anchors import Anchors, find_anchors
from keahole.workflows.calibrate.findings import (
    Finding,
    FittedFigure,
    Losses,
    TooLittleError,
    is_shown,
    rounded,
)
from keahole.workflows.calibrate.fit import Fit, Model, fit_store
from keahole.workflows.calibrate.recording import Recording
from microgrid.arrays import Floats
from microgrid.battery import drain_kw, efficiency
from microgrid.units import Battery

SHARES = np.array([0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0])
"""The powers at which efficiency is fitted, as shares of the rating."""

# The parameters: the file's capacity over the true one, the standby draw as a share of the rating, the efficiencies.
_PACE, _STANDBY, _CURVE = 0, 1, slice(2, None)
_EACH = np.eye(2 + len(SHARES))

_CAPACITY_MARGIN, _EFFICIENCY_MARGIN, _STANDBY_MARGIN = 0.02, 0.025, 0.0025
_LEAST_CYCLES = 0.5
_LEAST_ENERGY_SHARE = 0.002
_LEAST_JUMP = 0.012
_END_OF_SCALE = 0.005
_LONG_ROW_S = 300.0


def fit_battery(battery: Battery, recording: Recording) -> Finding:
    """Raises `TooLittleError` unless the data show at least the capacity."""
    soc, power_kw = recording.soc, recording.battery_kw
    assert soc is not None
    assert power_kw is not None
    hours = recording.row_s / 3600
    _require_work(battery, power_kw, hours)
    # A reading stops at the end of its scale, while energy may go on flowing.
    pinned = (soc > 1 - _END_OF_SCALE) | (soc < _END_OF_SCALE)
    power_kw = np.where(pinned[:-1] | pinned[1:], np.nan, power_kw)
    by_file = soc_changes(battery, power_kw, hours)
    pace = _rough_pace(soc, by_file)
    reach = np.where(np.isnan(power_kw), np.nan, 2 * pace * by_file)
    anchors = find_anchors(recording.edges_s, soc, np.minimum(reach, 0), np.maximum(reach, 0), _LEAST_JUMP)

    fit = _fit(battery, power_kw, anchors, recording.row_s, pace, hold_standby=False)
    standby, notes = _standby(battery, fit), []
    if not standby.shown:
        fit = _fit(battery, power_kw, anchors, recording.row_s, pace, hold_standby=True)
        notes.append(
            "The battery rested too little to tell its standby draw from its losses at work. standby_kw stays as "
            "it was, and the fitted efficiency takes in any difference."
        )
    capacity, points = _capacity(battery, fit, power_kw), _points(battery, fit, power_kw)
    if not capacity.shown:
        raise TooLittleError(
            f"its capacity could be anything from {capacity.low:,.5g} to {capacity.high:,.5g} kWh"
        )

    def keys(parameters: Floats) -> dict[str, Any]:
        found: dict[str, Any] = {"capacity_kwh": rounded(battery.capacity_kwh / parameters[_PACE])}
        if standby.shown:
            found["standby_kw"] = rounded(max(parameters[_STANDBY], 0.0) * battery.rated_kw)
        if any(point.shown for point in points.values()):
            found["efficiency"] = _curve(
                battery, {n: parameters[_CURVE][n] for n in points if points[n].shown}
            )
        return found

    def by_fit(parameters: Floats) -> Floats:
        return soc_changes(
            Battery.model_construct(**battery.model_dump() | keys(parameters)), power_kw, hours
        )

    _require_physical(battery, keys(fit.parameters), list(points.values()))
    return Finding(
        reading="soc",
        estimates=[capacity, standby, *points.values()],
        keys={None: keys(fit.parameters)},
        held_out=fit.held_out(by_file, by_fit),
        jumps_s=fit.jumps_s,
        notes=[*notes, *_curve_notes(list(points.values()), recording.row_s)],
        losses=_losses(
            battery, Battery.model_construct(**battery.model_dump() | keys(fit.parameters)), power_kw
        ),
    )


def _losses(was: Battery, fitted: Battery, power_kw: Floats) -> Losses:
    kw = power_kw[~np.isnan(power_kw)]
    lost_kwh, efficiencies = [], []
    grid_kw = np.linspace(0.005, 1, 200) * was.rated_kw
    for battery in (was, fitted):
        shares = np.interp(np.abs(kw), grid_kw, [both_ways(battery, one) for one in grid_kw.tolist()])
        lost_kwh.append(24 * float(np.mean(np.where(kw > 0, kw / shares - kw, kw * shares - kw))))
        efficiencies.append(float(np.average(shares, weights=np.abs(kw))))
    return Losses(24 * float(np.mean(np.maximum(kw, 0))), lost_kwh[0], lost_kwh[1], *efficiencies)


def soc_changes(battery: Battery, power_kw: Floats, hours: float) -> Floats:
    """The change of SOC in each row by the plant's own physics, and 0 where the power is not known."""
    side_kw = np.linspace(0, 1, 201) ** 2 * max(battery.rated_kw, np.nanmax(np.abs(power_kw)))
    grid_kw = np.append(-side_kw[:0:-1], side_kw)
    drains_kw = np.interp(power_kw, grid_kw, [drain_kw(battery.model, kw) for kw in grid_kw.tolist()])
    return np.nan_to_num(-drains_kw * hours / battery.capacity_kwh)


def both_ways(battery: Battery, power_kw: float) -> float:
    """The one efficiency that gives the battery's round trip at this power."""
    return float(np.sqrt(efficiency(battery.model, power_kw) * efficiency(battery.model, -power_kw)))


def _require_work(battery: Battery, power_kw: Floats, hours: float) -> None:
    given_kwh, taken_kwh = (float(np.nansum(np.maximum(kw, 0))) * hours for kw in (power_kw, -power_kw))
    least_kwh = _LEAST_CYCLES * battery.capacity_kwh
    if min(given_kwh, taken_kwh) < least_kwh:
        is_one_way = min(given_kwh, taken_kwh) == 0 < max(given_kwh, taken_kwh)
        apart = (
            ". If charging has a column of its own, name it with --read battery_kw.subtract=COLUMN"
            if is_one_way
            else ""
        )
        raise TooLittleError(
            f"it took {taken_kwh:,.0f} kWh and gave {given_kwh:,.0f} kWh, and a fit needs {least_kwh:,.5g} kWh "
            f"each way{apart}"
        )


def _rough_pace(soc: Floats, by_file: Floats) -> float:
    """How many times faster than the file's count the SOC moves: the median over intervals of some five points."""
    read = np.flatnonzero(~np.isnan(soc))
    counted, worked = (np.append(0.0, np.cumsum(each))[read] for each in (by_file, np.abs(by_file)))
    ends = np.flatnonzero(np.diff(worked // 0.05, prepend=-1))
    moved, expected = np.diff(soc[read][ends]), np.diff(counted[ends])
    one_way = np.abs(expected) > 0.025
    pace = float(np.median(moved[one_way] / expected[one_way])) if one_way.any() else 0.0
    if pace < 0:
        raise TooLittleError(
            "its SOC rises while battery_kw is positive, which should be discharging. Turn the sign round: for a "
            "data file, with --read battery_kw.scale=-1"
        )
    if pace == 0:
        raise TooLittleError("its SOC hardly follows its power, as if the reading were frozen")
    return pace


def _nearness(battery: Battery, power_kw: Floats) -> Floats:
    """For each row, the weight of each of `SHARES` in a straight line between them."""
    shares = np.abs(np.nan_to_num(power_kw)) / battery.rated_kw
    return np.column_stack([np.interp(shares, SHARES, unit) for unit in np.eye(len(SHARES))])


def _fit(
    battery: Battery, power_kw: Floats, anchors: Anchors, row_s: float, pace: float, hold_standby: bool
) -> Fit:
    nearness, kw = _nearness(battery, power_kw), np.nan_to_num(power_kw)
    soc_per_kw = np.where(np.isnan(power_kw), 0.0, -row_s / 3600 / battery.capacity_kwh)

    def changes(parameters: Floats) -> tuple[Floats, Floats]:
        net = np.maximum(nearness @ parameters[_CURVE], 0.01)
        drains_kw = parameters[_STANDBY] * battery.rated_kw + np.where(kw < 0, kw * net, kw / net)
        paced = parameters[_PACE] * soc_per_kw
        by_net = paced * np.where(kw < 0, kw, -kw / net**2)
        derivatives = [soc_per_kw * drains_kw, paced * battery.rated_kw, nearness * by_net[:, None]]
        return paced * drains_kw, np.column_stack(derivatives)

    curve = [both_ways(battery, share * battery.rated_kw) for share in SHARES]
    start = np.array([pace, battery.standby_kw / battery.rated_kw, *curve])
    mean = np.array([*start[:2], *np.full(len(SHARES), 0.9)])
    prior = linalg.block_diag(1 / pace, 1e7 if hold_standby else 1 / 0.03, _smoothness())
    return fit_store(Model(changes, start, prior, mean), anchors, row_s, _LEAST_JUMP)


def _smoothness() -> Floats:
    """What is known of any efficiency curve: it is smooth, and bends most at low power. The file has no say."""
    unit, gaps = np.eye(len(SHARES)), np.diff(SHARES)
    upper = (gaps[:-1] / (gaps[:-1] + gaps[1:]))[:, None]
    off_the_line = unit[1:-1] - (1 - upper) * unit[:-2] - upper * unit[2:]
    steps = np.diff(unit, axis=0)
    return np.vstack(
        [
            off_the_line / (0.003 + 0.001 / SHARES[1:-1, None]),
            steps / (0.01 + 0.004 / SHARES[1:, None]),
            unit / 0.5,
        ]
    )


def _capacity(battery: Battery, fit: Fit, power_kw: Floats) -> FittedFigure:
    """No data show how the losses split between the two ways. The interval allows an even split, and the file's."""
    usual_kw = float(np.nansum(power_kw**2) / np.nansum(np.abs(power_kw)))
    split = efficiency(battery.model, -usual_kw) / both_ways(battery, usual_kw)
    pace, margin = fit.interval(_EACH[_PACE])
    was = battery.capacity_kwh
    return FittedFigure(
        genset=None,
        quantity="capacity_kwh",
        at_kw=None,
        was=was,
        value=was / pace,
        low=min(split, 1) * was / (pace + margin),
        high=max(split, 1) * was / (pace - margin) if margin < pace else np.inf,
        shown=pace > 0 and is_shown(1.0, pace, margin, _CAPACITY_MARGIN * pace),
    )


def _standby(battery: Battery, fit: Fit) -> FittedFigure:
    kw, margin_kw = fit.interval(_EACH[_STANDBY] * battery.rated_kw)
    return FittedFigure(
        genset=None,
        quantity="standby_kw",
        at_kw=None,
        was=battery.standby_kw,
        value=max(kw, 0.0),
        low=max(kw - margin_kw, 0.0),
        high=max(kw + margin_kw, 0.0),
        # A store that fills itself is a meter's offset, which no key can hold.
        shown=kw + margin_kw >= 0
        and is_shown(battery.standby_kw, kw, margin_kw, _STANDBY_MARGIN * battery.rated_kw),
    )


def _points(battery: Battery, fit: Fit, power_kw: Floats) -> dict[int, FittedFigure]:
    """The efficiency at each of `SHARES` near which the battery worked, by its place among them."""
    energies = np.abs(np.nan_to_num(power_kw)) @ _nearness(battery, power_kw)
    points = {}
    for index in np.flatnonzero(energies >= _LEAST_ENERGY_SHARE * energies.sum()).tolist():
        at_kw = float(SHARES[index] * battery.rated_kw)
        was, (value, margin) = both_ways(battery, at_kw), fit.interval(_EACH[_CURVE][index])
        points[index] = FittedFigure.within(
            value, margin, _EFFICIENCY_MARGIN, quantity="efficiency", at_kw=at_kw, was=was
        )
    return points


def _curve(battery: Battery, shown: dict[int, float]) -> tuple[tuple[float, float], ...]:
    """The points that were shown, and the file's own curve from the next share on either side."""
    own = {share for share, _ in battery.efficiency} if isinstance(battery.efficiency, tuple) else set()
    below, above = SHARES[: min(shown)].tolist(), SHARES[max(shown) + 1 :].tolist()
    kept = {*below, *above}
    kept |= {share for share in own if (below and share < below[-1]) or (above and share > above[0])}
    points = {share: both_ways(battery, share * battery.rated_kw) for share in kept}
    points |= {float(SHARES[index]): min(value, 1.0) for index, value in shown.items()}
    return tuple((share, round(float(points[share]), 4)) for share in sorted(points))


def _require_physical(battery: Battery, keys: dict[str, Any], points: list[FittedFigure]) -> None:
    advice = "Check that battery_kw is the AC power of this battery alone, and that its meter reads 0 at rest"
    if gaining := [point for point in points if point.shown and point.low > 1.005]:
        raise TooLittleError(f"it seems to give more than it takes at {gaining[0].at_kw:,.5g} kW. {advice}")
    try:
        Battery.model_validate(battery.model_dump() | keys)
    except ValidationError:
        raise TooLittleError(f"the figures that fit are not those of any battery. {advice}") from None


def _curve_notes(points: list[FittedFigure], row_s: float) -> list[str]:
    shown = [point for point in points if point.shown]
    if not shown:
        return ["The data do not settle the battery's efficiency at any power, so it stays as it was."]
    notes = [
        f"The data show the battery's efficiency from {shown[0].at_kw:,.5g} to {shown[-1].at_kw:,.5g} kW. At any power "
        "beyond those, the curve is the file's."
    ]
    if row_s > _LONG_ROW_S:
        notes.append(
            f"Rows of {row_s / 60:g} minutes hide the battery's swings within each, whose losses then count "
            "against low power and standby. Rows of a minute are best."
        )
    return notes
