"""Writes a result with its report. Plotly is imported only when one is written."""

from pathlib import Path
from typing import TYPE_CHECKING

from keahole.results.folder import write_folder
from keahole.results.result import Result

if TYPE_CHECKING:
    from keahole.results.scorecard import Scorecard
    from keahole.workflows.compare import Comparison


def save_result(result: Result, folder: Path, more_files: dict[str, str] | None = None) -> None:
    """Write the folder whole, or not at all."""
    from keahole.report.result import result_report

    write_folder(folder, {**result.files(), "report.html": result_report(result), **(more_files or {})})


def save_comparison(comparison: "Comparison", folder: Path) -> None:
    """Write the folder whole, or not at all."""
    from keahole.report.comparison import comparison_report

    write_folder(folder, {**comparison.files(), "report.html": comparison_report(comparison)})


def save_scorecard(card: "Scorecard", folder: Path) -> None:
    """Write the folder whole, or not at all."""
    from keahole.report.result import result_report
    from keahole.report.scorecard import reported, scorecard_report

    reports = {
        f"runs/{one.name}/report.html": result_report(one.result) for one in reported(card) if one.result
    }
    write_folder(folder, {**card.files(), **reports, "report.html": scorecard_report(card)}, ["runs"])
