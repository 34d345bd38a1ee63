"""`keahole study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from keahole.commands import common
from keahole.commands.tables import print_table
from keahole.workflows.study.options import Options
from keahole.workflows.study.target import DEFAULT_SHARE, Target

if TYPE_CHECKING:
    from keahole.workflows.study.result import FinishedStudy

_FAILURES, _WHERE = "Genset failures", "Where it runs"


def study(
    scenario: common.ScenarioArgument = "nelha",
    outages: Annotated[
        int, typer.Option(metavar="N", help="How many, spread over the data.")
    ] = Options.outages,
    outage_hours: Annotated[
        float, typer.Option(metavar="H", help="How long the grid stays away.")
    ] = Options.outage_hours,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE.KEY=A,B,C", help="Compare values of a key. Repeat it for every combination."
        ),
    ] = None,
    target_hours: Annotated[
        float | None,
        typer.Option(metavar="H", help="Name the smallest variant whose critical load lasts this long."),
    ] = None,
    target_share: Annotated[
        float | None, typer.Option(help=f"In this share of the outages. {DEFAULT_SHARE} by default.")
    ] = None,
    out: common.OutOption = None,
    method: Annotated[
        str | None, typer.Option(help="As for run, but dp unless this or the scenario names another.")
    ] = None,
    sets: common.SetOption = None,
    tick_seconds: Annotated[float | None, typer.Option(help="900 unless the scenario sets it.")] = None,
    replan_minutes: Annotated[float | None, typer.Option(help="60 unless the scenario sets it.")] = None,
    start_failure: Annotated[
        float,
        typer.Option(
            help="The chance, from 0 to 1, that an attempt to start fails.", rich_help_panel=_FAILURES
        ),
    ] = 0.0,
    unavailable: Annotated[
        float,
        typer.Option(
            help="The chance that a genset is out of service when the outage begins.",
            rich_help_panel=_FAILURES,
        ),
    ] = 0.0,
    mttf_hours: Annotated[
        float | None, typer.Option(help="Mean running hours to a breakdown.", rich_help_panel=_FAILURES)
    ] = None,
    repair_hours: Annotated[
        float | None,
        typer.Option(
            help="How long either failure lasts. By default, to the end.", rich_help_panel=_FAILURES
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(help="Short for controller.seed, which seeds them.", rich_help_panel=_FAILURES),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. By default, one a core.", rich_help_panel=_WHERE),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="An existing Dask scheduler.", rich_help_panel=_WHERE),
    ] = None,
    controller: common.ControllerOption = None,
    guard: common.GuardOption = False,
    timeout: common.TimeoutOption = None,
) -> None:
    """Find how long the island lasts, from outages that start all through the year."""
    options = Options(
        outages=outages,
        outage_hours=outage_hours,
        start_failure=start_failure,
        mttf_hours=mttf_hours,
        repair_hours=repair_hours,
        unavailable=unavailable,
    )
    target = Target.if_given(target_hours, target_share, outage_hours)

    from keahole.report.study.page import save_study
    from keahole.workflows.study.cluster import ClusterError
    from keahole.workflows.study.run import run_study
    from keahole.workflows.study.store import store_beside
    from keahole.workflows.study.variants import parse_sweeps
    from scenarios.loading import load_scenario, parse_override

    own = common.own_controller(controller, guard, timeout, method)
    flags = {
        "controller.method": method,
        "time.tick_seconds": tick_seconds,
        "controller.replan_minutes": replan_minutes,
        "controller.seed": seed,
    }
    overrides = dict(map(parse_override, sets or ())) | {
        key: value for key, value in flags.items() if value is not None
    }
    sweeps = parse_sweeps(sweep or ())
    name = load_scenario(scenario, {**overrides, **_firsts(sweeps), "time.hours": 24}).name
    folder = common.out_folder(out, name, "study")
    store = store_beside(folder)
    try:
        with common.progress_bar(f"Studying {name}") as progress:
            result = run_study(
                scenario,
                options,
                overrides=overrides,
                sweeps=sweeps,
                target=target,
                own=own,
                workers=workers,
                scheduler=scheduler,
                store=store,
                progress=progress,
                tell=_tell,
            )
        save_study(result, folder)
    except (KeyboardInterrupt, ClusterError) as error:
        _tell(f"keahole: {str(error) or 'interrupted.'}")
        if store.exists():
            _tell(f"Finished outages are kept in {store}: the same command resumes.")
        raise typer.Exit(1) from None
    store.unlink(missing_ok=True)
    _print_closing(result, folder)


def _firsts(sweeps: dict[str, list[Any]]) -> dict[str, Any]:
    """A scenario may be whole only with a swept value in it."""
    return {key: values[0] for key, values in sweeps.items() if values}


def _tell(text: str) -> None:
    Console(stderr=True).print(Text(text), soft_wrap=True)


def _print_closing(result: "FinishedStudy", folder: Path) -> None:
    from keahole.report.study.headline import verdict
    from keahole.report.study.subject import Subject
    from keahole.report.study.tables import gains_table, priorities_table, survival_table, target_table

    console = Console()
    said = verdict(result.summary)
    console.print(
        Text.assemble((f"{result.summary['name']}: {said.text} ", "bold"), said.detail), soft_wrap=True
    )
    subject = Subject(result.summary)
    for part in filter(
        None, (make(subject) for make in (target_table, priorities_table, survival_table, gains_table))
    ):
        console.print()
        print_table(console, part)
    console.print()
    common.print_notes(console, result.summary["notes"])
    console.print(Text(f"Report: {folder / 'report.html'}"), soft_wrap=True)
