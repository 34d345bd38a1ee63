"""How each priority fared, the tank, and the ratings of the site: the parts of a report that say what was at stake."""

from itertools import cycle

import numpy as np

from controller.alarms import in_words
from controller.rationing.outlook import MAX_HOURS
from keahole.report import palette
from keahole.report.bars import Lane, lanes_chart
from keahole.report.formatting import duration, number, on_day, share_served
from keahole.report.page import Chart, PageTable
from keahole.report.timeline import TimeAxis
from keahole.results.result import Result
from microgrid import columns
from microgrid.site import Site

_MOST_LANES = 20


def priorities_table(result: Result, timeline: TimeAxis) -> PageTable | None:
    """A row a priority. A result of the first release has none."""
    priorities = {
        key: one for key, one in result.summary.get("priorities", {}).items() if one["load_kwh"] is not None
    }
    foreseen = any(one["endurance_start_hours"] is not None for one in priorities.values())
    if len(priorities) < 2 and not foreseen:
        return None
    rows = []
    caption = (
        "The time left is what the controller expected, with no refuelling and no grid." if foreseen else ""
    )
    for priority, one in priorities.items():
        first_hours = one["first_short_hours"]
        rows.append(
            [
                priority,
                ", ".join(one["loads"]),
                share_served(one["load_kwh"], one["unserved_kwh"]),
                "never"
                if first_hours is None
                else f"{duration(3600 * one['short_hours'])}, first {on_day(timeline.after_hours(first_hours))}",
                *(_hours(one[f"endurance_{when}_hours"]) for when in ("start", "end") if foreseen),
            ]
        )
    return PageTable(
        title="How each priority fared",
        columns=[
            "Priority",
            "Loads",
            "Served",
            "Short",
            *["Time left at the start", "At the end"] * foreseen,
        ],
        rows=rows,
        caption=caption,
        text_columns=2,
        bad_rows=[n for n, one in enumerate(priorities.values()) if one["unserved_kwh"]],
    )


def _hours(hours: float | None) -> str:
    return "not known" if hours is None else in_words(hours) if hours else "none"


def loads_chart(result: Result, timeline: TimeAxis) -> Chart | None:
    """A lane for each load that was ever short, the most important first, on a site that has several."""
    site, lanes = result.site, []
    for index, load in sorted(enumerate(site.loads), key=lambda pair: pair[1].priority):
        demand_kw, unserved_kw = (
            timeline.column(columns.unit_name(site, one, index)) for one in (columns.LOAD, columns.UNSERVED)
        )
        is_short = unserved_kw > site.genset.nothing_kw
        if is_short.any():
            share = np.where(
                is_short, unserved_kw / np.fmax(demand_kw, unserved_kw).clip(min=1e-9), 0 * unserved_kw
            )
            name = f"{load.name}, priority {load.priority}: short for {duration(is_short.sum() * timeline.row_s)}"
            points = timeline.points(share, "max")
            lanes.append(
                Lane(
                    name=name,
                    axis=timeline,
                    points=points,
                    top=1,
                    colour=palette.BAD,
                    hover_format=".0%",
                    line_px=0.6,
                )
            )
    if len(site.loads) < 2 or not lanes:
        return None
    caption = "A full lane is the whole of that load off. Loads that were always served have none."
    if len(lanes) > _MOST_LANES:
        caption += f" {len(lanes) - _MOST_LANES} lesser loads were short too: timeseries.csv has each."
    if timeline.thinned:
        caption += f" Each mark is the worst of {duration(timeline.point_s)}."
    return lanes_chart("Which load was off", timeline, lanes[:_MOST_LANES], caption)


def tank_chart(site: Site, timeline: TimeAxis) -> Chart | None:
    """The level, over the reserve."""
    if not timeline.has(columns.TANK.name) or site.tank.capacity_litres == 0:
        return None
    figure = timeline.figure(title="litres", hoverformat=",.0f", rangemode="tozero")
    line = {"color": palette.GENSET, "width": 1.6}
    figure.add_trace(timeline.level(timeline.column(columns.TANK.name), name=columns.TANK.title, line=line))
    if reserve_litres := site.tank.reserve_litres:
        figure.add_hrect(y0=0, y1=reserve_litres, line_width=0, fillcolor=palette.faint(palette.BAD, 0.09))
    return Chart(
        "Tank", figure, "The shaded band is the reserve, which is never burnt." * bool(reserve_litres), 220
    )


def endurance_chart(site: Site, timeline: TimeAxis) -> Chart | None:
    """The hours that each priority had left, if any was ever within sight of its end."""
    figure = timeline.figure(title="hours left", hoverformat=".1f", rangemode="tozero")
    for priority, colour in zip(site.priorities, cycle(palette.SERIES)):
        for column, dash in zip(columns.endurance(priority), ("solid", "dot"), strict=True):
            hours = timeline.points(timeline.column(column.name), "min")
            if (hours < MAX_HOURS).any():
                figure.add_trace(
                    timeline.steps(
                        np.where(hours < MAX_HOURS, hours, np.nan),
                        name=column.title,
                        legendgroup=str(priority),
                        showlegend=dash == "solid",
                        line={"color": colour, "width": 1.5, "dash": dash},
                    )
                )
    caption = f"As the controller foresaw it. Dotted is a poor forecast, and a gap is over {MAX_HOURS / 24:.0f} days."
    return Chart("Time left for each priority", figure, caption, height_px=260) if figure.data else None


def gensets_table(result: Result) -> PageTable | None:
    """What each genset of a fleet did."""
    gensets = result.summary.get("gensets", {})
    rows = [
        [name, number(one["hours"]), f"{one['starts']:,}", number(one["kwh"]), number(one["fuel_litres"])]
        for name, one in gensets.items()
    ]
    return (
        PageTable("The gensets", ["Genset", "Hours", "Starts", "kWh", "Litres"], rows)
        if len(rows) > 1
        else None
    )


def ratings_table(site: Site) -> PageTable:
    """The units, so that a report can be read without its scenario."""
    battery, tank, titles = site.battery, site.tank, columns.kind_titles(site)
    rows = [
        (
            _titled("Genset", one.name),
            f"{one.rated_kw:,g} kW, at least {one.min_kw:,g} kW",
        )
        for one in site.gensets
    ]
    rows += [
        (
            _titled(titles[one.kind], one.name),
            f"{one.rated_kw:,g} kW",
        )
        for one in site.renewables
    ]
    soc = f"used from {battery.soc_min:.0%} to {battery.soc_max:.0%}"
    if battery.soc_emergency is not None:
        soc += f", and down to {battery.soc_emergency:.0%} for the first priority"
    rows.append(
        (
            "Battery",
            f"{battery.rated_kw:,g} kW, {battery.capacity_kwh:,g} kWh, {soc}" if site.has_battery else "none",
        )
    )
    fuel = "no limit"
    if tank.litres is not None:
        fuel = f"{number(tank.litres)} of {number(tank.capacity_litres or 0)} L at the start"
        fuel += f", with a reserve of {number(tank.reserve_litres)} L" * bool(tank.reserve_litres)
    return PageTable(
        title="The site", columns=["Unit", "Rating"], rows=[*rows, ("Tank", fuel)], text_columns=2
    )


def _titled(title: str, name: str) -> str:
    """Put a unit's name after its kind, unless the name already says that."""
    return (
        title
        if name.casefold() == title.casefold()
        else name
        if name.casefold().startswith(title.casefold())
        else f"{title} {name}"
    )
