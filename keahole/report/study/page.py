"""The page of an outage study, and its charts. All of it follows one load."""

import calendar
from collections.abc import Iterator
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import NDArray

from keahole.report.bars import bar_chart
from keahole.report.formatting import made_with
from keahole.report.page import Chart, render_page, wrapped
from keahole.report.palette import INK, SERIES, faint
from keahole.report.study.headline import key_figures, verdict
from keahole.report.study.subject import Subject, Summary, name_of
from keahole.report.study.tables import (
    causes_table,
    gains_table,
    priorities_table,
    survival_table,
    target_table,
)
from keahole.results.folder import write_folder
from keahole.workflows.study.result import FinishedStudy
from microgrid.arrays import Floats

_MOST_MAPS = 8
_HOUR_BINS = (1, 2, 3, 4, 6)


def save_study(study: FinishedStudy, folder: Path) -> None:
    """Write the folder whole, or not at all."""
    write_folder(folder, {**study.files(), "report.html": study_report(study)})


def study_report(study: FinishedStudy) -> str:
    """One HTML file that opens offline."""
    summary, subject = study.summary, Subject(study.summary)
    priorities = priorities_table(subject)
    lead = target_table(subject) or (priorities if len(subject.variants) == 1 else None)
    sections = [
        _survival_chart(study, subject),
        survival_table(subject),
        gains_table(subject),
        None if priorities is lead else priorities,
        *_maps(study, subject),
        _fuel_chart(subject),
        causes_table(subject),
    ]
    return render_page(
        f"{summary['name']}: outage study",
        verdict(summary),
        list(key_figures(subject)),
        [section for section in sections if section],
        subtitle=(
            f"{summary['outages']:,} outages of {summary['outage_hours']:g} h, starting from "
            f"{summary['first_start'][:10]} to {summary['last_start'][:10]}. {_failures(summary)}"
        ),
        lead=lead,
        notes=summary["notes"],
        footer=made_with(summary),
    )


def _failures(summary: Summary) -> str:
    parts = [f"{100 * summary['start_failure']:g}% of starts fail"] if summary["start_failure"] else []
    parts += [f"it is out of service {100 * summary['unavailable']:g}% of the time"] * bool(
        summary["unavailable"]
    )
    parts += (
        [f"it runs {summary['mttf_hours']:g} h to a breakdown on average"] if summary["mttf_hours"] else []
    )
    repair = (
        f"a repair takes {summary['repair_hours']:g} h" if summary["repair_hours"] else "there is no repair"
    )
    return f"Each genset: {', '.join(parts)}, and {repair}." if parts else "There are no random failures."


def _survival_chart(study: FinishedStudy, subject: Subject) -> Chart:
    variants, figure = study.summary["variants"], go.Figure()
    if len(variants) == 1:
        only = variants[0]
        curves = [(only["variant"], method, Path(method).name) for method in (only["method"], *only["rules"])]
    else:
        curves = [(variant["variant"], variant["method"], name_of(variant)) for variant in variants]
    # Bands that overlap would blur into grey, so only the one that the headline is about has one.
    banded = [
        *(study.summary["target"] or {}).get("smallest", ()),
        study.summary["own_variant"],
        curves[0][0],
    ]
    with_band = next(place for label in banded for place, curve in enumerate(curves) if curve[0] == label)
    points = (study.critical_survival if subject.is_critical else study.survival).groupby(
        ["variant", "method"]
    )
    for place, ((label, method, name), colour) in enumerate(zip(curves, cycle(SERIES))):
        curve = points.get_group((label, method))
        hours, shared = curve["hours"].round(3).tolist(), {"legendgroup": str(place), "mode": "lines"}
        if place == with_band and curve["low"].notna().all():
            band = faint(colour, 0.13)
            edge = np.round([*curve["high"], *curve["low"][::-1]], 4).tolist()
            figure.add_scatter(
                x=hours + hours[::-1], y=edge, fill="toself", fillcolor=band, line_width=0,
                hoverinfo="skip", showlegend=False, **shared,
            )  # fmt: skip
        line = {"color": colour, "width": 2, "dash": ("solid", "dash", "dot")[place // len(SERIES) % 3]}
        figure.add_scatter(
            x=hours, y=curve["share"].round(4).tolist(), name=wrapped(name), line=line, **shared
        )
    if target := study.summary["target"]:
        mark = {"symbol": "x", "size": 11, "color": INK}
        figure.add_scatter(
            x=[target["hours"]],
            y=[target["share"]],
            name="Target",
            mode="markers",
            marker=mark,
            cliponaxis=False,
        )
    figure.update_layout(hovermode="x unified", showlegend=True)
    figure.update_xaxes(title="Hours since the grid failed", hoverformat=".1f")
    figure.update_yaxes(title="Outages in which it is still served", tickformat=".0%", range=[0, 1.02])
    caption = (
        f"The band is the 95% interval of {curves[with_band][2]}. Outages that start within the same "
        f"{study.summary['block_hours']:.0f} h share their weather, so they are not counted as independent."
        if study.summary["blocks"] > 1
        else "The outages start too close together to give confidence intervals."
    )
    return Chart(f"How long {subject.load} lasts", figure, caption, height_px=400)


def _maps(study: FinishedStudy, subject: Subject) -> Iterator[Chart]:
    variants, count = study.summary["variants"], study.summary["outages"]
    starts = study.outages["start"].iloc[:count].dt
    month, hour = starts.month.to_numpy(), starts.hour.to_numpy()
    width = _bin_hours(month, hour)
    hours = (
        study.outages["critical_survived_hours" if subject.is_critical else "survived_hours"]
        .to_numpy(float)
        .reshape(len(variants), count)[:_MOST_MAPS]
    )
    means = [pd.Series(row).groupby([month, hour // width]).mean().unstack() for row in hours]
    cells = np.array([one.reindex(range(1, 13), columns=range(24 // width)) for one in means]).round(2)
    low, high = float(np.nanmin(cells)), float(np.nanmax(cells))
    caption = f"The mean hours for which {subject.load} is served. No outage starts in a blank cell."
    caption += f" Only the first {_MOST_MAPS} variants are mapped." * (len(variants) > _MOST_MAPS)
    for variant, grid in zip(variants, cells, strict=False):
        title = "By month and hour" + (f": {name_of(variant)}" if len(variants) > 1 else "")
        yield Chart(title, _heatmap(grid, low, max(high, low + 1)), caption, half=len(variants) > 1)


def _bin_hours(month: NDArray[np.int_], hour: NDArray[np.int_]) -> int:
    """The finest bins that leave few cells empty."""
    for width in _HOUR_BINS:
        if len(np.unique(month * 24 + hour // width)) >= 0.9 * len(np.unique(month)) * 24 / width:
            break
    return width


def _heatmap(hours: Floats, low: float, high: float) -> go.Figure:
    edges = list(range(0, 25, 24 // hours.shape[1]))
    heatmap = go.Heatmap(
        z=[[None if np.isnan(mean) else mean for mean in row] for row in hours.tolist()],
        x=edges,
        y=calendar.month_abbr[1:],
        text=[[f"{first:02}:00 to {last:02}:00" for first, last in pairwise(edges)]] * 12,
        zmin=low,
        zmax=high,
        colorscale="Viridis",
        colorbar={"title": "Hours", "thickness": 12},
        xgap=1,
        ygap=1,
        hoverongaps=False,
        hovertemplate="%{y}, %{text}: %{z:.1f} h<extra></extra>",
    )
    figure = go.Figure(heatmap, {"margin": {"t": 8}})
    figure.update_xaxes(
        title="Hour of the day at which the grid fails", dtick=3, showgrid=False, zeroline=False
    )
    figure.update_yaxes(autorange="reversed", showgrid=False)
    return figure


def _fuel_chart(subject: Subject) -> Chart:
    runs = list(subject.runs())
    return bar_chart(
        "Fuel",
        [name for name, _, _ in runs],
        [figures["litres_per_hour"] for _, figures, _ in runs],
        [SERIES[-1] if is_baseline else SERIES[0] for _, _, is_baseline in runs],
        f"Litres for each hour that {subject.load} is served. If the tank runs dry, every method burns it all: only "
        "the rate differs.",
    )
