"""The report of methods side by side. The terminal shows the same verdict and table."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from controller.methods import RULES
from keahole.report import palette
from keahole.report.bars import Lane, bar_chart, lanes_chart
from keahole.report.charts import soc_figure
from keahole.report.formatting import listing, made_with, number, share_served, span
from keahole.report.headline import broken_limits, first_short
from keahole.report.page import Chart, KeyFigure, PageTable, Verdict, render_page, wrapped
from keahole.report.timeline import TimeAxis
from keahole.results.result import Result
from keahole.workflows.compare import Comparison, objective, shortfall

HINDSIGHT = "dp in hindsight"


def comparison_report(comparison: Comparison) -> str:
    """The text of report.html."""
    scenario = comparison.scenario
    timelines = {name: TimeAxis(run) for name, run in _results(comparison).items()}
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
        if len(runs) > 1:
            text += f". {_what_differs(comparison)}"
        return Verdict(text, False, failures)
    least = objective(runs[ranking[0]])
    best = [name for name in ranking if number(objective(runs[name])) == number(least)]
    leads = f"{best[0]} has" if len(best) == 1 else f"{listing(best)} tie for"
    text = f"{leads} the lowest {comparison.measure}, {number(least)}"
    if failures:
        return Verdict(f"{text}, of those that served all load within the limits", None, failures)
    return Verdict(text, True, "Every method served all load, and none broke a limit.")


def _what_differs(comparison: Comparison) -> str:
    """Name the first priority that the methods serve differently, and the cheapest method."""
    runs = {name: comparison.runs[name] for name in comparison.order}
    shortfalls = {name: shortfall(run) for name, run in runs.items()}
    best, priorities = comparison.order[0], list(next(iter(runs.values())).summary["priorities"])
    differing = next(
        (n for n in range(len(priorities)) if len({each[n] for each in shortfalls.values()}) > 1), None
    )
    clauses = []
    if len(priorities) > 1 and not any(each[0] for each in shortfalls.values()):
        clauses.append("Each served the critical load in full.")
    since = (
        f", from {first_short(runs[best], TimeAxis(runs[best])).removeprefix('on ')}"
        if any(shortfalls[best])
        else ""
    )
    if differing is not None:
        leaders = [name for name in runs if shortfalls[name][differing] == shortfalls[best][differing]]
        kwh = [run.summary["priorities"][priorities[differing]]["unserved_kwh"] for run in runs.values()]
        whose = "of the critical load" if differing == 0 else f"of priority {priorities[differing]}"
        clauses.append(
            f"{listing(leaders)} lost the least {whose if len(priorities) > 1 else 'load'}, {number(kwh[0])} kWh "
            f"against {number(max(kwh))}{since if kwh[0] else ''}."
        )
    elif since:
        clauses.append(f"They lost much the same{since}.")
    least = min(map(objective, runs.values()))
    cheapest = [name for name, run in runs.items() if number(objective(run)) == number(least)]
    return " ".join([*clauses, f"{listing(cheapest)} {'is' if len(cheapest) == 1 else 'are'} the cheapest"])


def table(comparison: Comparison) -> PageTable:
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
    return PageTable(title="Side by side", columns=columns, rows=rows, caption=caption, bad_rows=bad)


def _results(comparison: Comparison) -> dict[str, Result]:
    runs = {name: comparison.runs[name] for name in comparison.order}
    return {**runs, **({HINDSIGHT: comparison.hindsight} if comparison.hindsight else {})}


def _trouble(run: Result) -> str:
    unserved_kwh, axis = run.summary["unserved_kwh"], TimeAxis(run)
    parts = [f"{number(unserved_kwh)} kWh unserved, first {first_short(run, axis)}"] if unserved_kwh else []
    parts += [run.stand_ins] if run.stand_ins else []
    broken = broken_limits(run, axis)
    return "; ".join([*parts, f"limits broken ({'; '.join(broken)})"] if broken else parts)


def _key_figures(comparison: Comparison) -> Iterator[KeyFigure]:
    ranking, runs = comparison.ranking, comparison.runs
    served = f"{len(ranking)} of {len(runs)}"
    yield KeyFigure("Methods that held", served, "all load served, no limit broken", bad=not comparison.ok)
    if not ranking:
        cheapest = min(runs, key=lambda name: objective(runs[name]))
        yield KeyFigure("Cheapest", cheapest, _trouble(runs[cheapest]))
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


def _gensets(comparison: Comparison, timelines: dict[str, TimeAxis]) -> Chart:
    """A lane a method, in which the genset's output rises to its rating."""
    colours, rated_kw = _colours(comparison), comparison.scenario.site.genset.rated_kw
    lanes = []
    for name, timeline in timelines.items():
        kw = timeline.points(timeline.column("genset_kw"))
        lanes.append(
            Lane(
                name=name,
                axis=timeline,
                points=kw,
                top=max(rated_kw, float(np.max(kw))),
                colour=colours[name],
            )
        )
    return lanes_chart(
        "When the genset ran", lanes[0].axis, lanes, f"Each lane runs from 0 to {number(rated_kw)} kW."
    )


def _socs(comparison: Comparison, timelines: dict[str, TimeAxis]) -> Chart:
    colours = _colours(comparison)
    figure = soc_figure(next(iter(timelines.values())), comparison.scenario.site.battery)
    for name, timeline in timelines.items():
        line = {"color": colours[name], "width": 1.6, "dash": "dot" if name == HINDSIGHT else "solid"}
        figure.add_trace(timeline.level(timeline.column("soc"), name=wrapped(name), line=line))
    return Chart(
        "State of charge", figure, "The shaded bands lie outside the limits. Pick a name to hide its line."
    )
