"""The process that holds a controller from a user's file. It loads as little as it can, so that it starts quickly."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from microgrid.user_code import import_file, no_class, place_in


def call(controller: Any, method: str, argument: Any) -> Any:
    """Call `step`, or else the optional `start`, whose answer is the hours of forecast that the controller wants."""
    if method == "step":
        return controller.step(argument)
    if callable(getattr(controller, "start", None)):
        controller.start(argument)
    return getattr(controller, "forecast_hours", None)


def describe_error(path: Path, error: BaseException) -> str:
    """The place in the user's file, and what was raised there."""
    return f"{place_in(path, error)}: {type(error).__name__}: {error}".rstrip(":. ")


def serve(handle: int, path: Path, name: str) -> None:
    """Make the controller, and then answer each call with what went wrong, or else with None and its value."""
    sys.stderr = sys.stdout  # the real one is kept for the last words of a crash
    with Connection(handle) as pipe, suppress(EOFError, ConnectionError):
        problem, controller = _attempt(path, _make, path, name)
        pipe.send((problem, None))
        while not problem:
            problem, answer = _attempt(path, call, controller, *pipe.recv())
            pipe.send((problem, _plain(answer)))


class _UnfitError(Exception):
    """The file loads, but holds no such controller."""


def _make(path: Path, name: str) -> Any:
    module = import_file(path)
    if not hasattr(module, name):
        raise _UnfitError(no_class(module, name).rstrip("."))
    controller = getattr(module, name)()
    if not callable(getattr(controller, "step", None)):
        raise _UnfitError(f"give {name} a method step(self, readings) that returns a dict of setpoints")
    return controller


def _attempt(path: Path, function: Callable[..., Any], *arguments: Any) -> tuple[str | None, Any]:
    try:
        return None, function(*arguments)
    except _UnfitError as error:
        return f"{path}: {error}", None
    except BaseException as error:
        return describe_error(path, error), None
    finally:
        sys.stdout.flush()


def _plain(value: Any) -> Any:
    """The same in built-in types, since the other process cannot load the user's own."""
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items()}
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    kind = next((kind for kind in (bool, int, float) if isinstance(value, kind)), None)
    return kind(value) if kind else None if value is None else str(value)
