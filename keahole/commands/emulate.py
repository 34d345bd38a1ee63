"""`keahole emulate`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from keahole.commands import common


def emulate(
    scenario: common.ScenarioArgument,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 5020,
    host: Annotated[
        str, typer.Option(help="Anyone who can reach this address can drive the plant.")
    ] = "127.0.0.1",
    speed: Annotated[float, typer.Option(help="Site seconds in a wall second.")] = 1,
    lockstep: Annotated[
        bool,
        typer.Option("--lockstep", help="Move a tick each time that a client reads the battery's SOC again."),
    ] = False,
    no_automation: Annotated[
        bool,
        typer.Option("--no-automation", help="The devices start, charge and curtail nothing by themselves."),
    ] = False,
    write_site: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a site file for probe and operate, once listening."),
    ] = None,
    write_log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Log every Modbus write that arrives, as CSV.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the result when the span ends.")
    ] = None,
    dump: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Also serve this register dump, at a unit id of its own. Repeatable."
        ),
    ] = None,
    method: common.MethodOption = None,
    sets: common.SetOption = None,
) -> None:
    """Serve the simulated plant as Modbus devices, on the wall clock or in lockstep with a client."""
    from keahole.workflows.emulate import run_emulator

    opened = common.resolve(scenario, sets, method)
    folder = out and common.out_folder(out, opened.name, "emulate")
    common.forewarn(opened)

    def announce(bound_port: int, unit_ids: dict[str, int]) -> None:
        units = ", ".join(f"{name} {unit}" for name, unit in unit_ids.items())
        pace = "in lockstep" if lockstep else f"at {speed:g}×"
        typer.echo(
            f"Listening on {host}:{bound_port} {pace} for {opened.time.hours:g} site hours. Units: {units}."
        )

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with common.progress_bar(f"Emulating {opened.name}") as progress:
            result = run_emulator(
                opened,
                host=host,
                port=port,
                speed=speed,
                lockstep=lockstep,
                automation=not no_automation,
                site_file=write_site,
                log_file=write_log,
                dump_files=dump or (),
                on_listening=announce,
                progress=progress,
            )
    except KeyboardInterrupt:
        typer.echo("Stopped before the end of the span, so there is no result.", err=True)
        raise typer.Exit(1 if folder else 0) from None
    finally:
        signal.signal(signal.SIGTERM, before)
    typer.echo(f"Modbus writes received: {result.summary['modbus_writes']:,}")
    common.finish(result, folder)
