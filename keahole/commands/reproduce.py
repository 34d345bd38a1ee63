"""`keahole reproduce`."""

from typing import Annotated

import typer
from rich.console import Console

from keahole.commands import common
from keahole.commands.tables import print_table


def reproduce(
    repeats: Annotated[
        int, typer.Option(min=1, max=1000, help="Runs of each swarm on each case. The paper made 1000.")
    ] = 3,
    out: common.OutOption = None,
) -> None:
    """Set our Tables 2 and 3 beside the paper's, and plot what its Figures 7 and 8 show."""
    folder = common.out_folder(out, "paper", "reproduce")
    with common.progress_bar("Reproducing Kim et al. 2020") as progress:
        from keahole.report import reproduce as report
        from keahole.results.folder import write_folder
        from keahole.workflows.reproduce import reproduce as run_experiments

        found = run_experiments(repeats, progress)
    write_folder(folder, {**found.files(), "report.html": report.reproduction_report(found)})
    console = Console()
    for table in report.tables(found):
        console.print(table.title, markup=False, highlight=False, soft_wrap=True)
        print_table(console, table)
        console.print()
    verdict = report.verdict(found)
    console.print(
        verdict.text,
        verdict.detail,
        f"Report: {folder / 'report.html'}",
        sep="\n",
        markup=False,
        highlight=False,
        soft_wrap=True,
    )
