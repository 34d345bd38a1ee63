"""`keahole init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from microgrid.errors import InputError


def init(file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("scenario.toml")) -> None:
    """Write a commented scenario to start from."""
    try:
        with file.open("x", encoding="utf-8") as scenario:
            scenario.write((files("keahole") / "starter.toml").read_text("utf-8"))
    except FileExistsError:
        raise InputError(
            f"{file} exists already: name another file, as in `keahole init my-site.toml`."
        ) from None
    except OSError as error:
        raise InputError(
            f"{file}: cannot write it ({error.strerror}): name a file in a folder that exists."
        ) from None
    typer.echo(f"Wrote {file}. Edit it, and then: keahole run {file}")
