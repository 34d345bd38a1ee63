import base64
import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.alarms import in_words
from keahole.report.events import MAX_EVENTS
from keahole.report.formatting import number, setting, share_served
from keahole.report.page import Chart, KeyFigure, PageTable, Verdict, plain, render_page
from keahole.report.result import result_report
from keahole.report.saving import save_result
from keahole.report.timeline import MAX_POINTS, TimeAxis
from keahole.results.result import build_result, time_index
from keahole.workflows.run import run_scenario
from keahole.workflows.schedule import schedule_scenario
from microgrid.signals import Event
from scenarios.loading import load_scenario
from tests.browser import flaws_on_a_phone, open_page
from tests.small_site import ride

MARKUP = '</script><!--<script><a href="x">a</a><b>%{x}</b> &amp; {{ 1 }}'
NELHA = load_scenario("nelha")


def figures(page):
    return json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])


def traces(page, name):
    """The values of each trace of this name."""
    found = [trace["y"] for figure in figures(page) for trace in figure["data"] if trace["name"] == name]
    return [
        np.frombuffer(base64.b64decode(y["bdata"]), y["dtype"]) if "bdata" in y else np.array(y)
        for y in found
    ]


def words(page):
    return html.unescape(re.sub(r"<[^>]+>", " ", re.search(r"<main>.*?</main>", page, re.DOTALL)[0]))


def steady(rows, scenario=NELHA):
    """A minute a row, with the genset carrying the load."""
    kw = {"load_kw": 300.0, "pv_available_kw": 0.0, "pv_kw": 0.0, "genset_kw": 300.0, "battery_kw": 0.0}
    index = time_index(scenario, scenario.time.start_s + 60 * np.arange(rows))
    return pd.DataFrame({**kw, "genset_on": 1.0, "unserved_kw": 0.0, "soc": 0.5, "fuel_litres": 1.4}, index)


def report(table, kind="run", events=(), scenario=NELHA, **extra):
    return result_report(build_result(scenario, kind, table, events, extra))


def test_a_run_opens_offline_with_its_verdict_first_and_its_name_as_text(tmp_path):
    trips = [{"kind": kind, "after_minutes": 230, "minutes": 5} for kind in ("genset_trip", "battery_trip")]
    changes = {"name": "<script>", "controller.method": "cycle-charging", "time.hours": 4, "event": trips}
    result = run_scenario(load_scenario("nelha", changes))
    result.events.loc[result.events["kind"] == "event", "text"] = MARKUP
    save_result(result, tmp_path / "out")
    url = (tmp_path / "out" / "report.html").as_uri()
    with open_page(url) as (page, errors, requests):
        page.wait_for_selector("body[data-drawn]")
        assert page.inner_text("h1") == "<script>"
        verdict, *headings = page.locator("h2").all_inner_texts()
        assert (
            f"was short for 5 min, first on 1 Mar at 17:50; {number(result.summary['unserved_kwh'])} kWh of load"
            in verdict
        )
        assert headings == [
            "How each priority fared",
            "Power",
            "Which load was off",
            "State of charge",
            "Tank",
            "Time left for each priority",
            "Where the battery worked",
            "Where the genset worked",
            "Voltage",
            "Loading",
            "The site",
            "Events",
        ]
        assert page.locator(".chart:has(.scatterlayer .trace path)").count() == 9
        assert MARKUP in page.locator("table").last.inner_text()
        assert page.text_content(".annotation-text") == f"{MARKUP}, {MARKUP}"

        def spans():
            return page.evaluate("[0, 1, 8].map((n) => String(charts[n].layout.xaxis.range))")

        page.locator(".chart").first.scroll_into_view_if_needed()
        whole, box = spans()[0], page.locator(".chart").first.bounding_box()
        first_tick = page.locator(".chart").last.locator(".xtick").first
        page.mouse.move(box["x"] + 300, box["y"] + 150)
        page.mouse.down()
        page.mouse.move(box["x"] + 500, box["y"] + 150, steps=3)
        page.mouse.up()
        first_tick.filter(has_not_text="14:00").wait_for()
        assert len(set(spans())) == 1
        assert spans()[0] != whole
        page.locator(".chart").nth(1).hover()
        page.locator(".chart").nth(1).get_by_label("Reset axes").click()
        first_tick.filter(has_text="14:00").wait_for()
        assert set(spans()) == {whole}
        assert (errors, requests) == ([], [url])


def test_every_part_of_a_page_shows_markup_as_text_and_the_policy_stops_other_scripts(tmp_path):
    chart = Chart(MARKUP, go.Figure(go.Scatter(y=[1, 2], name=plain(MARKUP), showlegend=True)), MARKUP)
    sections = [chart, PageTable(MARKUP, [MARKUP], [[MARKUP]], MARKUP)]
    rest = {"subtitle": MARKUP, "notes": [MARKUP], "footer": MARKUP}
    text = render_page(
        MARKUP, Verdict(MARKUP, True, MARKUP), [KeyFigure(MARKUP, MARKUP, MARKUP)], sections, **rest
    )
    (tmp_path / "page.html").write_text(text, "utf-8")
    with open_page((tmp_path / "page.html").as_uri()) as (page, errors, requests):
        page.wait_for_selector("body[data-drawn]")
        assert page.text_content("main").count(MARKUP) == 16
        assert page.text_content(".legendtext") == MARKUP
        assert page.locator("a, b").count() == 0
        assert (errors, len(requests)) == ([], 1)
        page.evaluate(
            "document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))"
        )
        assert page.evaluate("window.ran") is None
    assert "default-src 'none'" in text[:300]


def test_a_year_is_drawn_with_few_points_and_keeps_its_worst_minute():
    table = steady(525_600)
    columns = ["load_kw", "unserved_kw", "soc", "battery_kw"]
    table.loc[table.index[123_457], columns] = [910.0, 160.0, 0.03, 450.0]
    page = report(table)
    assert len(page) - len(report(steady(10))) < 300_000
    assert [traces(page, name)[0].max() for name in ("Peak load", "Most unserved", "Peak discharge")] == [
        910,
        160,
        450,
    ]
    assert traces(page, "SOC")[0].min() == pytest.approx(0.03)
    assert "99.99%" in words(page)
    assert "Load was short for 1 min in all, by 160 kW at most, on 26 May at 07:37." in words(page)
    assert "on 26 May at 07:38, by 7.00 points" in words(page)


@settings(max_examples=40)
@given(st.lists(st.floats(0, 1, width=32) | st.just(np.nan), min_size=1, max_size=200), st.integers(1, 50))
def test_thinning_keeps_the_extremes_and_invents_nothing(socs, max_points):
    result = build_result(NELHA, "journal", steady(len(socs)).assign(soc=socs), [], {})
    timeline = TimeAxis(result, max_points)
    drawn = pd.Series(timeline.level(timeline.column("soc")).y).dropna()
    known = pd.Series(socs).dropna()
    assert len(drawn) <= 2 * max_points
    assert set(drawn) <= set(known)
    assert known.empty or (drawn.min(), drawn.max()) == (known.min(), known.max())


@pytest.mark.parametrize("rows", [100, 10_080])
def test_a_gap_in_a_journal_stays_a_gap(rows):
    table = steady(rows)
    table.iloc[rows // 4 : rows // 2] = np.nan
    page = report(table, "journal", gap_hours=rows / 240)
    for name in ("Load", "Genset", "SOC"):
        for values in traces(page, name):
            assert len(values) <= 2 * MAX_POINTS
            assert np.isnan(values).mean() == pytest.approx(0.25, abs=0.01)
            assert np.nanmin(values) > 0
    assert "Readings are missing for" in words(page)
    assert 'id="verdict" class="neutral"' in page


def test_what_was_never_read_is_not_shown_as_zero():
    table = steady(1).assign(
        soc=np.nan, genset_on=np.nan, genset_kw=np.nan, load_kw=np.nan, fuel_litres=np.nan
    )
    page = report(table, "journal", gap_hours=1 / 60)
    assert words(page).count("not read") == 3
    assert "100%" not in words(page)
    assert len(figures(page)) == 1


def test_the_plan_and_the_reserve_stand_beside_the_soc():
    page = report(steady(3).assign(soc_planned=[np.nan, 0.5, 0.75]))
    assert traces(page, "Plan in force")[0] == pytest.approx([np.nan, 0.5, 0.75], nan_ok=True)
    # 300 kW for 15 minutes at 93.2% is 80.5 kWh of 567, above the 10% minimum.
    assert traces(page, "Reserve")[0] == pytest.approx(0.242, abs=0.001)


def test_a_schedule_shows_its_gap():
    result = schedule_scenario(load_scenario("paper-1", ["controller.method=dp"]))
    text = words(result_report(result))
    assert "All load was served, and no limit was broken" in text
    assert f"{result.summary['gap']:.3%}" in text
    assert "Optimality gap" not in words(
        result_report(replace(result, summary={**result.summary, "limits_broken": ["x"]}))
    )


def test_a_flood_of_events_does_not_bury_a_fault():
    start_s = NELHA.time.start_s
    events = [Event(start_s + n, "override", "PV curtailed") for n in range(3000)]
    text = words(report(steady(60), events=[*events, Event(start_s + 3500, "alarm", "battery silent")]))
    assert "battery silent" in text
    assert text.count("override") == MAX_EVENTS - 1
    assert "of 3,000" in text


def test_routine_starts_do_not_bury_a_late_shed():
    start_s = NELHA.time.start_s
    events = [Event(start_s + n, "plant", f"genset {'on' if n % 2 else 'off'} the bus") for n in range(900)]
    events += [Event(start_s + n, "load", f"pump off: {n} kW short") for n in range(900, 1800)]
    text = words(report(steady(60), events=[*events, Event(start_s + 1850, "load", "theatre off")]))
    assert text.index("Faults and sheds") < text.index("theatre off") < text.index("Routine events")


def test_a_brief_overload_is_told_by_its_peak_and_not_by_the_ticks_mean():
    table = steady(3).assign(unserved_kw=[0, 36.2, 0], overload_kw=[0, 181.0, 0])
    assert "for up to 1 min in all, by 181 kW at most, on 1 Mar at 14:01" in words(report(table))


def test_a_broken_limit_is_named_with_its_time():
    scenario = load_scenario("nelha", {"genset.min_kw": 200})
    text = words(report(steady(40, scenario).assign(genset_kw=[300.0] * 35 + [100.0] * 5), scenario=scenario))
    assert text.count("genset minimum load, first on 1 Mar at 14:35") == 2


def test_wind_is_called_wind_and_its_trip_is_heeded():
    turbine = {"kind": "wind", "kw": 28, "rated_kw": 50}
    trip = {"kind": "pv_trip", "unit": "turbine", "after_minutes": 230}
    keys = {
        "renewables.pv": {"kw": 0, "rated_kw": 9},
        "renewables.turbine": turbine,
        "load.kw": 20,
        "tank.litres": 0,
    }
    keys |= {
        "time.hours": 4,
        "time.tick_seconds": 300,
        "controller.method": "load-following",
        "network.model": "none",
    }
    result = run_scenario(
        load_scenario("nelha", keys | {"battery.soc_start": 0.9, "event": [trip]}), engine="loop"
    )
    text, battery = words(result_report(result)), result.site.battery
    assert re.search(r"kWh of wind curtailed.*wind trip \(turbine\)", text, re.DOTALL)
    assert not re.search("PV pv|PV curtailed", text)
    lossless_hours = (result.summary["soc_end"] - battery.soc_min) * battery.capacity_kwh / 20
    hours = result.summary["priorities"]["1"]["endurance_end_hours"]
    assert 0.5 * lossless_hours < hours < lossless_hours
    assert re.search(rf"over 14 days\s+{in_words(hours)}", text)


def test_a_clock_change_leaves_the_axis_as_long_as_the_run():
    scenario = load_scenario(
        "nelha", {"time.start": "2021-10-31T00:00:00+02:00", "time.timezone": "Europe/Zurich"}
    )
    page = report(steady(360, scenario), scenario=scenario)
    assert figures(page)[0]["layout"]["xaxis"]["range"] == ["2021-10-31 00:00:00", "2021-10-31 06:00:00"]
    assert "UTC+02:00" in words(page)


def test_figures_are_never_rounded_to_look_better():
    assert [share_served(1e6, kwh) for kwh in (0, 0.001, 1e6)] == ["100%", "99.99%", "0.00%"]
    assert number(3e-9) == "0"
    assert [number(value) for value in (0, 0.00123, 12.345, 1234567.8)] == [
        "0",
        "0.00123",
        "12.3",
        "1,234,568",
    ]


def test_a_report_leads_with_the_priorities_and_shows_the_tank_and_the_ratings(tmp_path):
    pumps = [{"name": "<i>ventilator</i>", "kw": 5}, {"name": "cooling", "kw": 25, "priority": 2}]
    result = ride(load__pumps=pumps, time__hours=12, tank__litres=20, tank__reserve_litres=2)
    (tmp_path / "report.html").write_text(result_report(result), "utf-8")
    with open_page((tmp_path / "report.html").as_uri()) as (page, errors, _):
        page.wait_for_selector("body[data-drawn]")
        assert page.inner_text("#verdict h2").startswith("The critical load was served throughout; ")
        titles = page.locator("section h2").all_inner_texts()
        assert titles[1] == "How each priority fared"
        assert {"Tank", "Time left for each priority", "The site"} < set(titles)
        assert page.locator("tbody tr").first.inner_text().split("\t")[:4] == [
            "1",
            "<i>ventilator</i>",
            "100%",
            "never",
        ]
        assert "40 kW, 100 kWh" in page.inner_text("main")
        assert (
            page.locator(".chart")
            .nth(1)
            .locator(".annotation-text")
            .all_text_contents()[0]
            .startswith("cooling")
        )
        assert "Drag" in page.inner_text("main")
        assert flaws_on_a_phone(page) == []
        assert "Drag" not in page.inner_text("main")
        assert errors == []


def test_a_swept_key_is_put_in_words():
    swept = {
        "battery.capacity_kwh": 800,
        "battery.soc_min": 0.2,
        "controller.method": "dp",
        "tank.litres": 90,
    }
    assert [setting(*one) for one in swept.items()] == [
        "battery capacity 800 kWh",
        "battery SOC min 0.2",
        "dp",
        "tank 90 L",
    ]


def test_a_nearly_flat_curve_has_ticks_that_differ(tmp_path):
    result = ride(battery__efficiency=0.995, time__hours=1, controller__method="load-following")
    save_result(result, tmp_path / "out")
    with open_page((tmp_path / "out" / "report.html").as_uri()) as opened:
        assert flaws_on_a_phone(opened.page) == []
