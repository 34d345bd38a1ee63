"""Writes a result folder whole or not at all, and never over anything else."""

import json
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from microgrid.errors import InputError

_OURS = {
    "summary.json",
    "timeseries.csv",
    "events.csv",
    "report.html",
    "outages.csv",
    "comparison.csv",
    "profile.csv",
    "table2.csv",
    "table3.csv",
    "figure8.csv",
}
_LITTER = {".DS_Store", "Thumbs.db"}


def check_folder(folder: Path, own_files: Iterable[str] = ()) -> None:
    """Refuse a place that holds anything but an earlier result, or that cannot be written.

    `own_files` may be replaced as well. No other kind of result may remove them.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file: name a new or empty folder with --out.")
    parent = (
        next(path for path in folder.absolute().parents if path.exists()) if not folder.exists() else folder
    )
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{folder}: cannot write in {parent}: name another folder with --out.")
    names = {path.name for path in folder.iterdir()} - _LITTER if folder.exists() else set()
    foreign = sorted(names - {*_OURS, *own_files} if _is_result(folder) else names)
    if foreign:
        raise InputError(
            f"{folder}: holds {foreign[0]}, which is no part of an earlier result: move it, or name a new "
            "or empty folder with --out."
        )


def write_folder(folder: Path, files: Mapping[str, str], own_folders: Sequence[str] = ()) -> None:
    """Write the files beside the folder, and then put them in its place. Some may lie within `own_folders`."""
    check_folder(folder, [*files, *own_folders])
    folder = folder.resolve()
    # The working folder or a mount point cannot be swapped, so its files are.
    in_place = folder.exists() and (
        folder == Path.cwd() or folder.is_mount() or not os.access(folder.parent, os.W_OK)
    )
    staging = (folder if in_place else folder.parent) / f".{folder.name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        staging.mkdir(parents=True)
        for name in own_folders:
            (staging / name).mkdir()
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            with (staging / name).open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            _swap_files(staging, folder) if in_place else _swap_folders(staging, folder)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the result ({error.strerror}): name another folder with --out."
        ) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap_folders(staging: Path, folder: Path) -> None:
    old = folder.rename(staging.with_suffix(".old")) if folder.exists() else None
    try:
        staging.rename(folder)
    except OSError:
        if old:
            old.rename(folder)
        raise
    if old:
        shutil.rmtree(old)


def _swap_files(staging: Path, folder: Path) -> None:
    for name in _OURS | {path.name for path in staging.iterdir()}:
        if (staging / name).is_dir():
            _swap_folders(staging / name, folder / name)
        elif (staging / name).exists():
            (staging / name).replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def _is_result(folder: Path) -> bool:
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        return "format_version" in summary and "keahole" in summary["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C for a moment. Only the main thread ever gets it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    before = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        raise KeyboardInterrupt
