"""Writes a result with its report."""

from pathlib import Path

from scenarios.folder import write_folder
from scenarios.result import Result


def save_result(result: Result, folder: Path, more_files: dict[str, str] | None = None) -> None:
    """Write the folder whole, or not at all."""
    from keahole.report.result import result_report  # only a saved result pays for importing plotly

    write_folder(folder, {**result.files(), "report.html": result_report(result), **(more_files or {})})
