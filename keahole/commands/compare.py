"""`keahole compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common
from keahole.commands.tables import print_table
from microgrid.errors import InputError

if TYPE_CHECKING:
    from keahole.workflows.compare import Comparison


def compare(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A scenario, as for run. Or the folder of a saved run: then only the methods that you name are run."
        ),
    ],
    results: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RESULT]...", help="Folders of saved runs to set beside it."),
    ] = None,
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
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            metavar="FILE.py:Class",
            help="A whole controller to run too. May be repeated.",
            rich_help_panel=common.OWN_PANEL,
        ),
    ] = None,
    guard: common.GuardOption = False,
    timeout: common.TimeoutOption = None,
) -> None:
    """Run methods side by side in closed loop, against the hindsight bound and any saved runs."""
    from keahole.workflows.saved_runs import is_saved, open_runs

    if is_saved(scenario) and sets:
        raise InputError("--set cannot change a saved run: name a scenario first, or drop it.")
    opened = None if is_saved(scenario) else common.resolve(scenario, sets)
    folders = [*([] if opened else [Path(scenario)]), *(results or ())]
    saved = open_runs(folders)
    about = opened or next(iter(saved.values())).scenario
    given: Sequence[str | None] = controllers or [None]
    own = [one for source in given if (one := common.own_controller(source, guard, timeout))]
    folder = common.out_folder(out, about.name, "compare")
    if folder.resolve() in (one.resolve() for one in folders):
        raise InputError(f"--out {folder}: that would replace a run that is compared: name another folder.")
    if opened or methods or own:
        common.forewarn(about, engine)
    with common.progress_bar(f"Comparing methods on {about.name}") as progress:
        from keahole.report.saving import save_comparison
        from keahole.workflows.compare import compare_methods

        comparison = compare_methods(opened, methods, progress, engine, own=own, saved=saved)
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
