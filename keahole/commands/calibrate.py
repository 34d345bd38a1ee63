"""`keahole calibrate`: fit a site's battery and fuel curves to its data."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common
from keahole.commands.tables import print_table
from microgrid.errors import InputError

if TYPE_CHECKING:
    from keahole.workflows.calibrate.result import Calibration


def calibrate(
    scenario: common.ScenarioArgument,
    data: Annotated[
        Path, typer.Argument(help="A journal, a result folder or a logger's data file.", readable=False)
    ],
    out: common.OutOption = None,
    read: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="How to read a data file, such as soc='BMS SOC' or battery_kw.subtract=Charge. May be repeated.",
        ),
    ] = None,
    hours: Annotated[float | None, typer.Option(help="Use only the last so many hours.")] = None,
    only: Annotated[Literal["battery", "fuel"] | None, typer.Option(help="Fit only this.")] = None,
) -> None:
    """Fit the battery's capacity and efficiency, and each fuel curve, and write them as calibrated.toml."""
    from keahole.report.calibration import calibration_report
    from keahole.results.folder import write_folder
    from keahole.workflows.calibrate.result import SCENARIO_FILE
    from keahole.workflows.calibrate.run import calibrate_site, open_recording
    from scenarios.loading import scenario_files

    if hours is not None and not 0 < hours < math.inf:
        raise InputError(f"--hours is {hours:g}: give a time above 0, or leave it out for all the data")
    opened = common.resolve(scenario, None)
    folder = common.out_folder(out, opened.name, "calibrate", [SCENARIO_FILE])
    for needed in (data, *scenario_files(scenario)):
        if needed.resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"{folder}: writing here would replace {needed}: name another folder with --out."
            )
    recording = open_recording(data, opened, read or (), hours)
    found = calibrate_site(opened, recording, str(data), only)
    write_folder(folder, {**found.files(scenario, folder), "report.html": calibration_report(found)})
    _print(found)
    typer.echo(f"Report: {folder / 'report.html'}\nScenario: {folder / SCENARIO_FILE}")


def _print(found: "Calibration") -> None:
    from keahole.report import calibration as report

    console, table = Console(), report.estimates_table(found)
    said = report.verdict(found)
    console.print(Text.assemble((f"{said.text} ", "bold"), said.detail), soft_wrap=True)
    print_table(console, table)
    for figure in report.held_out_figures(found):
        console.print(Text(f"{figure.label}: {figure.value} {figure.detail}"), soft_wrap=True)
    common.print_notes(console, found.notes)
