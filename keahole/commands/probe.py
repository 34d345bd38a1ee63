"""`keahole probe`."""

from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common

_STYLES = {"ok": "green", "note": "yellow", "FAIL": "bold red"}


def probe(
    site: Annotated[str, typer.Argument(help="A site file: a scenario with its devices.")],
    sets: common.SetOption = None,
) -> None:
    """Read every device and check it against the site file. Nothing is written."""
    from hil.probe import probe_site
    from microgrid.errors import InputError

    scenario = common.resolve(site, sets)
    if not scenario.devices.configured:
        raise InputError(
            f"{site}: names no devices. Add [devices.battery] and the others, or use emulate --write-site."
        )
    found = probe_site(scenario.site, scenario.devices, scenario.operate.tick_s)
    console = Console(soft_wrap=True)
    for device in found.devices:
        console.print(Text(f"{device.role} at {device.place}: {device.identity}", style="bold"))
        width = max(map(len, device.points), default=0)
        for name, value in device.points.items():
            console.print(Text(f"  {name:{width}}  {value}"))
        console.print()
    for finding in found.findings:
        console.print(
            Text.assemble(
                (f"{finding.level:4}", _STYLES[finding.level]), f"  {finding.subject}: {finding.text}"
            )
        )
    if not found.passed:
        console.print(Text("\nVerdict: not ready. Mend each FAIL and probe again.", style=_STYLES["FAIL"]))
        raise typer.Exit(1)
    console.print(Text("\nVerdict: ready for a shadow run with keahole operate.", style="bold green"))
