"""`keahole compare`."""

from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common
from keahole.commands.tables import print_table

if TYPE_CHECKING:
    from keahole.workflows.compare import Comparison


def compare(
    scenario: common.ScenarioArgument,
    out: common.OutOption = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="A method to run. May be repeated. By default: milp-pso, dp, milp, load-following, "
            "cycle-charging and the scenario's own.",
        ),
    ] = None,
    engine: common.EngineOption = "mosaik",
    sets: common.SetOption = None,
) -> None:
    """Run methods side by side in closed loop, against the hindsight bound."""
    opened = common.resolve(scenario, sets)
    folder = common.out_folder(out, opened.name, "compare")
    common.forewarn(opened, engine)
    with common.progress_bar(f"Comparing methods on {opened.name}") as progress:
        from keahole.report.saving import save_comparison
        from keahole.workflows.compare import compare_methods

        comparison = compare_methods(opened, methods, progress, engine)
    save_comparison(comparison, folder)
    console = Console()
    _print(console, comparison)
    console.print(Text(f"Report: {folder / 'report.html'}"), soft_wrap=True)
    if not comparison.ok:
        raise typer.Exit(common.BROKEN)


def _print(console: Console, comparison: "Comparison") -> None:
    from keahole.report.comparison import table, verdict

    said, shown = verdict(comparison), table(comparison)
    colour = {True: "green", False: "red", None: "yellow"}[said.ok]
    console.print(Text(f"{comparison.scenario.name}: {said.text}", style=f"bold {colour}"), soft_wrap=True)
    console.print(Text(said.detail), soft_wrap=True)
    print_table(console, shown)
    console.print(Text(shown.caption), soft_wrap=True)
    common.print_notes(console, comparison.notes)
