"""`keahole run`."""

from typing import Annotated, Literal

import typer

from keahole.commands import common
from keahole.commands.startup import load_pandapower


def run(
    scenario: common.ScenarioArgument = "nelha",
    via: Annotated[
        Literal["direct", "modbus"],
        typer.Option(help="modbus puts emulated devices and real sockets in the loop."),
    ] = "direct",
    engine: common.EngineOption = "mosaik",
    out: common.OutOption = None,
    method: common.MethodOption = None,
    sets: common.SetOption = None,
    controller: common.ControllerOption = None,
    guard: common.GuardOption = False,
    timeout: common.TimeoutOption = None,
) -> None:
    """Simulate the plant and its controller in closed loop."""
    opened = common.resolve(scenario, sets, method)
    own = common.own_controller(controller, guard, timeout, method)
    folder = common.out_folder(out, opened.name, "run")
    common.forewarn(opened, engine)
    with common.progress_bar(f"Running {opened.name}") as progress:
        from keahole.workflows.run import run_scenario

        load_pandapower(opened)
        result = run_scenario(opened, via=via, engine=engine, progress=progress, own=own)
    common.finish(result, folder)
