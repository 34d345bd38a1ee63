"""`keahole tell`: give a running site what only an operator knows."""

import math
import time
from datetime import datetime
from typing import Annotated

import typer

from keahole.commands.common import SetOption, resolve
from microgrid.errors import InputError


def tell(
    site: Annotated[str, typer.Argument(help="The site file that `operate` runs.", show_default=False)],
    relief: Annotated[
        str | None,
        typer.Option(
            help="When fuel or the grid is due: in so many hours, at a date and time, or `unknown`."
        ),
    ] = None,
    tank_litres: Annotated[
        float | None, typer.Option(help="What the tank holds now, after a delivery or by the dipstick.")
    ] = None,
    sets: SetOption = None,
) -> None:
    """Tell a site when relief is due, or what its tank holds. It need not stop, and it remembers."""
    from hil.operate.clock import site_time_s, timeline
    from hil.operate.journal.notices import Notice, post
    from keahole.workflows.operate import journal_path

    if relief is None and tank_litres is None:
        raise InputError("there is nothing to tell: give --relief or --tank-litres")
    scenario = resolve(site, sets, None)
    now = datetime.fromtimestamp(site_time_s(scenario.operate, time.time()), scenario.time.zone)
    capacity_litres = scenario.site.tank.capacity_litres
    if tank_litres is not None and not 0 <= tank_litres < (
        1.05 * capacity_litres if capacity_litres else math.inf
    ):
        most = f"up to the {capacity_litres:,.0f} L of tank.capacity_litres" if capacity_litres else "up"
        raise InputError(f"--tank-litres is {tank_litres:g}: give a level from 0 {most}")
    notice = Notice(now.timestamp(), None if relief is None else _relief_s(relief, now), tank_litres)
    journal = journal_path(scenario, site)
    if mended := post(journal, timeline(scenario.operate), notice):
        typer.echo(f"keahole: {mended}.", err=True)
    if notice.relief_s is not None:
        due = datetime.fromtimestamp(notice.relief_s, now.tzinfo)
        typer.echo(
            f"Relief is due at {due:%Y-%m-%d %H:%M %Z}." if due > now else "Relief is no longer counted on."
        )
    if tank_litres is not None:
        typer.echo(f"The tank holds {tank_litres:,.0f} L.")
    typer.echo(
        f"This is in {journal}. A running site takes it up within a cycle or two, and logs that it has."
    )


def _relief_s(text: str, now: datetime) -> float:
    if text.strip().lower() == "unknown":
        return 0.0
    remedy = f"give the hours to go, such as 36; a time to come, such as '{now:%Y-%m-%d} 23:59'; or unknown"
    try:
        due_s = now.timestamp() + 3600 * float(text)
    except ValueError:
        try:
            due = datetime.fromisoformat(text.strip())
        except ValueError:
            raise InputError(f"--relief is '{text}': {remedy}") from None
        due_s = due.replace(tzinfo=due.tzinfo or now.tzinfo).timestamp()
    if not 0 < due_s - now.timestamp() < 366 * 86_400:
        raise InputError(f"--relief is '{text}', which is not within the coming year: {remedy}")
    return due_s
