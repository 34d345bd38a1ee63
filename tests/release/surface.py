"""Lists what a user's program can rely on, by using the product. `python -m tests.release.surface` prints it."""

import dataclasses
import inspect
import json
import re
import shutil
import signal
import sqlite3
import sys
import tempfile
import tomllib
from contextlib import closing, redirect_stdout
from http.client import HTTPConnection
from itertools import takewhile
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import typer.main
from pydantic import BaseModel
from typer.testing import CliRunner

import keahole
from controller.methods import METHODS
from hil.emulator.config import FAULTS, QUIRKS
from hil.maps.schema import DeviceMap
from keahole.cli import app
from scenarios import events, renewables
from scenarios.loading import BUILTINS
from scenarios.schema import Scenario
from tests.keahole.workflows.calibrate.hidden_plant import Truth, live, metered
from tests.processes import SITE, Emulation, Keahole
from tests.release import VERSION_1, VERSION_2

ROUTES = ("/", "/health", "/health/supply", "/metrics", "/page.css", "/page.js")
SHORT = {"time.hours": 1, "time.tick_seconds": 300}
NAMED_UNITS = VERSION_2 / "scenario.toml"
"""A fleet, with named loads and renewables."""


def python_api():
    for name in keahole.__all__:
        thing = getattr(keahole, name)
        yield name
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
                default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
                place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
                yield f"{name}({place}: {parameter.name}{default})"
        if inspect.isclass(thing):
            yield from (f"{name}.{member}" for member in vars(thing) if not member.startswith("_"))


def flags():
    root = typer.main.get_command(app)
    for name, command in {"keahole": root, **root.commands}.items():
        for parameter in command.params:
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                yield f"{name} {spelling}={parameter.default}"


def keys_of(kind, place, within=()):
    """The path to each key under a type, and each word of a key that takes one of a few."""
    if get_origin(kind) is Literal:
        yield from (f"{place}={word}" for word in get_args(kind))
    elif inspect.isclass(kind) and issubclass(kind, BaseModel) and kind not in within:
        for name, field in kind.model_fields.items():
            key = f"{place}.{field.alias or name}"
            yield key
            yield from keys_of(field.annotation, key, (*within, kind))
    else:
        for part in get_args(kind):
            yield from keys_of(part, place, within)


def keys():
    yield from keys_of(Scenario, "scenario")
    yield from keys_of(DeviceMap, "map")
    for table, kinds in (("event", events.KINDS), ("renewables", renewables.KINDS)):
        for word, kind in kinds.items():
            yield from keys_of(kind, f"scenario.{table}[{word}]")
    maps = [path.stem for path in Path(inspect.getfile(DeviceMap)).parent.glob("*.toml")]
    names = {"method": METHODS, "fault": FAULTS, "quirk": QUIRKS, "built-in": BUILTINS, "driver": maps}
    for what, words in names.items():
        yield from (f"{what} {word}" for word in sorted(words))


def mosaik_models():
    for label, scenario in (("nelha", "nelha"), ("named", str(NAMED_UNITS))):
        simulator = keahole.Simulator()
        meta = simulator.init("Keahole", scenario=scenario, overrides=SHORT)
        yield f"type {meta['type']}"
        for model, described in meta["models"].items():
            for what in ("params", "attrs"):
                yield from (f"{label} {model} {what} {name}" for name in sorted(described[what]))
    for model, name in (("Genset", "north"), ("Load", "clinic"), ("Renewable", "roof"), ("Battery", None)):
        yield f"entity {simulator.create(1, model, name=name)[0]['eid']}"
    for place, parameter in enumerate(inspect.signature(simulator.init).parameters.values()):
        yield f"init({place}: {parameter.name})"


def fields(data, place=""):
    """The path to each value in nested JSON."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield from fields(value, f"{place}.{key}")
    elif isinstance(data, list) and data and isinstance(data[0], dict):
        yield from fields(data[0], f"{place}[]")
    else:
        yield place


def folder_of(kind, folder):
    for file in sorted(folder.iterdir()):
        yield f"{kind} {file.name}"
        if file.suffix == ".json":
            yield from (f"{kind} summary{field}" for field in fields(json.loads(file.read_text())))
        if file.suffix == ".csv":
            columns = file.read_text().splitlines()[0].split(",")
            yield from (f"{kind} {file.name} {name}" for name in columns)
            # From the first column of a unit or a priority on, a column's place depends on the site.
            placed = takewhile(lambda name: "." not in name, columns)
            yield from (f"{kind} {file.name}[{place}] {name}" for place, name in enumerate(placed))


def results(folder):
    keahole.run("nelha", method="dp", overrides=SHORT).save(folder / "run")
    keahole.schedule("nelha", method="dp", overrides=SHORT).save(folder / "schedule")
    study = keahole.study(VERSION_1 / "study.toml", outages=2, outage_hours=1, method="dp", workers=1)
    study.save(folder / "study")
    yield from (f"survival[{place}] {name}" for place, name in enumerate(study.survival.columns))
    for arguments in (
        ("compare", "paper-1", "--method", "dp", "--set", "time.hours=1"),
        ("journal", shutil.copy(VERSION_1 / "journal.sqlite", folder)),
    ):
        with Keahole(*arguments, "--out", folder / arguments[0]) as command:
            command.finish()
    for kind in ("run", "schedule", "study", "compare", "journal"):
        yield from folder_of(kind, folder / kind)


def named_results(folder):
    keahole.run(NAMED_UNITS).save(folder / "run")
    keahole.schedule(NAMED_UNITS).save(folder / "schedule")
    keahole.study(NAMED_UNITS, outages=2, outage_hours=1, method="load-following", workers=1).save(
        folder / "study"
    )
    random = np.random.default_rng(0)
    metered(live(Truth(), random, days=3), random, 600).to_csv(folder / "log.csv")
    journal = shutil.copy(VERSION_2 / "operated" / "site.journal.sqlite", folder)
    for arguments in (("journal", journal), ("calibrate", VERSION_2 / "nameplate.toml", folder / "log.csv")):
        done = CliRunner().invoke(app, [*map(str, arguments), "--out", str(folder / arguments[0])])
        assert done.exit_code == 0, done.output
    for kind in ("run", "schedule", "study", "journal", "calibrate"):
        yield from folder_of(kind, folder / kind)


def named_site():
    """`NAMED_UNITS`, as slow as `SITE` and with nothing going wrong."""
    site = tomllib.loads(NAMED_UNITS.read_text()) | {"event": []}
    site["time"]["hours"] = 24
    for table in ("time", "battery", "controller", "devices"):
        site[table] |= SITE[table]
    for genset in site["gensets"].values():
        genset |= SITE["genset"]
    return site


def status(folder, tables=SITE):
    with (
        Emulation(folder, tables) as site,
        site.operate("--arm", "--set", "controller.method=load-following") as running,
    ):
        running.wait_for(lambda: running.health()["status"] == "ok")
        running.wait_for(lambda: running.health()["endurance_hours"])
        connection = HTTPConnection("127.0.0.1", int(running.expect(r"http://127.0.0.1:(\d+)/")[1]))
        bodies = {}
        for route in ROUTES:
            connection.request("GET", route)
            with connection.getresponse() as response:
                bodies[route] = response.read().decode()
                yield f"GET {route} {response.status} {response.headers.get_content_type()}"
        running.finish(signal.SIGTERM)
    yield from (f"/health{field}" for field in fields(json.loads(bodies["/health"])))
    yield from re.findall(r"^(# TYPE keahole_.*|keahole_\w+\{.*\})", bodies["/metrics"], re.MULTILINE)
    with closing(sqlite3.connect(site.journal)) as journal:
        for (table,) in journal.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            yield from (
                f"journal {table}[{row[0]}] {row[1]}"
                for row in journal.execute(f"PRAGMA table_info({table})")
            )


PARTS = {
    "python_api": lambda _: python_api(),
    "flags": lambda _: flags(),
    "keys": lambda _: keys(),
    "mosaik": lambda _: mosaik_models(),
    "results": results,
    "named_results": named_results,
    "status": status,
    "named_status": lambda folder: status(folder, named_site()),
}
"""Each lists its facts, given an empty folder to work in."""

if __name__ == "__main__":
    listed = {}
    for part, facts in PARTS.items():
        with tempfile.TemporaryDirectory() as temporary, redirect_stdout(sys.stderr):
            listed[part] = list(dict.fromkeys(facts(Path(temporary))))
    print(json.dumps(listed, indent=0))
