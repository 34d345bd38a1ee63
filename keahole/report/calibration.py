"""The page that `keahole calibrate` writes."""

import math
from collections.abc import Iterator
from datetime import timedelta, timezone

import numpy as np
import plotly.graph_objects as go

from keahole.report import palette
from keahole.report.formatting import duration, number, on_day
from keahole.report.page import Chart, KeyFigure, PageTable, Verdict, render_page
from keahole.results.result import time_index, versions
from keahole.workflows.calibrate.battery import both_ways
from keahole.workflows.calibrate.findings import Finding, FittedFigure, in_words
from keahole.workflows.calibrate.result import SCENARIO_FILE, Calibration
from microgrid.columns import SOC
from microgrid.fuel import litres_per_hour
from microgrid.site import Site

_TITLES = {
    "capacity_kwh": ("Capacity", "kWh"),
    "standby_kw": ("Standby draw", "kW"),
    "efficiency": ("Efficiency", "%"),
    "litres_per_hour": ("Fuel", "L/h"),
}
_MOST_POINTS = 5000
_TRIFLE = 0.005


def verdict(calibration: Calibration) -> Verdict:
    """Say what differs most between the plant and its file, and then the rest."""
    changes = [
        change for one in calibration.findings if one.is_better for change in _changes(calibration, one)
    ]
    until = on_day(time_index(calibration.scenario, calibration.span_s[1:])[0])
    if not changes:
        text = f"The file fits the data, which end {until}, as well as any fit does."
        return Verdict(text, True, f"{SCENARIO_FILE} changes nothing.")
    if max(changes)[0] < _TRIFLE:
        text = f"The file fits the data, which end {until}, to within {_TRIFLE:.1%} of the energy."
        return Verdict(text, True, f"{SCENARIO_FILE} has the little that changed.")
    first, *others = (text for _, text in sorted(changes, reverse=True))
    return Verdict(
        f"{first} Use {SCENARIO_FILE} in place of your file.",
        detail=" ".join([*others, f"The data end {until}."]),
    )


def _changes(calibration: Calibration, finding: Finding) -> Iterator[tuple[float, str]]:
    """Give each fitted figure in a sentence, after the share of the unit's energy that its change is worth."""
    for name, keys in finding.keys.items():
        own = [one for one in finding.estimates if one.genset == name and one.shown]
        if name is not None:
            ratio = sum(one.value for one in own) / sum(one.was for one in own) if own else 1.0
            change = (
                sum(abs(one.value - one.was) for one in own) / sum(one.was for one in own) if own else 0.0
            )
            most = max(own, key=lambda one: abs(one.value - one.was), default=None)
            at = (
                f": {number(most.value)} L/h at {number(most.at_kw or 0)} kW, not {number(most.was)}"
                if most
                else ""
            )
            yield change, f"{_unit(calibration, name)} burns {ratio:.1%} of what its file says{at}."
            continue
        capacity, losses = own[0], finding.losses
        assert losses is not None
        share = capacity.value / capacity.was
        yield (
            abs(share - 1),
            f"The battery holds {number(capacity.value)} kWh, which is {share:.1%} of what its file says.",
        )
        if "efficiency" in keys:
            more_kwh = losses.by_fit_kwh - losses.by_file_kwh
            yield (
                abs(more_kwh) / losses.given_kwh,
                f"The battery is {losses.efficiency:.1%} efficient each way, where its file says "
                f"{losses.efficiency_was:.1%}: it loses {_a_day(more_kwh)}.",
            )
        for standby in (one for one in own if one.quantity == "standby_kw"):
            more_kwh = 24 * (keys["standby_kw"] - standby.was)
            yield (
                abs(more_kwh) / losses.given_kwh,
                f"The battery draws {number(keys['standby_kw'])} kW at rest, where its file says {standby.was:g}: "
                f"{_a_day(more_kwh)}.",
            )


def _a_day(more_kwh: float) -> str:
    return f"{abs(more_kwh):,.1f} kWh a day {'more' if more_kwh > 0 else 'less'}"


def estimates_table(calibration: Calibration) -> PageTable:
    """Every estimate beside the file's figure."""
    rows = []
    for finding in calibration.findings:
        for one in finding.estimates:
            title, unit = _TITLES[one.quantity]
            was, value, low, high = (_figure(one, value) for value in (one.was, one.value, one.low, one.high))
            at = "" if one.at_kw is None else f" at {number(one.at_kw)} kW"
            fitted = "not shown" if not one.shown else value if finding.is_better else f"{value}, not used"
            rows.append(
                [_unit(calibration, one.genset), f"{title}{at}, {unit}", was, fitted, f"{low} to {high}"]
            )
    caption = "The intervals take the meters' scales for true."
    if not all(finding.is_better for finding in calibration.findings):
        caption += " A fit is not used if it does no better than the file on held-out days."
    return PageTable(
        "The fit", ("Unit", "Figure", "File", "Fitted", "95% interval"), rows, caption, text_columns=2
    )


def held_out_figures(calibration: Calibration) -> list[KeyFigure]:
    """For each reading, how far a day's count strays from it."""
    figures = []
    for finding in calibration.findings:
        scale, unit = _scale(finding)
        figures.append(
            KeyFigure(
                f"Error in {in_words(finding.reading)} on held-out days",
                f"{number(scale * finding.held_out.fit_rms)} {unit}",
                f"RMS; {number(scale * finding.held_out.file_rms)} by the file"
                + ("" if finding.is_better else ", which stays"),
            )
        )
    return figures


def calibration_report(calibration: Calibration) -> str:
    """The text of report.html."""
    sites = {"File": calibration.scenario.site, "Fitted": calibration.fitted.site}
    sections: list[Chart | PageTable] = [estimates_table(calibration)]
    sections += [_curve(calibration, one, name, sites) for one in calibration.findings for name in one.keys]
    sections += [_residuals(calibration, finding) for finding in calibration.findings]
    start_s, end_s = calibration.span_s
    start = time_index(calibration.scenario, [start_s])[0]
    return render_page(
        f"{calibration.scenario.name}, calibrated",
        verdict(calibration),
        held_out_figures(calibration),
        sections,
        subtitle=f"{calibration.data}: {duration(end_s - start_s)} from {start.day} {start:%b %Y, %H:%M}",
        notes=calibration.notes,
        footer=f"Keahole {versions()['keahole']}. summary.json, beside this page, holds these figures.",
    )


def _unit(calibration: Calibration, genset: str | None) -> str:
    return (
        "Battery" if genset is None else "The genset" if calibration.scenario.genset else f"Genset {genset}"
    )


def _figure(estimate: FittedFigure, value: float) -> str:
    """To as many places as the interval makes worth reading."""
    scale = 100 if estimate.quantity == "efficiency" else 1
    width = scale * max(estimate.high - estimate.low, 1e-3 * max(estimate.was, estimate.value), 1e-4)
    return f"{scale * value:,.{max(-math.floor(math.log10(width / 2)), 0)}f}"


def _scale(finding: Finding) -> tuple[float, str]:
    return (100.0, "points") if finding.reading == SOC.name else (1.0, "L")


def _curve(calibration: Calibration, finding: Finding, name: str | None, sites: dict[str, Site]) -> Chart:
    """A unit's curve before and after, with the estimates."""
    figure = go.Figure()
    for (label, site), colour in zip(sites.items(), (palette.PLAN, palette.SOC), strict=True):
        if label == "Fitted" and not finding.is_better:
            continue
        genset = next((one for one in site.gensets if one.name == name), None)
        powers_kw = (np.linspace(0.01, 1, 199) * (genset or site.battery).rated_kw).tolist()
        values = [
            litres_per_hour(genset.curve, kw) if genset else both_ways(site.battery, kw) for kw in powers_kw
        ]
        figure.add_scatter(x=powers_kw, y=values, name=label, mode="lines", line_color=colour)
    points = [one for one in finding.estimates if one.genset == name and one.at_kw is not None and one.shown]
    figure.add_scatter(
        x=[one.at_kw for one in points],
        y=[one.value for one in points],
        error_y={"array": [one.high - one.value for one in points], "thickness": 1},
        name="Shown by the data",
        mode="markers",
        marker_color=palette.INK,
    )
    axis = (
        {"title": "One way", "tickformat": ".2~%", "hoverformat": ".2%"} if name is None else {"title": "L/h"}
    )
    figure.update_layout(xaxis_title="kW", yaxis=axis)
    title = f"{_unit(calibration, name)}: {'efficiency' if name is None else 'fuel'} against power"
    return Chart(
        title,
        figure,
        "The bars are 95% intervals." + ("" if finding.is_better else " The file's curve stays."),
        half=True,
    )


def _residuals(calibration: Calibration, finding: Finding) -> Chart:
    held, (scale, unit) = finding.held_out, _scale(finding)
    kept = slice(None, None, math.ceil(len(held.times_s) / _MOST_POINTS))
    start = time_index(calibration.scenario, held.times_s[:1])[0]
    times = time_index(calibration.scenario, held.times_s[kept]).tz_convert(
        timezone(start.utcoffset() or timedelta())
    )
    stamps = times.strftime("%Y-%m-%d %H:%M:%S").tolist()
    figure = go.Figure()
    for label, errors, colour in (
        ("File", held.file_errors, palette.PLAN),
        ("Fitted", held.fit_errors, palette.SOC),
    ):
        figure.add_scatter(
            x=stamps,
            y=(scale * errors[kept]).tolist(),
            name=label,
            mode="markers",
            marker={"color": colour, "size": 4},
        )
    figure.update_layout(
        xaxis_type="date", yaxis={"title": f"Counted less read, {unit}", "hoverformat": ",.2f"}
    )
    caption = (
        "Each day is counted from its first reading, by the file and by a fit to the other days. The count begins "
        "anew after a gap or a jump. A pattern that is left is something that the model lacks."
    )
    return Chart(f"Residuals of {in_words(finding.reading)} on held-out days", figure, caption)
