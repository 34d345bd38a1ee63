"""The `keahole` command."""

import codecs
import gc
import io
import json
import sys
from importlib import import_module
from typing import Annotated

import typer

from keahole.commands.repeats import NotingCommand
from microgrid.errors import InputError

COMMANDS = (
    "run",
    "schedule",
    "compare",
    "test",
    "reproduce",
    "study",
    "emulate",
    "probe",
    "operate",
    "tell",
    "journal",
    "calibrate",
    "inspect",
    "init",
)

_INTERRUPTED = 130  # what typer makes of Ctrl-C
# The imports make a million objects that are never garbage. At Python's own 700, seconds go on looking through them.
_OBJECTS_A_COLLECTION = 100_000

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(import_module("keahole").__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan, simulate and run an islanded PV, battery and diesel microgrid."""


for _name in COMMANDS:
    app.command(_name, cls=NotingCommand)(getattr(import_module(f"keahole.commands.{_name}"), _name))


def _escape(error: UnicodeError) -> tuple[str, int]:
    """Write a letter that the output's code page lacks as an escape, which JSON and TOML read back."""
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


def main() -> None:
    """Run a command, turning bad input into a message and exit status 2."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    codecs.register_error("keahole.escape", _escape)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="keahole.escape")
    try:
        app()
    except InputError as error:
        print(f"keahole: {error}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as done:
        if done.code != _INTERRUPTED:
            raise
        sys.exit("keahole: interrupted.")
