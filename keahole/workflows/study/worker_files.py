"""The user's files that a controller opens, read for workers that share no disk with us."""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.methods import RULES
from controller.settings import ControllerSettings
from keahole.workflows.assemble import with_settings
from keahole.workflows.own_controller.driver import OwnController
from scenarios.schema import Scenario

# A planner may lie in a checkout, beside packages that every worker has already.
_OURS = ("keahole", "scenarios", "simulators", "hil", "controller", "microgrid")


@dataclass(frozen=True)
class WorkerFiles:
    """A planner's source with the modules beside it that it imports, by relative path, and a forecast file.

    If the user has a whole controller, it is `own`, and the source is that one's.
    """

    planner: dict[str, bytes]
    forecast: bytes | None
    own: OwnController | None = None


def pack(settings: ControllerSettings, own: OwnController | None = None) -> WorkerFiles:
    """Read the files as they are now. Later edits do not reach a study that is under way."""
    planner: dict[str, bytes] = {}
    if path := _code_file(settings, own):
        _pack_source(path, path.parent, planner)
    reads_forecast = settings.forecast == "file" and (own or settings.method not in RULES)
    forecast = settings.forecast_file.read_bytes() if reads_forecast and settings.forecast_file else None
    return WorkerFiles(planner, forecast, own)


@contextmanager
def unpacked(
    scenario: Scenario, worker_files: WorkerFiles
) -> Iterator[tuple[Scenario, OwnController | None]]:
    """The scenario and the user's controller, naming files that this machine has."""
    settings, own = scenario.controller, worker_files.own
    changes: dict[str, Any] = {}
    path_before = list(sys.path)
    with TemporaryDirectory(prefix="keahole-") as temporary:
        if path := _code_file(settings, own):
            folder = _place(path.parent, worker_files.planner, Path(temporary, "planner"))
            source = f"{folder / path.name}:{(own.source if own else settings.method).rpartition(':')[2]}"
            if own:
                own = replace(own, source=source)
            else:
                changes["method"] = source
        if worker_files.forecast is not None and (file := settings.forecast_file):
            files = {file.name: worker_files.forecast}
            changes["forecast_file"] = _place(file.parent, files, Path(temporary, "forecast")) / file.name
        try:
            yield with_settings(scenario, **changes), own
        finally:
            if path:
                sys.path[:] = path_before
                _forget_modules({folder / name for name in worker_files.planner})


def _code_file(settings: ControllerSettings, own: OwnController | None) -> Path | None:
    if own:
        return own.file
    return Path(settings.method.rpartition(":")[0]) if ".py:" in settings.method else None


def _pack_source(path: Path, folder: Path, files: dict[str, bytes]) -> None:
    name = path.relative_to(folder).as_posix()
    if name in files or not path.is_file():
        return
    files[name] = path.read_bytes()
    for module in _imported(files[name]):
        _pack_source(folder / f"{module}.py", folder, files)
        if module not in _OURS and (folder / module / "__init__.py").is_file():
            for inner in sorted((folder / module).rglob("*.py")):
                _pack_source(inner, folder, files)


def _imported(source: bytes) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(source))
    except SyntaxError:  # the planner has been seen to load, so it does not use this file
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _place(home: Path, files: dict[str, bytes], spare: Path) -> Path:
    """The files' own folder if it holds these very files, so that a planner finds whatever else lies there."""
    try:
        if all((home / name).read_bytes() == content for name, content in files.items()):
            return home
    except OSError:
        pass
    for name, content in files.items():
        (spare / name).parent.mkdir(parents=True, exist_ok=True)
        (spare / name).write_bytes(content)
    return spare


def _forget_modules(paths: set[Path]) -> None:
    """A worker may outlive this study, and the next must not find its modules."""
    names = set(map(str, paths))
    for name, module in list(sys.modules.items()):
        if getattr(module, "__dict__", {}).get("__file__") in names:
            del sys.modules[name]
