"""A forecast that some other program keeps up to date in a file."""

import math
import threading
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from controller.forecast.outside import Told
from microgrid.arrays import Floats
from microgrid.errors import InputError
from scenarios.profiles import WEATHER, ForecastColumns, Forecasts, Issued, Profile, read_forecast

# A live run waits this long for the file at its start, and tells of a later look that lasts longer.
_PATIENCE_S = 10.0


class ForecastFile:
    """Columns of power or of weather, any of which may be absent, read again when the file changes.

    `columns` names those that do not have their usual names, and says how they are read.
    A file that stops making sense leaves the last good one in force. If `live`, only a thread beside the
    cycle touches the file, since on a hung mount even asking for its size never returns.
    """

    def __init__(
        self, path: Path, start: datetime, live: bool = False, columns: ForecastColumns | None = None
    ) -> None:
        self._path, self._start, self._live = path, start, live
        self._keys = columns or ForecastColumns()
        self._notes: list[str] = []
        self._troubles: list[str] = []
        self._columns: Forecasts = {}
        self._stamp: object = "unread"
        self._refusal: InputError | None = None
        self._looking: threading.Thread | None = None
        self._overdue_s = math.inf
        self._look(_PATIENCE_S)
        if self._refusal:
            raise self._refusal

    def __call__(self, start_s: float, step_s: float, steps: int, known_s: float | None = None) -> Told:
        if self._looking is None or not self._looking.is_alive():
            self._look(0)
        elif time.monotonic() >= self._overdue_s:
            self._overdue_s = math.inf
            self._troubles.append(f"keeping the last forecast: {self._path} does not answer. Check its mount")
        known_s = start_s if known_s is None else known_s
        means = {
            role: _means(one, role, start_s, step_s, steps, known_s) for role, one in self._columns.items()
        }
        nothing, powers_kw = np.full(steps, np.nan), [means[role] for role in ("pv", "wind") if role in means]
        return Told(
            loads_kw=means.get("load", nothing),
            renewable_kw=np.sum(powers_kw, axis=0) if powers_kw else nothing,
            irradiance_w_m2=means.get("irradiance"),
            wind_speed_m_s=means.get("wind_speed"),
        )

    def drain_troubles(self) -> list[str]:
        troubles, self._troubles = self._troubles, []
        return troubles

    def _changed_at(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    def _look(self, patience_s: float) -> None:
        """Read the file if it has changed. There is one look at a time, so that hung ones do not pile up."""
        if not self._live:
            self._read_if_changed()
            return
        self._overdue_s = time.monotonic() + _PATIENCE_S
        self._looking = threading.Thread(target=self._read_if_changed, name="forecast-file", daemon=True)
        self._looking.start()
        self._looking.join(patience_s)

    def _read_if_changed(self) -> None:
        if (stamp := self._changed_at()) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._columns, notes = read_forecast(self._path, self._keys, self._start)
            self._troubles += [note for note in notes if note not in self._notes]
            self._notes = notes
        except InputError as error:
            self._refusal = error
            self._troubles.append(f"keeping the last forecast: {error}")


def _means(
    column: Profile | Issued, role: str, start_s: float, step_s: float, steps: int, known_s: float
) -> Floats:
    end_s = start_s + step_s * steps
    rows = column.as_of(known_s, start_s - 3600, end_s + 3600) if isinstance(column, Issued) else column
    if rows is None:
        return np.full(steps, np.nan)
    means = rows.means(start_s, step_s, steps, strict=False)
    if role not in WEATHER or np.diff(rows.edges_s).min() <= step_s:
        return means
    # The weather does not move in steps, so longer rows are joined by straight lines.
    middles_s = (rows.edges_s[:-1] + rows.edges_s[1:]) / 2
    joined = np.interp(start_s + step_s * (np.arange(steps) + 0.5), middles_s, rows.values)
    return np.where(np.isnan(joined + means), means, joined)
