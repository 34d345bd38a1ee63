"""The page that `keahole reproduce` writes."""

import math

import numpy as np
import plotly.graph_objects as go

from controller.planning.evaluate import Schedule
from keahole.report import palette
from keahole.report.page import Chart, KeyFigure, PageTable, Verdict, render_page
from keahole.workflows.reproduce import AS_PRINTED, CASES, NEAR_PCT, REPAIRING, Reproduction

_NOTES = (
    "The paper's profiles and SOC limits are unpublished, so ours are reconstructed, with one fitted load a day.",
    "How large a violation is depends on which of many equal optima the solver returns.",
    "We have only the captions of Figures 7 and 8: these plots show the same quantities, from our runs.",
)


def verdict(found: Reproduction) -> Verdict:
    """How many of the paper's costs were reproduced, in a sentence."""
    return Verdict(
        f"{found.milps_near} of Table 2's 44 MILP costs are reproduced within {NEAR_PCT}%.",
        detail="The inputs are reconstructed: the paper's own are unpublished.",
    )


def tables(found: Reproduction) -> list[PageTable]:
    """Table 2, a case at a time, and Table 3."""
    shown = []
    for case, rows in found.table2.groupby("case"):
        cells = [
            [row.method, *map(_cell, row[2:], (",.0f", ",.0f", "+.2f", ".1f", ".1f"))]
            for row in rows.set_index("case")[
                ["method", "cost", "paper_cost", "difference_pct", "violation_pct", "paper_violation_pct"]
            ].itertuples()
        ]
        columns = ("Method", "Cost, KRW", "Paper's", "Differs, %", "Violation, %", "Paper's")
        shown.append(PageTable(f"Table 2, case {case}", columns, cells))  # type: ignore[arg-type]
    spread = [
        [f"{case}", method, f"{runs}", *map(_cell, figures, (",.0f", ",.0f", ".1f"))]
        for case, method, runs, *figures in found.table3.itertuples(index=False)
    ]
    columns = ("Case", "Method", "Runs", "Least", "Most", "Deviation")
    return [*shown, PageTable("Table 3: the spread of the cost", columns, spread, text_columns=2)]


def _cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def reproduction_report(found: Reproduction) -> str:
    """The text of report.html for `keahole reproduce`."""
    tiles = [
        KeyFigure(
            f"Case {case}",
            f"{found.schedules[case].cost:,.0f} KRW",
            f"{found.schedules[case].cost / found.bounds[case] - 1:.3%} above the lower bound",
        )
        for case in CASES
    ]
    sections: list[Chart | PageTable] = [
        *(_figure7(case, found.schedules[case]) for case in CASES),
        _figure8(found, "particles", "iterations"),
        _figure8(found, "iterations", "particles"),
        *tables(found),
    ]
    subtitle = "Kim, Glick, Olson and Kim, Energies 2020, 13, 1898, run again"
    return render_page(
        "The paper, reproduced", verdict(found), tiles, sections, subtitle=subtitle, notes=_NOTES
    )


def _figure7(case: int, schedule: Schedule) -> Chart:
    edges = 15 + np.arange(len(schedule.soc) + 1) * schedule.step_s / 3600
    middles = ((edges[1:] + edges[:-1]) / 2).tolist()
    figure = go.Figure()
    figure.add_bar(x=middles, y=schedule.genset_kw, name="Genset", marker_color=palette.GENSET)
    figure.add_bar(x=middles, y=schedule.battery_kw, name="Battery", marker_color=palette.BATTERY)
    figure.add_scatter(
        x=edges, y=np.append(schedule.soc_start, schedule.soc), name="SOC", yaxis="y2", line_color=palette.SOC
    )
    figure.update_layout(
        barmode="relative",
        xaxis_title="Hour",
        yaxis_title="kW",
        yaxis2=_right("SOC") | {"tickformat": ".0%", "range": [0, 1]},
    )
    return Chart(f"Figure 7, case {case}: power and SOC", figure, REPAIRING, half=True)


def _figure8(found: Reproduction, varied: str, fixed: str) -> Chart:
    rows = found.figure8[found.figure8[fixed] == 1000]
    figure = go.Figure()
    figure.add_scatter(x=rows[varied], y=rows["cost"], name="Cost in KRW, left")
    swarm_ms = 1000 * rows["swarm_seconds"]  # labels such as 0.005 would cramp the chart on a phone
    figure.add_scatter(x=rows[varied], y=swarm_ms, name="Milliseconds in the swarm, right", yaxis="y2")
    figure.update_layout(xaxis_title=varied.capitalize(), yaxis2=_right(""))
    return Chart(
        f"Figure 8: cost and time against {varied}",
        figure,
        f"{AS_PRINTED} as printed, on case 1, with 1,000 {fixed}.",
        half=True,
    )


def _right(title: str) -> dict[str, object]:
    return {
        "title": title,
        "overlaying": "y",
        "side": "right",
        "showgrid": False,
        "rangemode": "tozero",
        "tickmode": "auto",
    }
