"""The report of a run, a schedule or an exported journal."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from keahole.report import charts, supply
from keahole.report.events import event_tables
from keahole.report.formatting import listing, made_with, number, share_served, span, stored_fuel
from keahole.report.headline import broken_limits, verdict
from keahole.report.page import Chart, KeyFigure, PageTable, render_page
from keahole.report.timeline import TimeAxis
from keahole.results.result import Result
from keahole.results.supervision import share_in_words
from microgrid.columns import kind_titles

_KINDS = {
    "run": "Closed-loop run under",
    "schedule": "Open-loop schedule by",
    "journal": "Site journal under",
}


def result_report(result: Result) -> str:
    """The text of report.html."""
    scenario, summary, timeline = result.scenario, result.summary, TimeAxis(result)
    site = result.site
    gensets = [charts.genset_efficiency(site, index, timeline) for index in range(len(site.gensets))]
    curves = [chart for chart in (charts.battery_efficiency(site, timeline), *gensets) if chart]
    sections: list[Chart | PageTable | None] = [
        _expectations(result),
        charts.power(result, timeline),
        supply.loads_chart(result, timeline),
        charts.state_of_charge(result, timeline),
        supply.tank_chart(site, timeline),
        supply.endurance_chart(site, timeline),
        *(replace(chart, half=len(curves) > 1) for chart in curves),
        supply.gensets_table(result),
        _forecast_errors(result),
        charts.voltage(scenario.network, timeline),
        charts.loading(site, scenario.network, timeline),
        supply.ratings_table(site),
        *event_tables(_in_the_sites_words(result), timeline),
    ]
    return render_page(
        summary["name"],
        verdict(result, timeline),
        list(_key_figures(result, timeline)),
        [section for section in sections if section],
        subtitle=f"{_KINDS[summary['kind']]} {summary['method']} · {span(timeline)}",
        lead=supply.priorities_table(result, timeline),
        notes=summary["notes"],
        footer=made_with(summary),
    )


def _key_figures(result: Result, timeline: TimeAxis) -> Iterator[KeyFigure]:
    summary, soc = result.summary, timeline.column("soc")
    load_kwh, unserved_kwh, broken = summary["load_kwh"], summary["unserved_kwh"], summary["limits_broken"]
    served = share_served(load_kwh, unserved_kwh) if timeline.has("load_kw") else "not read"
    yield KeyFigure("Load served", served, f"of {number(load_kwh)} kWh", bad=unserved_kwh > 0)
    if (share := summary.get("in_charge_share")) is not None:
        percent, _, of_the_time = share_in_words(share).partition(" ")
        yield KeyFigure("Controller in charge", percent, of_the_time, bad=not share)
    if timeline.has("genset_on"):
        details = stored_fuel(summary), "" if summary["kind"] == "journal" else _curtailed(result)
        yield KeyFigure("Fuel", f"{number(summary['fuel_litres'])} L", "; ".join(filter(None, details)))
        hours = f"{number(summary['genset_hours'])} h on the bus"
        yield KeyFigure("Genset starts", f"{summary['genset_starts']:,}", hours)
        adjusted = f"{number(summary['adjusted_cost'])} adjusted for stored energy"
        yield KeyFigure("Cost", number(summary["cost"]), adjusted)
    else:
        yield KeyFigure("Fuel and starts", "not read")
    soc_range = (
        f"SOC {np.nanmin(soc):.1%} to {np.nanmax(soc):.1%}"
        if timeline.has("soc")
        else "SOC not read" * result.site.has_battery
    )
    which = "; ".join(broken_limits(result, timeline))
    yield KeyFigure("Limits broken", str(len(broken) or "None"), which or soc_range, bad=bool(broken))
    if "gap" in summary and result.ok:
        bound = f"above the lower bound of {number(summary['lower_bound'])}"
        yield KeyFigure("Optimality gap", f"{summary['gap']:.3%}", bound)
    if timeline.has("voltage_min_pu"):
        low, high = np.nanmin(timeline.column("voltage_min_pu")), np.nanmax(timeline.column("voltage_max_pu"))
        lost_kwh = np.nansum(timeline.column("loss_kw")) * timeline.row_s / 3600
        yield KeyFigure(
            "Voltage, pu", f"{low:.3f}–\u2060{high:.3f}", f"{number(lost_kwh)} kWh lost in the network"
        )


def _expectations(result: Result) -> PageTable | None:
    rows = [(check.title, check.status, check.detail) for check in result.checks]
    bad = [n for n, check in enumerate(result.checks) if check.status in ("failed", "refused")]
    columns = "Expected", "Outcome", "Found"
    return PageTable("Expectations", columns, rows, text_columns=3, bad_rows=bad) if rows else None


def _in_the_sites_words(result: Result) -> pd.DataFrame:
    """Give the events, in which the controller calls any renewable PV."""
    kinds = listing(list(kind_titles(result.site).values()), " or ")
    texts = result.events["text"].map(lambda text: re.sub("^PV(?= curtailed)", kinds, text))
    return result.events.assign(text=texts.astype(object))


def _curtailed(result: Result) -> str:
    """Say how much of each kind of renewable was curtailed. A result of the first release has only PV."""
    summary, titles = result.summary, kind_titles(result.site)
    kwh = dict.fromkeys(titles, 0.0)
    for one in summary.get("renewables", {}).values() or [summary | {"kind": "pv"}]:
        kwh[one["kind"]] += one["curtailed_kwh"]
    parts = [
        f"{number(kwh[kind])} kWh of {title if kind == 'pv' else kind}"
        for kind, title in titles.items()
        if kwh[kind]
    ]
    return f"{listing(parts) or 'nothing'} curtailed"


def _forecast_errors(result: Result) -> PageTable | None:
    rows = [
        (name.capitalize(), number(errors["error_kw"]), number(errors["persistence_error_kw"]))
        for name, errors in result.summary.get("forecast_errors", {}).items()
    ]
    columns = "", "This forecast, kW", "Persistence, kW"
    caption = "The mean size of the miss over each plan's horizon, against the true profiles."
    return PageTable(title="Forecast errors", columns=columns, rows=rows, caption=caption) if rows else None
