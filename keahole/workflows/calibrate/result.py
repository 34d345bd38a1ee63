"""A finished calibration, and its files."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from keahole.results.result import iso, provenance, summary_json, time_index
from keahole.workflows.calibrate.findings import Finding, in_words
from keahole.workflows.operate import journal_path
from microgrid.columns import SOC
from scenarios.loading import BUILTINS, scenario_data
from scenarios.merging import merge
from scenarios.schema import FORMAT_VERSION as SCENARIO_VERSION
from scenarios.schema import Scenario

FORMAT_VERSION = 1
SCENARIO_FILE = "calibrated.toml"
_HEADING = "# Fitted by `keahole calibrate`. report.html, beside this file, has the intervals and what was not shown.\n"


@dataclass(frozen=True)
class Calibration:
    """What some `data`, between two times, show of a scenario's units."""

    scenario: Scenario
    data: str
    span_s: tuple[float, float]
    findings: list[Finding]
    data_notes: list[str]

    @property
    def notes(self) -> list[str]:
        """What was assumed, passed over or left as it was."""
        notes = list(self.data_notes)
        for finding in self.findings:
            reading = in_words(finding.reading)
            if count := len(finding.jumps_s):
                first = time_index(self.scenario, finding.jumps_s[:1])[0]
                cause = "a reset" if finding.reading == SOC.name else "a refill or a reset"
                notes.append(
                    f"T{reading[1:]} jumps {'once' if count == 1 else f'{count:,} times'}, as at {cause}, first "
                    f"at {first:%Y-%m-%d %H:%M}. No jump counts in the fit."
                )
            notes += (
                finding.notes
                if finding.is_better
                else [
                    f"On held-out days the fit to {reading} is no closer than the file, whose figures stay."
                ]
            )
        return notes

    @property
    def changes(self) -> dict[str, Any]:
        """The tables and keys that take fitted values."""
        tables: dict[str, Any] = {}
        for name, keys in self._keys().items():
            self._table(tables, name).update(keys)
        return tables

    @property
    def fitted(self) -> Scenario:
        """The scenario with those changes."""
        data = scenario_data(self.scenario)
        merge(data, self.changes, SCENARIO_FILE)
        return Scenario.model_validate(data)

    def files(self, source: str, folder: Path) -> dict[str, str]:
        """The text of each file of `folder`, but for the report. `source` is the scenario's file or name."""
        return {
            SCENARIO_FILE: self._scenario_file(source, folder),
            "summary.json": summary_json(self.summary),
        }

    @property
    def summary(self) -> dict[str, Any]:
        """The fields of summary.json."""
        start, end = iso(time_index(self.scenario, self.span_s))
        return {
            "format_version": FORMAT_VERSION,
            "kind": "calibration",
            "name": self.scenario.name,
            "data": self.data,
            "start": start,
            "end": end,
            "changes": self.changes,
            "fits": [
                {
                    "reading": finding.reading,
                    "used": finding.is_better,
                    "file_error": finding.held_out.file_rms,
                    "fit_error": finding.held_out.fit_rms,
                    "jumps": iso(time_index(self.scenario, finding.jumps_s)),
                    "estimates": [estimate._asdict() for estimate in finding.estimates],
                }
                for finding in self.findings
            ],
            "notes": self.notes,
            **provenance(self.scenario),
        }

    def _keys(self) -> dict[str | None, Any]:
        return {name: keys for one in self.findings if one.is_better for name, keys in one.keys.items()}

    def _table(self, tables: dict[str, Any], genset: str | None) -> dict[str, Any]:
        """A unit's table in the form that the scenario has it, made if need be."""
        path = ["battery"] if genset is None else ["genset"] if self.scenario.genset else ["gensets", genset]
        for name in path:
            tables = tables.setdefault(name, {})
        return tables

    def _scenario_file(self, source: str, folder: Path) -> str:
        scenario, plant = self.scenario, self.scenario.plant
        data = {
            "format_version": SCENARIO_VERSION,
            "extends": source if source in BUILTINS else _from(folder, Path(source).expanduser()),
            "name": scenario.name,
            **self.changes,
        }
        # [plant] lists only what differs, so a simulation's truth would otherwise move with the fit.
        for name, keys in self._keys().items():
            if true := plant.battery if name is None else plant.genset or plant.gensets.get(name):
                self._table(data.setdefault("plant", {}), name).update(
                    {key: getattr(true, key) for key in keys}
                )
        # A site's journal lies beside its file, and must not be left behind.
        if source not in BUILTINS and not scenario.operate.journal and "devices" in scenario.model_fields_set:
            data["operate"] = {"journal": _from(folder, journal_path(scenario, source))}
        return _HEADING + _one_point_a_line(tomli_w.dumps(data))


def _from(folder: Path, path: Path) -> str:
    """A path as a file in `folder` names it."""
    # Its last part stays as it is, because what a linked file names is found from beside the link.
    whole = path.absolute().parent.resolve() / path.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()


def _one_point_a_line(toml: str) -> str:
    return re.sub(r"\[\n +(\S+),\n +(\S+),\n +\]", r"[\1, \2]", toml)
