"""The status page. It is rendered whole each time, and every value goes through the template's escaping."""

from datetime import datetime
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from controller.alarms import in_words
from controller.rationing.outlook import MAX_HOURS
from hil.operate.log import describe
from hil.operate.snapshot import Snapshot
from keahole.status.chart import plan_chart
from keahole.status.supply import priorities
from keahole.status.watch import Watch
from microgrid import columns
from microgrid.alarms import SEVERITIES, gravest, in_plain_words, severity, title
from microgrid.columns import Column
from microgrid.step import clip

_TEMPLATE = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(
    files(__package__).joinpath("page.html").read_text(encoding="utf-8")
)
_HEALTH = {
    "ok": "No alarms",
    "warning": "Warning",
    "urgent": "Urgent alarm",
    "critical": "Critical load lost",
    "starting": "Waiting for the devices",
    "blind": "Readings lost",
    "stalled": "The cycle has stopped: these values are old",
}
_OF_THE_BATTERY = ("battery_kw", "soc", "battery_available", "charge_limit_kw", "discharge_limit_kw")
_FORMS = {"kW": "{:,.1f} kW", "share": "{:.1%}", "L": "{:,.0f} L"}


def render(watch: Watch) -> str:
    """The status page as HTML, from the latest snapshot."""
    snapshot = watch.latest()
    health = watch.health(snapshot)
    if snapshot and health == "alarm":
        health = gravest(snapshot.alarms) or health

    def when(time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, watch.zone):%Y-%m-%d %H:%M:%S}"

    context: dict[str, Any] = {
        "watch": watch,
        "snapshot": snapshot,
        "health": health,
        "verdict": _HEALTH[health],
        "when": when,
        "in_plain_words": in_plain_words,
    }
    if snapshot is not None:
        now_s, schedule = snapshot.measurement.time_s, snapshot.schedule
        totals, units = (
            columns.totals(watch.site, columns.READINGS),
            columns.by_unit(watch.site, columns.READINGS),
        )
        channels = columns.reading_channels(watch.site)
        context |= {
            "alarms": _alarms(snapshot),
            "priorities": priorities(watch.site, snapshot),
            "tank": _tank(watch, snapshot),
            "flows": _flows(watch, snapshot),
            "readings": [
                _reading(snapshot, column, channels.get(column.name) in snapshot.doubted)
                for column in totals + [one for one in units if one.name in snapshot.last_seen]
                if watch.site.has_battery or column.name not in _OF_THE_BATTERY
            ],
            "command": describe(snapshot.command, watch.site) if snapshot.command else None,
            "chart": plan_chart(schedule, watch.site.battery, now_s, watch.zone) if schedule else None,
        }
    return _TEMPLATE.render(context)


def _alarms(snapshot: Snapshot) -> list[dict[str, Any]]:
    """The gravest first."""
    rows = [
        {"name": name, "title": title(name), "severity": severity(name), **alarm._asdict()}
        for name, alarm in snapshot.alarms.items()
    ]
    return sorted(rows, key=lambda row: -SEVERITIES.index(row["severity"]))


def _tank(watch: Watch, snapshot: Snapshot) -> dict[str, Any] | None:
    litres, tank, endurance = snapshot.values["tank_litres"], watch.site.tank, snapshot.endurance
    if litres is None or tank.capacity_litres == 0:
        return None
    notes = ["counted"] * (snapshot.measurement.fuel_litres is None)
    if endurance and 0 < endurance.fuel_hours < MAX_HOURS:
        notes.append(f"for {in_words(endurance.fuel_hours)}")
    full_litres = tank.capacity_litres or litres or 1.0
    return {
        "value": f"{litres:,.0f} L",
        "note": ", ".join(notes),
        "percent": round(clip(100 * litres / full_litres, 0, 100), 1),
        "reserve_percent": round(100 * tank.reserve_litres / full_litres, 1),
    }


def _flows(watch: Watch, snapshot: Snapshot) -> list[dict[str, Any]]:
    now, site, command = snapshot.measurement, watch.site, snapshot.command
    shed = command.shed_fraction if command and watch.armed else 0
    battery_kw = now.battery_kw or 0
    battery = "discharging" if battery_kw > 0 else "charging" if battery_kw < 0 else "idle"
    gensets = [
        (
            "genset" if len(site.gensets) == 1 else f"genset-{number}",
            "Genset" if len(site.gensets) == 1 else f"Genset {genset.name}",
            kw,
            "unavailable"
            if available is False
            else {True: "running", False: "off", None: "state unknown"}[running],
        )
        for number, (genset, kw, running, available) in enumerate(
            zip(site.gensets, now.gensets_kw, now.gensets_running, now.gensets_available, strict=True), 1
        )
    ]
    largest_kw = max(*(one.rated_kw for one in site.gensets), site.battery.rated_kw, site.renewable_rated_kw)
    renewables = []
    for kind, words in columns.kind_titles(site).items():
        limit_kw = snapshot.values.get(f"set_{kind}_limit_kw") if watch.armed else None
        note = "" if limit_kw is None else f"limit {limit_kw:,.0f} kW"
        renewables.append((kind, words, snapshot.values[f"{kind}_kw"], note))
    tiles = (
        *renewables,
        *gensets,
        ("battery", "Battery", now.battery_kw, "unavailable" if now.battery_available is False else battery),
        ("load", "Load", now.load_kw, f"{shed:.0%} shed" if shed else ""),
    )
    fields = {"load": "load_kw", "battery": "battery_kw"}
    doubted = {key for key, field in fields.items() if (field, None) in snapshot.doubted}
    doubted |= {key for n, (key, *_) in enumerate(gensets) if ("gensets_kw", n) in snapshot.doubted}
    doubted |= {
        unit.kind for n, unit in enumerate(site.renewables) if ("renewables_kw", n) in snapshot.doubted
    }
    return [
        {
            "key": key,
            "title": words,
            "value": None if kw is None else f"{round(kw):,d} kW",
            "percent": 0 if kw is None else round(clip(100 * abs(kw) / largest_kw, 0, 100), 1),
            "note": "" if kw is None else "its meter is in doubt" if key in doubted else note,
        }
        for key, words, kw, note in tiles
        if key != "battery" or site.has_battery
    ]


def _reading(snapshot: Snapshot, column: Column, is_doubted: bool) -> dict[str, Any]:
    name, form = column.name, _FORMS.get(column.unit)
    row = {"key": name, "title": column.title, "value": "not reported", "age": "", "state": "absent"}
    if (seen := snapshot.last_seen.get(name)) is not None:
        age_s = snapshot.measurement.time_s - seen.time_s
        row["value"] = form.format(seen.value) if form else "yes" if seen.value else "no"
        row["age"] = f"{age_s:.0f} s" if age_s < 600 else f"{age_s / 60:,.0f} min"
        row["state"] = "stale" if snapshot.values[name] is None else "doubted" if is_doubted else "fresh"
    return row
