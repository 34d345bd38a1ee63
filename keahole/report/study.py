"""The report of an outage study."""

import calendar
from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import NDArray

from keahole.report.bars import bar_chart
from keahole.report.formatting import made_with, setting
from keahole.report.page import Chart, KeyFigure, Table, Verdict, render_page, wrapped
from keahole.report.palette import SERIES, faint
from keahole.results.folder import write_folder
from keahole.workflows.study.result import Study
from microgrid.arrays import Floats

Summary = Mapping[str, Any]

_MOST_MAPS = 8
_HOUR_BINS = (1, 2, 3, 4, 6)
_CAUSES = {"grid": "Lasted", "fuel": "Short of fuel", "genset": "Genset down", "power": "Short of power"}


def save_study(study: Study, folder: Path) -> None:
    """Write the folder whole, or not at all."""
    write_folder(folder, {**study.files(), "report.html": study_report(study)})


def study_report(study: Study) -> str:
    """One HTML file that opens offline."""
    summary = study.summary
    sections = [
        _survival_chart(study),
        survival_table(summary),
        gains_table(summary),
        *_maps(study),
        _fuel_chart(summary),
        _causes_table(summary),
    ]
    return render_page(
        f"{summary['name']}: outage study",
        verdict(summary),
        list(_key_figures(summary)),
        [section for section in sections if section],
        subtitle=(
            f"{summary['outages']:,} outages of {summary['outage_hours']:g} h, starting from "
            f"{summary['first_start'][:10]} to {summary['last_start'][:10]}. {_failures(summary)}"
        ),
        lead=priorities_table(summary),
        notes=summary["notes"],
        footer=made_with(summary),
    )


def verdict(summary: Summary) -> Verdict:
    """The answer in a sentence."""
    variants, length = summary["variants"], f"{summary['outage_hours']:g} h"
    if all(variant["lasted_share"]["mean"] == 1 for variant in variants):
        return Verdict(f"All load is served through every outage of {length}.", True)
    # Rationing sheds the lesser loads early on purpose, so the time for all load would make it look a failure.
    rationed = any(one["protect_hours"] for one in variants) and all(map(_critical, variants))
    what = "the critical load" if rationed else "all load"

    def judged(variant: Summary) -> Summary:
        return (_critical(variant) if rationed else None) or variant

    def hours(variant: Summary) -> float:
        return float(judged(variant)["survived_hours"]["mean"])

    best, own = max(variants, key=hours), _own(summary)
    in_the_best = f"In the best variant, {_name(best)}, {what} is served {_how_long(judged(best))}."
    if own is None:
        return Verdict(
            in_the_best,
            detail="The site as it is written is not among the variants: add its values to the sweep to see it.",
        )
    least = f"{judged(own)['survived_hours']['min']:.1f} h was the least in {summary['outages']:,} outages"
    subject = what.capitalize() if len(variants) == 1 else f"On the site as it is, {what}"
    details = []
    if rationed:
        details.append(f"All load is served {_how_long(own)}.")
    elif critical := _critical(own):
        details.append(f"The critical load is served {_how_long(critical)}.")
    details += [in_the_best] * (hours(best) > hours(own))
    return Verdict(f"{subject} is served {_how_long(judged(own))}; {least}.", detail=" ".join(details))


def _critical(variant: Summary) -> Summary | None:
    """The figures of the first priority, where there are lesser ones."""
    first, *lesser = variant["priorities"].values()
    return first if lesser and first["survived_hours"] else None


def _own(summary: Summary) -> Summary | None:
    return next((one for one in summary["variants"] if one["variant"] == summary["own_variant"]), None)


def _how_long(figures: Summary) -> str:
    floor = "at least " if figures["lasted_share"]["mean"] else ""
    return f"for {floor}{figures['survived_hours']['mean']:.1f} h on average"


def survival_table(summary: Summary) -> Table:
    """Hours survived under each variant and its baselines."""
    return _hours_table("How long all load is served", "All load", _runs(summary))


def priorities_table(summary: Summary) -> Table | None:
    """The hours until each priority is first short, on sites that have several."""
    variants = summary["variants"]
    rows = [
        (f"{priority}: {' + '.join(figures['loads'])}" + f", {_name(variant)}" * (len(variants) > 1), figures)
        for variant in sorted(variants, key=lambda one: one is not _own(summary))
        for priority, figures in variant["priorities"].items()
        if len(variant["priorities"]) > 1 and figures["survived_hours"]
    ]
    return _hours_table("How long each priority lasts", "Priority", rows) if rows else None


def _hours_table(title: str, heading: str, named: Iterable[tuple[str, Summary]]) -> Table:
    rows = [
        [
            name,
            _interval(figures["survived_hours"], ".1f"),
            *(f"{figures['survived_hours'][key]:.1f}" for key in ("min", "p5", "median")),
            f"{figures['lasted_share']['mean']:.1%}",
        ]
        for name, figures in named
    ]
    columns = [
        "Mean, h (95% interval)",
        "Least seen, h",
        "5th percentile, h",
        "Median, h",
        "Lasted to the end",
    ]
    return Table(title, [heading, *columns], rows)


def gains_table(summary: Summary) -> Table | None:
    """Paired differences, if there is anything to compare."""
    variants = summary["variants"]
    rules = list(dict.fromkeys(rule for variant in variants for rule in variant["rules"]))
    columns = [f"over {rule}" for rule in rules] + ["over the first variant"] * (len(variants) > 1)
    rows = []
    for variant in variants:
        gains = [variant["rules"].get(rule, {}).get("hours_gained") for rule in rules]
        gains += [variant["hours_gained_over_first"]] * (len(variants) > 1)
        rows.append([_name(variant), *(_interval(gain, "+.1f") if gain else "" for gain in gains)])
    caption = "The mean difference on the same outages, with its 95% interval. Each rule runs on that variant's site."
    return (
        Table(title="Hours gained", columns=["Hours gained", *columns], rows=rows, caption=caption)
        if columns
        else None
    )


def _name(variant: Summary) -> str:
    """Without the folders of any paths, which would crowd out the rest."""
    values = {
        key: Path(value).name if isinstance(value, str) else value for key, value in variant["values"].items()
    }
    return ", ".join(setting(key, value) for key, value in values.items()) or Path(variant["method"]).name


def _runs(summary: Summary) -> Iterator[tuple[str, Summary]]:
    """Each variant, and then those of its baselines that are not variants themselves."""
    swept = {variant["method"] for variant in summary["variants"]}
    for variant in summary["variants"]:
        yield _name(variant), variant
        for rule, figures in variant["rules"].items():
            if rule not in swept:
                yield f"… under {rule}" if variant["values"] else rule, figures


def _interval(estimate: Summary, form: str) -> str:
    spread = "" if estimate["low"] is None else f" ({estimate['low']:{form}} to {estimate['high']:{form}})"
    return f"{estimate['mean']:{form}}{spread}"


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


def _key_figures(summary: Summary) -> Iterator[KeyFigure]:
    if (variant := _own(summary)) is None:
        return
    hours = variant["survived_hours"]
    yield KeyFigure(
        "All load is served for", f"{hours['median']:.1f} h", f"the median, with {_name(variant)}"
    )
    yield KeyFigure("19 outages in 20 last", f"{hours['p5']:.1f} h", "or longer")
    yield KeyFigure(
        f"Lasted all {summary['outage_hours']:g} h", f"{variant['lasted_share']['mean']:.1%}", "of outages"
    )
    for rule, figures in variant["rules"].items():
        gain = figures["hours_gained"]
        spread = "" if gain["low"] is None else f"95%: {gain['low']:+.1f} to {gain['high']:+.1f}"
        yield KeyFigure(f"Over {rule}", f"{gain['mean']:+.1f} h", spread)
    yield KeyFigure("Fuel", f"{variant['fuel_litres']:,.0f} L", "until load is first short, on average")


def _survival_chart(study: Study) -> Chart:
    variants, figure = study.summary["variants"], go.Figure()
    if len(variants) == 1:
        only = variants[0]
        curves = [(only["variant"], method, Path(method).name) for method in (only["method"], *only["rules"])]
    else:
        curves = [(variant["variant"], variant["method"], _name(variant)) for variant in variants]
    points = study.survival.groupby(["variant", "method"])
    for place, ((label, method, name), colour) in enumerate(zip(curves, cycle(SERIES))):
        curve = points.get_group((label, method))
        hours, shared = curve["hours"].round(3).tolist(), {"legendgroup": str(place), "mode": "lines"}
        if curve["low"].notna().all():
            edge = np.round([*curve["high"], *curve["low"][::-1]], 4).tolist()
            figure.add_scatter(
                x=hours + hours[::-1], y=edge, fill="toself", fillcolor=faint(colour, 0.13), line_width=0,
                hoverinfo="skip", showlegend=False, **shared,
            )  # fmt: skip
        line = {"color": colour, "width": 2, "dash": ("solid", "dash", "dot")[place // len(SERIES) % 3]}
        figure.add_scatter(
            x=hours, y=curve["share"].round(4).tolist(), name=wrapped(name), line=line, **shared
        )
    figure.update_layout(hovermode="x unified", showlegend=True)
    figure.update_xaxes(title="Hours since the grid failed", hoverformat=".1f")
    figure.update_yaxes(title="Outages with all load still served", tickformat=".0%", range=[0, 1.02])
    caption = (
        f"Bands are 95% intervals. Outages that start within the same {study.summary['block_hours']:.0f} h "
        "share their weather, so they are not counted as independent."
        if study.summary["blocks"] > 1
        else "The outages start too close together to give confidence intervals."
    )
    return Chart("How long the island lasts", figure, caption, height_px=400)


def _maps(study: Study) -> Iterator[Chart]:
    variants, count = study.summary["variants"], study.summary["outages"]
    starts = study.outages["start"].iloc[:count].dt
    month, hour = starts.month.to_numpy(), starts.hour.to_numpy()
    width = _bin_hours(month, hour)
    hours = study.outages["survived_hours"].to_numpy().reshape(len(variants), count)[:_MOST_MAPS]
    means = [pd.Series(row).groupby([month, hour // width]).mean().unstack() for row in hours]
    cells = np.array([one.reindex(range(1, 13), columns=range(24 // width)) for one in means]).round(2)
    low, high = float(np.nanmin(cells)), float(np.nanmax(cells))
    caption = "The mean hours survived. No outage starts in a blank cell."
    caption += f" Only the first {_MOST_MAPS} variants are mapped." * (len(variants) > _MOST_MAPS)
    for variant, grid in zip(variants, cells, strict=False):
        title = "By month and hour" + (f": {_name(variant)}" if len(variants) > 1 else "")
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


def _fuel_chart(summary: Summary) -> Chart:
    runs = list(_runs(summary))
    caption = "Litres for each hour survived. If the tank runs dry, every method burns it all: only the rate differs."
    return bar_chart(
        "Fuel",
        [name for name, _ in runs],
        [figures["litres_per_hour"] for _, figures in runs],
        [SERIES[0] if "variant" in figures else SERIES[-1] for _, figures in runs],
        caption,
    )


def _causes_table(summary: Summary) -> Table:
    rows = [
        [
            name,
            *(f"{figures['ended_by'][cause]:,}" for cause in _CAUSES),
            f"{figures['fuel_litres']:,.0f}",
            f"{figures['genset_starts']:.1f}",
        ]
        for name, figures in _runs(summary)
    ]
    columns = ["", *_CAUSES.values(), "Litres", "Genset starts"]
    return Table(
        title="How the outages ended",
        columns=columns,
        rows=rows,
        caption="Counts of outages, by why load was first short: rationing counts as short of fuel. "
        "Litres and starts are means for one outage, up to that moment.",
    )
