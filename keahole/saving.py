"""Writes a result with its report."""

from pathlib import Path

from scenarios.folder import write_folder
from scenarios.result import Result


def save_result(result: Result, folder: Path, more_files: dict[str, str] | None = None) -> None:
    """Write the folder whole, or not at all."""
    write_folder(folder, {**result.files(), **(more_files or {})})
