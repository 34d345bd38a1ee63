"""`keahole test`."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common
from keahole.commands.tables import print_table
from microgrid.errors import InputError

if TYPE_CHECKING:
    from keahole.results.scorecard import CaseOutcome
    from keahole.testing.acceptance import Runner

_COLOURS = {"passed": "green", "failed": "red", "refused": "red", "skipped": "yellow"}


def test(
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE or FOLDER",
            help="Scenarios with an expect table, or shipped cases by name. By default, the shipped suite.",
        ),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Your own site, in the place of what each case extends."),
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit's XML here too.")] = None,
    out: common.OutOption = None,
    method: common.MethodOption = None,
    sets: common.SetOption = None,
    controller: common.ControllerOption = None,
    command: Annotated[
        str | None,
        typer.Option(
            metavar="'PROGRAM {host} {port}'",
            help="A program that speaks Modbus, to run in lockstep with the devices' own automation off.",
            rich_help_panel=common.OWN_PANEL,
        ),
    ] = None,
    guard: common.GuardOption = False,
    timeout: common.TimeoutOption = None,
) -> None:
    """Run scenarios under a controller, and judge each by its expectations."""
    from keahole.report.saving import save_scorecard
    from keahole.report.scorecard import totals, verdict
    from keahole.results.scorecard import Scorecard
    from keahole.testing.acceptance import run_cases
    from keahole.testing.cases import open_cases
    from scenarios.schema import Scenario

    name, theirs = _under_test(controller, command, guard, timeout)
    cases = open_cases(
        paths or (), site, [*(sets or ()), *([f"controller.method={method}"] if method else ())]
    )
    label = Path(paths[0]).absolute().stem if paths and len(paths) == 1 else "cases" if paths else "suite"
    folder = common.out_folder(out, label, "test", ("junit.xml", "runs"))
    if junit:
        _check_writable(junit)
    for _, scenario in cases:
        if isinstance(scenario, Scenario):
            common.forewarn(scenario)
    console, outcomes = Console(), []
    for outcome in run_cases(cases, theirs):
        outcomes.append(outcome)
        _print_outcome(console, outcome)
    card = Scorecard(name, outcomes)
    save_scorecard(card, folder)
    if junit:
        junit.parent.mkdir(parents=True, exist_ok=True)
        junit.write_text(card.junit(), "utf-8")
    said = verdict(card)
    for table in totals(card):
        console.print(Text(f"\n{table.title}"))
        print_table(console, table)
    console.print(
        Text(f"\n{name}: {said.text}. {said.detail}".rstrip(), style=f"bold {'green' if said.ok else 'red'}"),
        soft_wrap=True,
    )
    console.print(Text(f"Report: {folder / 'report.html'}"), soft_wrap=True)
    if card.counts["refused"] or not (card.counts["passed"] or card.counts["failed"]):
        raise InputError("some cases could not be judged: the lines above say why, and what to change.")
    if card.counts["failed"]:
        raise typer.Exit(common.BROKEN)


def _under_test(
    controller: str | None, command: str | None, guard: bool, timeout: float | None
) -> "tuple[str, Runner | None]":
    """What to call the controller, and what runs a scenario under it unless it is ours."""
    from keahole.results.scorecard import OURS
    from keahole.testing.acceptance import run_python

    if command is not None:
        from keahole.testing.command import run_command

        if controller or guard:
            raise InputError("--command runs alone: drop --controller and --guard.")
        return command, partial(run_command, command=command, timeout_s=timeout)
    if own := common.own_controller(controller, guard, timeout):
        own.check()
        return own.name, partial(run_python, own=own)
    return OURS, None


def _check_writable(file: Path) -> None:
    place = next(path for path in (file.absolute(), *file.absolute().parents) if path.exists())
    if place.is_dir() == (place == file.absolute()) or not os.access(place, os.W_OK):
        raise InputError(f"--junit {file}: no file can be written there: name another.")


def _print_outcome(console: Console, outcome: "CaseOutcome") -> None:
    status = outcome.status
    about = outcome.checks[0].detail if status == "skipped" else outcome.title
    about = f": {about}" if about != outcome.name else ""
    console.print(Text.assemble((f"{status:8}", _COLOURS[status]), outcome.name, about), soft_wrap=True)
    for check in outcome.troubles:
        console.print(Text(f"        {check}", style="red"), soft_wrap=True)
