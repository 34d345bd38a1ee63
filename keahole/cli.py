"""The `keahole` command."""

import sys
from importlib import import_module

import typer

from microgrid.errors import InputError

COMMANDS = (
    "run",
    "schedule",
    "compare",
    "reproduce",
    "study",
    "emulate",
    "probe",
    "operate",
    "journal",
    "inspect",
    "init",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Plan, simulate and run an islanded PV, battery and diesel microgrid."""


for _name in COMMANDS:
    try:
        app.command(_name)(getattr(import_module(f"keahole.commands.{_name}"), _name))
    except ModuleNotFoundError:
        continue


def main() -> None:
    """Run a command, turning bad input into a message and exit status 2."""
    try:
        app()
    except InputError as error:
        print(f"keahole: {error}", file=sys.stderr)
        sys.exit(2)
