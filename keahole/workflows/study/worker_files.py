"""The user's files that a controller opens, read for workers that share no disk with us."""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.methods import RULES
from controller.settings import ControllerSettings
from scenarios.schema import Scenario

# A planner may lie in a checkout, beside packages that every worker has already.
_OURS = ("keahole", "scenarios", "simulators", "hil", "controller", "microgrid")


@dataclass(frozen=True)
class WorkerFiles:
    """A planner's source with the modules beside it that it imports, by relative path, and a forecast file."""

    planner: dict[str, bytes]
    forecast: bytes | None


def pack(settings: ControllerSettings) -> WorkerFiles:
    """Read the files as they are now. Later edits do not reach a study that is under way."""
    planner: dict[str, bytes] = {}
    if path := _planner_file(settings):
        _pack_source(path, path.parent, planner)
    reads_forecast = settings.forecast == "file" and settings.method not in RULES
    return WorkerFiles(
        planner, settings.forecast_file.read_bytes() if reads_forecast and settings.forecast_file else None
    )


@contextmanager
def unpacked(scenario: Scenario, worker_files: WorkerFiles) -> Iterator[Scenario]:
    """The scenario, naming files that this machine has."""
    settings = scenario.controller
    changes: dict[str, Any] = {}
    path_before = list(sys.path)
    with TemporaryDirectory(prefix="keahole-") as temporary:
        if path := _planner_file(settings):
            folder = _place(path.parent, worker_files.planner, Path(temporary, "planner"))
            changes["method"] = f"{folder / path.name}:{settings.method.rpartition(':')[2]}"
        if worker_files.forecast is not None and (file := settings.forecast_file):
            files = {file.name: worker_files.forecast}
            changes["forecast_file"] = _place(file.parent, files, Path(temporary, "forecast")) / file.name
        try:
            yield scenario.model_copy(update={"controller": settings.model_copy(update=changes)})
        finally:
            if path:
                sys.path[:] = path_before
                _forget_modules({folder / name for name in worker_files.planner})


def _planner_file(settings: ControllerSettings) -> Path | None:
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
