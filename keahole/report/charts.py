"""The charts of one result. Each function gives None where the result has nothing for it to show."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from keahole.report import palette
from keahole.report.formatting import duration, number
from keahole.report.headline import peak_unserved_kw
from keahole.report.page import Chart, plain
from keahole.report.timeline import TimeAxis
from keahole.results.result import Result
from microgrid.arrays import Floats
from microgrid.battery import efficiency
from microgrid.columns import GENSET, TITLES, kind_titles, unit_name
from microgrid.fuel import litres_per_hour
from microgrid.site import Site
from microgrid.step import reserve_soc
from microgrid.units import Battery
from scenarios.network import Network

_MAX_MARKED_EVENTS = 24
_BINS = 25


def power(result: Result, timeline: TimeAxis) -> Chart:
    """The sources stacked under the load, with charging below zero."""
    column = timeline.column
    figure = timeline.figure(title="kW", hoverformat=",.1f")
    renewables = {
        title: (
            column(f"{kind}_kw"),
            column(f"{kind}_available_kw"),
            palette.RENEWABLES.get(kind, palette.PLAN),
        )
        for kind, title in kind_titles(result.scenario.site).items()
    }
    sources = {title: (kw, colour) for title, (kw, _, colour) in renewables.items()}
    colours = {"genset_kw": palette.GENSET, "battery_kw": palette.BATTERY, "grid_kw": palette.GRID}
    if len(gensets := (site := result.scenario.site).gensets) > 1:
        del colours["genset_kw"]
        for index, (genset, colour) in enumerate(zip(gensets, cycle(palette.GENSETS))):
            sources[f"Genset {plain(genset.name)}"] = column(unit_name(site, GENSET, index)), colour
    for name, colour in (colours | {"unserved_kw": palette.BAD}).items():
        sources[TITLES[name]] = column(name), colour
    for title, (kw, available_kw, colour) in renewables.items():
        sources[f"{title} curtailed"] = (available_kw - kw).clip(min=0), colour
    nothing_kw = result.scenario.site.genset.nothing_kw
    for name, (kw, colour) in sources.items():
        if (np.abs(kw) > nothing_kw).any():
            _add_source(figure, timeline, name, kw, colour, 0.25 if name.endswith("curtailed") else 0.85)
    load_kw = column("load_kw")
    if timeline.thinned:
        _add_peaks(figure, timeline)
    figure.add_trace(timeline.steps(timeline.points(load_kw), name="Load", line=_line(palette.INK, 1.5)))
    _mark_unserved(figure, timeline, nothing_kw)
    _mark_events(figure, timeline, result.events)
    caption = "The battery charges below zero." if site.has_battery else ""
    if timeline.thinned:
        caption += (
            f" Areas are means over {duration(timeline.point_s)}; each peak, and each mark of "
            "unserved load, is the highest row within that time."
        )
    return Chart(
        "Power",
        figure,
        caption,
        height_px=380,
        for_a_mouse="Drag across a chart to zoom them all; double-click to undo.",
    )


def _add_source(figure: Any, timeline: TimeAxis, name: str, kw: Floats, colour: str, opacity: float) -> None:
    """A stack would report a gap as 0 kW, so the areas are mute and an unseen line answers the pointer."""
    area = {"name": name, "legendgroup": name, "mode": "none", "hoverinfo": "skip"}
    parts = {"above": (kw.clip(min=0), opacity), "below": (kw.clip(max=0), opacity * 0.6)}
    for side, (part_kw, strength) in parts.items():
        if side == "above" or (part_kw < 0).any():
            fill = {"stackgroup": side, "fillcolor": palette.faint(colour, strength)}
            figure.add_trace(
                timeline.steps(timeline.points(part_kw), showlegend=side == "above", **area, **fill)
            )
    unseen = {"name": name, "legendgroup": name, "showlegend": False, "line": _line(colour, 0)}
    figure.add_trace(timeline.steps(timeline.points(kw), **unseen))


def _add_peaks(figure: Any, timeline: TimeAxis) -> None:
    """What the means smooth away. The units' peaks wait in the legend, to keep the chart clear."""
    for name, column, how, colour in (
        ("Peak load", "load_kw", "max", palette.INK),
        ("Peak genset", "genset_kw", "max", palette.PLAN),
        ("Peak discharge", "battery_kw", "max", palette.SOC),
        ("Peak charge", "battery_kw", "min", palette.SOC),
    ):
        points = timeline.points(timeline.column(column), how)
        visible = column == "load_kw" or "legendonly"
        figure.add_trace(timeline.steps(points, name=name, visible=visible, line=_line(colour, 0.6)))


def _mark_unserved(figure: Any, timeline: TimeAxis, nothing_kw: float) -> None:
    """A minute's loss is narrower than a pixel of a week, so the worst point of each interval gets a mark."""
    peak_kw = pd.Series(timeline.points(peak_unserved_kw(timeline), "max"))
    short = peak_kw > nothing_kw
    if not short.any():
        return
    worst = peak_kw[short].groupby((~short).cumsum()).idxmax().to_numpy()
    figure.add_scatter(
        name="Most unserved",
        x=[timeline.clock(timeline.start + pd.Timedelta(seconds=n * timeline.point_s)) for n in worst],
        y=peak_kw[worst].tolist(),
        mode="markers",
        marker={"symbol": "diamond", "size": 10, "color": palette.BAD, "line": _line("white", 1)},
        cliponaxis=False,
    )


def _mark_events(figure: Any, timeline: TimeAxis, events: pd.DataFrame) -> None:
    scripted = events[(events["kind"] == "event") & ~events["text"].str.startswith("end of")]
    if len(scripted) > _MAX_MARKED_EVENTS:
        return
    for time, texts in scripted.groupby("time")["text"]:
        at = {"x": timeline.clock(pd.Timestamp(str(time))), "y": 1, "yref": "paper"}
        line = _line(palette.INK, 1, "dot")
        figure.add_shape(type="line", x0=at["x"], x1=at["x"], y0=0, y1=1, yref="paper", line=line)
        label = {
            "textangle": -90,
            "showarrow": False,
            "bgcolor": "rgba(255,255,255,0.75)",
            "font": {"size": 11},
        }
        late = pd.Timestamp(str(time)) > timeline.end - (timeline.end - timeline.start) / 10
        side = {"xanchor": "right", "xshift": -4} if late else {"xanchor": "left", "xshift": 4}
        figure.add_annotation(text=plain(", ".join(texts)), yanchor="top", **side, **at, **label)


def state_of_charge(result: Result, timeline: TimeAxis) -> Chart | None:
    """The SOC against the plan, the reserve and the limits."""
    if not timeline.has("soc"):
        return None
    scenario = result.scenario
    figure = soc_figure(timeline, scenario.site.battery)
    caption = "The shaded bands lie outside the limits."
    if minutes := scenario.controller.reserve_minutes:
        load_kw = timeline.points(timeline.column("load_kw"), "max").tolist()
        floor = [
            reserve_soc(scenario.site.battery, kw, minutes / 60) if kw >= 0 else np.nan for kw in load_kw
        ]
        figure.add_trace(
            timeline.steps(np.array(floor), name="Reserve", line=_line(palette.QUIET, 1, "dash"))
        )
        caption += f" From the reserve, the battery could carry the load alone for {duration(minutes * 60)}."
    if timeline.has("soc_planned_low"):
        band = {"line": {"width": 0}, "name": TITLES["soc_planned_low"], "legendgroup": "range"}
        low, high = (
            timeline.points(timeline.column(f"soc_planned_{end}"), how)
            for end, how in (("low", "min"), ("high", "max"))
        )
        figure.add_trace(timeline.steps(low, showlegend=False, **band))
        figure.add_trace(
            timeline.steps(high, fill="tonexty", fillcolor=palette.faint(palette.PLAN, 0.18), **band)
        )
        caption += " The policy expected it to be within the range four times in five."
    if timeline.has("soc_planned"):
        line = _line(palette.faint(palette.PLAN, 0.4), 4)
        figure.add_trace(
            timeline.level(timeline.column("soc_planned"), name=TITLES["soc_planned"], line=line)
        )
    figure.add_trace(timeline.level(timeline.column("soc"), name="SOC", line=_line(palette.SOC, 1.6)))
    if timeline.thinned:
        caption += f" Lines show the low and high of every {duration(timeline.point_s)}."
    return Chart("State of charge", figure, caption, height_px=280)


def soc_figure(timeline: TimeAxis, battery: Battery) -> Any:
    """An empty SOC chart, shaded outside the limits. A blind schedule may leave even 0 to 100%."""
    figure = timeline.figure(
        title="SOC", tickformat=".0%", hoverformat=".1%", zeroline=False, autorangeoptions={"include": [0, 1]}
    )
    for low, high in ((0, battery.soc_min), (battery.soc_max, 1)):
        _shade(figure, low, high)
    return figure


def battery_efficiency(site: Site, timeline: TimeAxis) -> Chart | None:
    """The one-way efficiency curve, over the energy that moved at each power."""
    battery, kw = site.battery, timeline.column("battery_kw")
    kw = kw[np.abs(kw) > 1e-6 * battery.rated_kw].clip(-battery.rated_kw, battery.rated_kw)
    if not len(kw):
        return None
    curve_kw = np.linspace(-battery.rated_kw, battery.rated_kw, 800)
    curve = np.array([efficiency(battery.model, one) for one in curve_kw.tolist()])
    kwh = np.abs(kw) * timeline.row_s / 3600
    figure = _working_points(kw, kwh, (-battery.rated_kw, battery.rated_kw), palette.BATTERY)
    _add_curve(figure, curve_kw, curve, "Efficiency", tickformat=".2~%", hoverformat=".1%")
    figure.update_layout(xaxis_title="← charging      kW      discharging →")
    figure.update_layout(yaxis2_range=[max(curve.min(), curve.max() - 0.25) - 0.02, 1.005])
    worked = np.interp(kw, curve_kw, curve)
    sides = [
        f"{np.average(worked[side], weights=kwh[side]):.1%} {name}"
        for name, side in (("charging", kw < 0), ("discharging", kw > 0))
        if side.any()
    ]
    caption = f"By energy, {' and '.join(sides)}. The curve's best is {curve.max():.1%}."
    return Chart("Where the battery worked", figure, caption, height_px=290, half=True)


def genset_efficiency(site: Site, index: int, timeline: TimeAxis) -> Chart | None:
    """One genset's fuel curve as kWh a litre, over the energy made at each power."""
    genset, kw = site.gensets[index], timeline.column(unit_name(site, GENSET, index))
    kw = kw[kw > 1e-6 * genset.rated_kw].clip(max=genset.rated_kw)
    if not len(kw):
        return None
    curve_kw = np.linspace(genset.rated_kw / 50, genset.rated_kw, 200)
    burn = np.array([litres_per_hour(genset.curve, one) for one in curve_kw.tolist()])
    figure = _working_points(kw, kw * timeline.row_s / 3600, (0, genset.rated_kw), palette.GENSET)
    _add_curve(figure, curve_kw, curve_kw / burn, "kWh a litre", hoverformat=".2f", rangemode="tozero")
    figure.update_layout(xaxis_title="kW")
    caption = (
        f"By energy, {number(kw.sum() / np.interp(kw, curve_kw, burn).sum())} kWh a litre. The curve's best "
        f"is {number(genset.fuel_price / genset.best_rate)}, at {number(genset.best_kw)} kW."
    )
    return Chart(
        f"Where {f'genset {genset.name}' if len(site.gensets) > 1 else 'the genset'} worked",
        figure,
        caption,
        height_px=290,
        half=True,
    )


def _working_points(kw: Floats, kwh: Floats, span_kw: tuple[float, float], colour: str) -> Any:
    totals, edges = np.histogram(kw, _BINS * (2 if span_kw[0] else 1), span_kw, weights=kwh)
    bars = go.Bar(
        x=(edges[1:] + edges[:-1]) / 2, y=totals, name="Energy", marker_color=palette.faint(colour, 0.7)
    )
    yaxis = {"title": "kWh", "side": "right", "showgrid": False, "tickformat": "~s", "hoverformat": ",.1f"}
    layout = {"xaxis": {"range": span_kw, "hoverformat": ",.1f"}, "yaxis": yaxis, "bargap": 0.1}
    return go.Figure(bars, {**layout, "hovermode": "x unified"})


def _add_curve(figure: Any, kw: Floats, values: Floats, name: str, **axis: Any) -> None:
    figure.add_scatter(x=kw, y=values, name=name, yaxis="y2", mode="lines", line=_line(palette.INK, 1.8))
    axis |= {
        "overlaying": "y",
        "side": "left",
        "tickmode": "auto",
        "gridcolor": palette.faint(palette.INK, 0.08),
    }
    figure.update_layout(yaxis2={"title": name, "zeroline": False, **axis})


def voltage(network: Network, timeline: TimeAxis) -> Chart | None:
    """The lowest and highest bus voltage against their limits."""
    if not timeline.has("voltage_min_pu"):
        return None
    figure = timeline.figure(title="per unit", tickformat=".2f", hoverformat=".4f")
    _shade(figure, network.voltage_min_pu - 0.01, network.voltage_min_pu)
    _shade(figure, network.voltage_max_pu, network.voltage_max_pu + 0.01)
    for column, how, colour in (
        ("voltage_max_pu", "max", palette.PLAN),
        ("voltage_min_pu", "min", palette.SOC),
    ):
        points = timeline.points(timeline.column(column), how)
        figure.add_trace(timeline.steps(points, name=TITLES[column], line=_line(colour, 1.4)))
    caption = "The shaded bands begin at the limits. A gap is a dead bus, or a power flow with no solution."
    return Chart("Voltage", figure, caption, height_px=240)


def loading(site: Site, network: Network, timeline: TimeAxis) -> Chart | None:
    """How near the branches and the two units came to their ratings."""
    if not timeline.has("voltage_min_pu"):
        return None
    figure = timeline.figure(title="of its limit", tickformat=".0%", hoverformat=".1%", rangemode="tozero")
    _shade(figure, 1, 1.1)
    shares = {
        "loading_max_pct": (network.loading_max_pct, palette.SOC),
        "genset_kva": (sum(one.rated_kva or np.nan for one in site.gensets), palette.GENSET),
        "battery_kva": (site.battery.rated_kva, palette.BATTERY),
    }
    for column, (limit, colour) in shares.items():
        if limit and limit > 0 and timeline.has(column):
            points = timeline.points(timeline.column(column) / limit, "max")
            figure.add_trace(timeline.steps(points, name=TITLES[column], line=_line(colour, 1.4)))
    return Chart("Loading", figure, height_px=240) if figure.data else None


def _line(colour: str, width: float, dash: str = "solid") -> dict[str, Any]:
    return {"color": colour, "width": width, "dash": dash}


def _shade(figure: Any, low: float, high: float) -> None:
    place = {"xref": "paper", "x0": 0, "x1": 1, "y0": low, "y1": high}
    figure.add_shape(
        type="rect", layer="below", line_width=0, fillcolor=palette.faint(palette.BAD, 0.09), **place
    )
