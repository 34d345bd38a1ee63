"""What the commands share: options, the progress bar and the closing table."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from rich.console import Console
from rich.text import Text

from controller.methods import METHODS

if TYPE_CHECKING:
    from keahole.results.result import Result
    from keahole.workflows.own_controller.driver import OwnController
    from scenarios.schema import Scenario

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        help="A scenario file, or nelha, village, or paper-1 to paper-4. "
        "One that names a planner's file or an outside simulator runs that code."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key. May be repeated."),
]
MethodOption = Annotated[
    str | None,
    typer.Option(help=f"{', '.join(METHODS)}, or FILE.py:Class."),
]
OWN_PANEL = "A controller of your own"
ControllerOption = Annotated[
    str | None,
    typer.Option(
        metavar="FILE.py:Class", help="A whole controller, in the place of ours.", rich_help_panel=OWN_PANEL
    ),
]
GuardOption = Annotated[
    bool, typer.Option("--guard", help="Give our guard the last word over it.", rich_help_panel=OWN_PANEL)
]
TimeoutOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="How long it may take over a step. 10 by default.", rich_help_panel=OWN_PANEL
    ),
]
EngineOption = Annotated[
    Literal["mosaik", "loop"],
    typer.Option(help="loop steps the same plant without mosaik: the same result, sooner."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The result folder. By default, one under results/.")
]

BROKEN = 3
"""The exit status of a result that is written, but in which load went unserved, a limit was broken or
an expectation failed."""


def resolve(source: str | Path, sets: Sequence[str] | None, method: str | None = None) -> "Scenario":
    """The scenario as the flags change it."""
    from scenarios.loading import load_scenario

    return load_scenario(source, [*(sets or ()), *([f"controller.method={method}"] if method else ())])


def own_controller(
    controller: str | None, guard: bool, timeout: float | None, method: str | None = None
) -> "OwnController | None":
    """The user's controller as the flags give it, if they give one."""
    from keahole.workflows.own_controller.driver import OwnController

    return OwnController.if_given(controller, guard, timeout, method)


def out_folder(out: Path | None, name: str, kind: str, own_files: Sequence[str] = ()) -> Path:
    """Where the result will go, checked before any time is spent. Only this kind of result has `own_files`."""
    from keahole.results.folder import check_folder

    folder = (
        out
        or Path("results") / f"{re.sub(r'[^A-Za-z0-9_-]+', '-', name).strip('-')[:60] or 'scenario'}-{kind}"
    )
    check_folder(folder, own_files)
    return folder


def forewarn(scenario: "Scenario", engine: str | None = None) -> None:
    """Say on standard error what is better known before a run than after it."""
    from keahole.workflows.run import engine_advice

    code = [
        f"simulators.{name}: {one.source}" for name, one in scenario.simulators.items() if not one.connect
    ]
    warning = [f"This scenario runs code, with your rights ({'; '.join(code)})."] if code else []
    print_notes(Console(stderr=True), [*warning, *(engine_advice(scenario, engine) if engine else ())])


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, told how many are done and of how many. It shows only in a terminal."""
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=None)

        def show(done: int, total: int) -> None:
            if done == total or done % (total // 1000 + 1) == 0:  # a bar has no finer steps than these
                bar.update(task, completed=done, total=total)

        yield show


def amount(value: float) -> str:
    """A figure with about six digits, whatever the currency or the size of the site."""
    return (
        f"{value:,.0f}"
        if abs(value) >= 1e4 or value == 0
        else f"{value:,.1f}"
        if abs(value) >= 100
        else f"{value:,.2f}"
    )


def print_notes(console: Console, notes: Sequence[str]) -> None:
    """Print a result's notes, as text whatever they hold."""
    for note in notes:
        console.print(Text(f"Note: {note}", style="yellow"), soft_wrap=True)


def finish(result: "Result", out: Path | None) -> None:
    """Save the result if there is a folder for it, print the closing table, and exit with 3 if it went badly."""
    from rich.table import Table

    from keahole.report.headline import broken_limits, expectations_in_words, first_short, swings_in_words
    from keahole.report.saving import save_result
    from keahole.report.timeline import TimeAxis

    if out is not None:
        save_result(result, out)
    table = Table("", "", show_header=False, box=None)
    for row in _closing_rows(result):
        table.add_row(*map(Text, row))
    console = Console()
    summary = result.summary
    method = summary["method"] + (f" ({result.stand_ins})" if result.stand_ins else "")
    axis = TimeAxis(result)
    verdict = "all load served, no limit broken"
    if summary["unserved_kwh"]:
        verdict = f"load unserved, first {first_short(result, axis)}"
    elif not result.ok:
        verdict = f"a limit was broken ({broken_limits(result, axis)[0]})"
    if swings := swings_in_words(result, axis):
        verdict += f"; not steady ({swings})"
    if result.checks:
        verdict += f"; {expectations_in_words(result)}"
    failed = [check for check in result.checks if check.status == "failed"]
    colour = "red" if failed or not result.ok else "yellow" if swings else "green"
    console.print(
        Text(f"{summary['name']} under {method}: {verdict}", style=f"bold {colour}"), soft_wrap=True
    )
    for check in failed:
        console.print(Text(f"Failed: {check}", style="red"), soft_wrap=True)
    console.print(table)
    print_notes(console, summary["notes"])
    if out is not None:
        console.print(Text(f"Report: {out / 'report.html'}"), soft_wrap=True)
    if result.failures or not result.ok:
        raise typer.Exit(BROKEN)


def _closing_rows(result: "Result") -> Iterator[tuple[str, str]]:
    from keahole.report.formatting import stored_fuel
    from keahole.results.supervision import share_in_words

    summary: dict[str, Any] = result.summary
    soc = result.timeseries["soc"]
    if "in_charge_share" in summary:
        yield "In charge", f"a controller, for {share_in_words(summary['in_charge_share'])}"
    yield "Load", f"{amount(summary['load_kwh'])} kWh, {amount(summary['unserved_kwh'])} kWh unserved"
    if len(summary["priorities"]) > 1 and summary["unserved_kwh"]:
        yield from _priority_rows(summary["priorities"])
    tank_litres = result.timeseries.get("tank_litres", soc[:0]).dropna()
    fuel = [f"{amount(summary['fuel_litres'])} L", stored_fuel(summary)]
    fuel += [f"{amount(litres)} L left" for litres in tank_litres.iloc[-1:]]
    yield "Fuel", ", ".join(filter(None, fuel))
    for name, one in summary["gensets"].items():
        hours = one["hours"] if len(summary["gensets"]) > 1 else summary["genset_hours"]
        yield (
            "Genset" + f" {name}" * (len(summary["gensets"]) > 1),
            f"{hours:.2f} h on the bus, starts: {one['starts']}",
        )
    yield (
        "Cost",
        f"{amount(summary['cost'])} ({amount(summary['adjusted_cost'])} adjusted for stored energy)",
    )
    if summary["soc_end"] is not None:
        yield "SOC", f"{soc.min():.1%} to {soc.max():.1%}, ending at {summary['soc_end']:.1%}"
    simulated = (
        summary["kind"] != "journal"
    )  # a journal holds neither the sun behind a limit nor planning times
    if simulated:
        yield (
            "Curtailed" if "wind_kw" in result.timeseries else "PV curtailed",
            f"{amount(summary['curtailed_kwh'])} kWh",
        )
    if any((grid := summary.get("grid", {})).values()):
        imported = f"{amount(grid['import_kwh'])} kWh imported, at up to {amount(grid['peak_kw'])} kW"
        yield "Grid", f"{imported}; {amount(grid['export_kwh'])} kWh exported"
    if summary["limits_broken"]:
        yield "Limits broken", ", ".join(summary["limits_broken"])
    if summary["soc_violation_pct"]:
        yield "SOC violation", f"{summary['soc_violation_pct']:.2f} points, summed over steps"
    if "gap" in summary and result.ok:
        if summary["penalty"] > 1e-4 * summary["cost"]:
            yield (
                "Objective",
                f"{amount(summary['objective'])}, of which {amount(summary['penalty'])} is penalty",
            )
        yield (
            "Lower bound",
            f"{amount(summary['lower_bound'])}: the plan is within {summary['gap']:.3%} of the best",
        )
    if simulated:
        yield "Planning", f"{summary['solve_seconds']:.2f} s"


def _priority_rows(priorities: dict[str, dict[str, Any]]) -> Iterator[tuple[str, str]]:
    for priority, one in priorities.items():
        if one["unserved_kwh"] is not None:
            short = f"short for {one['short_hours']:.2f} h, {amount(one['unserved_kwh'])} kWh"
            yield (
                f"Priority {priority}",
                f"{', '.join(one['loads'])}: {short if one['unserved_kwh'] else 'served'}",
            )
