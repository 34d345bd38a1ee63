"""`keahole probe`."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common
from microgrid.errors import InputError

if TYPE_CHECKING:
    from hil.modbus.dump import Dump
    from hil.probe.site import DeviceReport
    from scenarios.schema import Scenario

_STYLES = {"ok": "green", "note": "yellow", "FAIL": "bold red"}
_ADDRESS = re.compile(r"(?:(rtu)://)?(?:\[([0-9a-fA-F:]+)\]|([\w.-]+))(?::(\d{1,5}))?")


def probe(
    site: Annotated[str | None, typer.Argument(help="A site file: a scenario with its devices.")] = None,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write each device's registers there, less serial numbers and addresses."
        ),
    ] = None,
    scan: Annotated[
        str | None,
        typer.Option(
            metavar="HOST[:PORT]",
            help="In place of a site file: find the units at this one host, and print their tables. "
            "Begin it with rtu:// for RTU frames over TCP.",
        ),
    ] = None,
    units: Annotated[str, typer.Option(metavar="FIRST-LAST", help="The unit ids to scan.")] = "1-247",
    timeout: Annotated[
        float, typer.Option(min=0.01, max=60, help="Seconds to wait for each of those.")
    ] = 0.5,
    sets: common.SetOption = None,
) -> None:
    """Read every device and check it against the site file. Nothing is written to any."""
    if site and not scan:
        _probe_site(site, sets, save)
    elif scan and not site:
        _scan(scan, units, timeout, save)
    else:
        raise InputError("name a site file, or give --scan HOST to find the devices for one, but not both.")


def _probe_site(site: str, sets: list[str] | None, save: Path | None) -> None:
    from hil.operate.clock import site_time_s
    from hil.probe import probe_site

    scenario = common.resolve(site, sets)
    if not scenario.devices.configured:
        raise InputError(
            f"{site}: names no devices. Add [devices.battery] and the others, or use emulate --write-site."
        )
    found = probe_site(
        scenario.site,
        scenario.devices,
        scenario.operate.tick_s,
        position=scenario.position,
        time_s=site_time_s(scenario.operate, time.time()),
        load_range_kw=_load_range_kw(scenario),
        dumps=save is not None,
    )
    console = Console(soft_wrap=True)
    _print_devices(console, found.devices)
    for finding in dict.fromkeys(found.findings):
        console.print(
            Text.assemble(
                (f"{finding.level:4}", _STYLES[finding.level]), f"  {finding.subject}: {finding.text}"
            )
        )
    _save(found.dumps, save)
    if not found.passed:
        console.print(Text("\nVerdict: not ready. Mend each FAIL and probe again.", style=_STYLES["FAIL"]))
        raise typer.Exit(1)
    console.print(Text("\nVerdict: ready for a shadow run with keahole operate.", style="bold green"))


def _load_range_kw(scenario: "Scenario") -> tuple[float, float] | None:
    """The least and the most of the load over the scenario's span. A probe does without it if it cannot be read."""
    from scenarios.series import open_series

    span = scenario.time
    try:
        loads_kw, _ = open_series(scenario).means(
            span.start_s, span.step_s, math.ceil(span.hours * 3600 / span.step_s)
        )
    except InputError:
        return None
    totals_kw = loads_kw.sum(axis=0)
    return float(totals_kw.min()), float(totals_kw.max())


def _print_devices(console: Console, reports: "Sequence[DeviceReport]") -> None:
    """A device that serves several roles is read for each, and listed once."""
    devices: dict[tuple[str, ...], list[DeviceReport]] = {}
    for report in reports:
        devices.setdefault((report.place, report.identity, *report.points), []).append(report)
    for alike in devices.values():
        device, roles = alike[0], " and ".join(dict.fromkeys(one.role for one in alike))
        console.print(Text(f"{roles} at {device.place}: {device.identity}", style="bold"))
        width = max(map(len, device.points), default=0)
        for name, value in device.points.items():
            console.print(Text(f"  {name:{width}}  {value}"))
        console.print()


def _scan(address: str, units: str, timeout_s: float, save: Path | None) -> None:
    from hil.config import Device
    from hil.probe.scan import scan_host, tables_text

    given, span = _ADDRESS.fullmatch(address), re.fullmatch(r"(\d+)(?:-(\d+))?", units)
    if not given or not 0 < int(given[4] or 502) < 65536:
        raise InputError(f"--scan {address}: give one host, as in 192.168.1.20 or 192.168.1.20:1502.")
    first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
    if not 1 <= first <= last <= 255:
        raise InputError(f"--units {units}: give the first and the last unit id, from 1 to 255, as in 1-10.")
    port = int(given[4]) if given[4] else None
    place = Device(host=given[2] or given[3], port=port, framing="rtu" if given[1] else "tcp", unit=1)
    with common.progress_bar(f"Scanning {address}") as progress:
        found = scan_host(place, range(first, last + 1), timeout_s, progress, dumps=save is not None)
    if not found:
        typer.echo(f"No unit from {first} to {last} answers at {address}. Try a longer --timeout.", err=True)
        raise typer.Exit(1)
    typer.echo(tables_text(place, found))
    _save({f"unit-{one.unit}": one.dump for one in found if one.dump}, save)


def _save(dumps: "Mapping[str, Dump]", folder: Path | None) -> None:
    from hil.probe.capture import save_dumps

    if folder:
        names = ", ".join(path.name for path in save_dumps(dumps, folder))
        typer.echo(f"Saved in {folder}: {names}." if names else "No device gave anything to save.", err=True)
