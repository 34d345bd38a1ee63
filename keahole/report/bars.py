"""Bars and lanes with their names over them. Beside them, a long name would leave a phone no room."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go

from keahole.report.formatting import number
from keahole.report.page import Chart, plain, wrapped
from keahole.report.palette import faint
from keahole.report.timeline import TimeAxis
from microgrid.arrays import Floats

_LINE_PX, _BAR_PX, _LANE_PX, _GAP_PX = 16, 20, 32, 10


class Lane(NamedTuple):
    """A series that fills its lane from 0 to `top`. A line round it keeps a brief value from vanishing."""

    name: str
    axis: TimeAxis
    points: Floats
    top: float
    colour: str
    hover_format: str = ",.1f"
    line_px: float = 0


def lane_px(names: Sequence[str], drawn_px: int) -> int:
    """The height that takes any of these names, and what is drawn under it."""
    return drawn_px + _GAP_PX + _LINE_PX * max(wrapped(name).count("<br>") + 1 for name in names)


def name_lane(figure: Any, name: str, y: float, yref: str) -> None:
    """Write a name at the left, standing on `y`."""
    place = {"x": 0, "xref": "paper", "xanchor": "left", "y": y, "yref": yref, "yanchor": "bottom"}
    figure.add_annotation(text=wrapped(name), align="left", showarrow=False, borderpad=0, **place)


def bar_chart(
    title: str, names: Sequence[str], values: Sequence[float | None], colours: Sequence[str], caption: str
) -> Chart:
    """A bar for each name, from the top down. A value that is not known has none."""
    row_px = lane_px(names, _BAR_PX)
    width = _BAR_PX / row_px
    bars = go.Bar(
        x=values,
        orientation="h",
        width=width,
        marker_color=colours,
        text=["" if value is None else number(value) for value in values],
        insidetextanchor="start",
        constraintext="none",
        hoverinfo="skip",
    )
    axes = {
        "xaxis": {"fixedrange": True, "showgrid": False, "zeroline": False, "rangemode": "tozero"},
        "yaxis": {"visible": False, "fixedrange": True, "range": [len(names) - 1 + width, width / 2 - 1]},
    }
    figure = go.Figure(bars, {**axes, "margin": {"l": 8, "t": 4, "b": 44}})
    for row, name in enumerate(names):
        name_lane(figure, name, row - width / 2, "y")
    return Chart(title, figure, caption, height_px=56 + row_px * len(names))


def lanes_chart(title: str, axis: TimeAxis, lanes: Sequence[Lane], caption: str) -> Chart:
    """A lane for each of some series, from the top down, on one axis of time."""
    count, row_px = len(lanes), lane_px([lane.name for lane in lanes], _LANE_PX)
    figure = axis.figure(visible=False)
    for place, lane in enumerate(lanes):
        y_axis, bottom = place + 2, 1 - (place + 1) / count
        top = bottom + _LANE_PX / row_px / count
        name_lane(figure, lane.name, top, "paper")
        fill = {
            "fill": "tozeroy",
            "fillcolor": faint(lane.colour, 0.75),
            "line": {"color": lane.colour, "width": lane.line_px},
        }
        figure.add_trace(lane.axis.steps(lane.points, name=plain(lane.name), yaxis=f"y{y_axis}", **fill))
        figure.layout[f"yaxis{y_axis}"] = {
            "domain": [bottom, top],
            "range": [0, lane.top],
            "showticklabels": False,
            "showgrid": False,
            "fixedrange": True,
            "hoverformat": lane.hover_format,
        }
    figure.update_layout(showlegend=False, hoversubplots="axis", xaxis_anchor=f"y{count + 1}", margin_t=8)
    return Chart(title, figure, caption, height_px=56 + row_px * count)
