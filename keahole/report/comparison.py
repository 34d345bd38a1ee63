"""The report of methods side by side. The terminal shows the same verdict and table."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from controller.methods import RULES
from keahole.report import palette
from keahole.report.bars import bar_chart, lane_px, name_lane
from keahole.report.charts import soc_figure
from keahole.report.formatting import made_with, number, share_served, span
from keahole.report.page import Chart, KeyFigure, Table, Verdict, plain, render_page, wrapped
from keahole.report.timeline import Timeline
from keahole.results.result import Result
from keahole.workflows.compare import Comparison, objective

HINDSIGHT = "dp in hindsight"
_LANE_PX = 32


def comparison_report(comparison: Comparison) -> str:
    """The text of report.html."""
    scenario = comparison.scenario
    timelines = {name: Timeline(run) for name, run in _results(comparison).items()}
    first = next(iter(timelines.values()))
    return render_page(
        scenario.name,
        verdict(comparison),
        list(_key_figures(comparison)),
        [
            table(comparison),
            _costs(comparison),
            _gensets(comparison, timelines),
            *([_socs(comparison, timelines)] if scenario.site.has_battery else []),
        ],
        subtitle=f"Methods in closed loop, with the {scenario.controller.forecast} forecast · {span(first)}",
        notes=comparison.notes,
        footer=made_with(comparison.summary),
    )


def verdict(comparison: Comparison) -> Verdict:
    """Which method is cheapest, of those that served all load within the limits."""
    ranking, runs = comparison.ranking, comparison.runs
    failures = " ".join(f"{name}: {_trouble(run)}." for name, run in runs.items() if name not in ranking)
    if not ranking:
        short = [bool(run.summary["unserved_kwh"]) for run in runs.values()]
        text = "No method served all load"
        if not all(short):
            text += " within the limits" + " by its own plans" * any(run.stand_ins for run in runs.values())
        if any(short) and len(runs) > 1:
            text += f"; {comparison.order[0]} did best"
            text += " for the most important loads" * (len(comparison.scenario.site.priorities) > 1)
        return Verdict(text, False, failures)
    least = objective(runs[ranking[0]])
    best = [name for name in ranking if number(objective(runs[name])) == number(least)]
    leads = f"{best[0]} has" if len(best) == 1 else f"{', '.join(best[:-1])} and {best[-1]} tie for"
    text = f"{leads} the lowest {comparison.measure}, {number(least)}"
    if failures:
        return Verdict(f"{text}, of those that served all load within the limits", None, failures)
    return Verdict(text, True, "Every method served all load, and none broke a limit.")


def table(comparison: Comparison) -> Table:
    """A row a method, best first, and one for hindsight."""
    results = _results(comparison)
    priorities = [str(priority) for priority in comparison.scenario.site.priorities]
    by_priority = len(priorities) > 1 and any(result.summary["unserved_kwh"] for result in results.values())
    served = [f"Priority {priority} served" for priority in priorities] if by_priority else ["Load served"]
    columns = [
        "Method",
        *served,
        "Limits",
        "Fuel, L",
        "Stored, L",
        "Starts",
        "Cost",
        "Adjusted cost",
        "Above bound",
    ]
    rows = []
    for name, result in results.items():
        summary, above = result.summary, comparison.above_bound(result)
        rows.append(
            [
                name,
                *(
                    share_served(one["load_kwh"], one["unserved_kwh"])
                    for one in (summary["priorities"].values() if by_priority else [summary])
                ),
                "broken" if summary["limits_broken"] else "kept",
                number(summary["fuel_litres"]),
                number(round(summary["stored_fuel_litres"], 1)),
                f"{summary['genset_starts']:,}",
                number(summary["cost"]),
                number(summary["adjusted_cost"]),
                "n/a" if above is None else f"{above:+.2%}",
            ]
        )
    caption = (
        "Stored is what the battery gained, as fuel at the genset's best rate. The adjusted cost counts it."
    )
    if comparison.lower_bound is None:
        columns, rows = columns[:-1], [row[:-1] for row in rows]
    else:
        caption += f" The hindsight bound on the {comparison.measure} is {number(comparison.lower_bound)}."
    bad = [n for n, result in enumerate(results.values()) if not result.ok or result.stand_ins]
    return Table(title="Side by side", columns=columns, rows=rows, caption=caption, bad_rows=bad)


def _results(comparison: Comparison) -> dict[str, Result]:
    runs = {name: comparison.runs[name] for name in comparison.order}
    return {**runs, **({HINDSIGHT: comparison.hindsight} if comparison.hindsight else {})}


def _trouble(run: Result) -> str:
    unserved_kwh, broken = run.summary["unserved_kwh"], run.summary["limits_broken"]
    parts = [f"{number(unserved_kwh)} kWh unserved"] if unserved_kwh else []
    parts += [run.stand_ins] if run.stand_ins else []
    return "; ".join([*parts, f"limits broken ({', '.join(broken)})"] if broken else parts)


def _key_figures(comparison: Comparison) -> Iterator[KeyFigure]:
    ranking, runs = comparison.ranking, comparison.runs
    served = f"{len(ranking)} of {len(runs)}"
    yield KeyFigure("Methods that held", served, "all load served, no limit broken", bad=not comparison.ok)
    if not ranking:
        return
    best = runs[ranking[0]]
    fuel = f"{number(best.summary['fuel_litres'])} L of fuel, starts: {best.summary['genset_starts']}"
    yield KeyFigure("Cheapest", ranking[0], fuel)
    rule = next((name for name in ranking if name in RULES), ranking[0])
    if rule != ranking[0] and objective(runs[rule]) > 0:
        yield KeyFigure("Its saving", f"{1 - objective(best) / objective(runs[rule]):.1%}", f"against {rule}")
    if comparison.lower_bound is not None:
        above = comparison.above_bound(best)
        standing = (
            ""
            if above is None
            else f"the cheapest is {abs(above):.2%} {'under' if above < 0 else 'above'} it"
        )
        yield KeyFigure("Hindsight bound", number(comparison.lower_bound), standing)


def _colours(comparison: Comparison) -> dict[str, str]:
    return {**dict(zip(comparison.runs, cycle(palette.SERIES))), HINDSIGHT: palette.INK}


def _costs(comparison: Comparison) -> Chart:
    runs, colours = comparison.runs, _colours(comparison)
    names = comparison.order
    caption = "" if comparison.ok else "A pale bar is a method that left load unserved or broke a limit. "
    bound = comparison.lower_bound
    chart = bar_chart(
        comparison.measure.capitalize(),
        names,
        [objective(runs[name]) for name in names],
        [palette.faint(colours[name], 0.6 if runs[name].ok else 0.15) for name in names],
        caption + "The dashed line is the hindsight bound." * (bound is not None),
    )
    chart.figure.update_traces(textfont_color=palette.INK)
    if bound is not None:
        line = {"color": palette.INK, "width": 1.5, "dash": "dash"}
        chart.figure.add_shape(type="line", x0=bound, x1=bound, yref="paper", y0=0, y1=1, line=line)
    return chart


def _gensets(comparison: Comparison, timelines: dict[str, Timeline]) -> Chart:
    """A lane a method, in which the genset's output rises to its rating."""
    colours, lanes = _colours(comparison), len(timelines)
    row_px = lane_px(list(timelines), _LANE_PX)
    figure = next(iter(timelines.values())).figure(visible=False)
    for lane, (name, timeline) in enumerate(timelines.items()):
        axis, bottom = lane + 2, 1 - (lane + 1) / lanes
        top = bottom + _LANE_PX / row_px / lanes
        name_lane(figure, name, top, "paper")
        fill = {"fill": "tozeroy", "fillcolor": palette.faint(colours[name], 0.75), "line_width": 0}
        kw = timeline.points(timeline.column("genset_kw"))
        figure.add_trace(
            timeline.steps(kw, name=plain(name), yaxis=f"y{axis}", line_color=colours[name], **fill)
        )
        top_kw = max(comparison.scenario.site.genset.rated_kw, float(np.max(kw)))
        figure.layout[f"yaxis{axis}"] = {
            "domain": [bottom, top],
            "range": [0, top_kw],
            "showticklabels": False,
            "showgrid": False,
            "fixedrange": True,
            "hoverformat": ",.1f",
        }
    figure.update_layout(showlegend=False, hoversubplots="axis", xaxis_anchor=f"y{lanes + 1}")
    figure.update_layout(margin_t=8)
    caption = f"Each lane runs from 0 to {number(comparison.scenario.site.genset.rated_kw)} kW."
    return Chart("When the genset ran", figure, caption, height_px=56 + row_px * lanes)


def _socs(comparison: Comparison, timelines: dict[str, Timeline]) -> Chart:
    colours = _colours(comparison)
    figure = soc_figure(next(iter(timelines.values())), comparison.scenario.site.battery)
    for name, timeline in timelines.items():
        line = {"color": colours[name], "width": 1.6, "dash": "dot" if name == HINDSIGHT else "solid"}
        figure.add_trace(timeline.level(timeline.column("soc"), name=wrapped(name), line=line))
    return Chart(
        "State of charge", figure, "The shaded bands lie outside the limits. Click a name to hide its line."
    )
