"""The other columns of a weather file, such as temperature and wind, on the rows of the one that was read."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from scenarios.profiles.cells.units import Unit
from scenarios.profiles.columns.extract import NoNumbersError, extract
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Floats, Profile, Steps
from scenarios.profiles.reader import FileReading, on_run_clock, read_file
from scenarios.profiles.source import FileSource
from scenarios.profiles.times.timeline import build_timeline
from scenarios.profiles.values.intervals import hold, usual_step_s

_AIR_RANGE_C, _WIND_RANGE_M_S = (-70, 60), (0, 75)
_WIND_UNITS_M_S = {r"km/?h|kph": 1 / 3.6, r"mph|mp/h": 0.44704, r"kn|kts?|knots?": 0.514444}


def read_wind_speed(source: FileSource, table: str, start: datetime) -> Profile:
    """Read a column of wind speed as m/s, with its gaps filled as those of a power would be."""
    reading = read_file(source.model_copy(update={"unit": "kW"}), table=table, quantity="wind", start=start)
    label = " ".join(reading.layout.header.labels(reading.column_index))
    return replace(reading.named_profile, values=reading.profile.values * to_m_s(label))


def to_m_s(label: str) -> float:
    """The factor for the unit that a column's header states."""
    return next(
        (m_s for word, m_s in _WIND_UNITS_M_S.items() if re.search(rf"[\W_]({word})\b", label.lower())), 1.0
    )


class OtherColumns:
    """Reads more of the file behind a `reading`. Each result has a value for each of the reading's own."""

    def __init__(self, reading: FileReading, source: FileSource, start: datetime) -> None:
        self._reading, self._source, self._start = reading, source, start
        self.times_s = Steps(reading.profile.edges_s, reading.profile.values).middles_s
        self.log = FileLog(Path(reading.profile.file), reading.profile.table)

    def irradiance_w_m2(self, index: int) -> Floats:
        """Read more sunlight, with NaN for gaps. A column that states no unit has that of the first."""
        steps, _, stated = self._read(index)
        unit = stated or self._reading.unit
        if not unit.is_irradiance:
            return np.full(len(self.times_s), np.nan)
        per_hour = 3600 / steps.lengths_s if unit.is_energy else 1.0
        values = steps.values * per_hour * unit.factor * self._source.scale
        return np.maximum(Steps(steps.edges_s, values).at(self.times_s), 0)

    def air_c(self, index: int) -> Floats | None:
        """Read the air's temperature, in °C unless the header says °F or K. None if there is no such value."""
        steps, label, _ = self._read(index)
        values = steps.values
        if re.search(r"(°|deg\w*|[(\[_ ])\s*F\b|fahrenheit", label, re.IGNORECASE):
            values = (values - 32) / 1.8
        elif re.search(r"[(\[_ ]K\b|kelvin", label, re.IGNORECASE):
            values = values - 273.15
        return self._joined(Steps(steps.edges_s, values), _AIR_RANGE_C, "°C", index)

    def wind_m_s(self, index: int) -> Floats | None:
        """Read the wind's speed, in m/s unless the header says otherwise. None if there is no such value."""
        steps, label, _ = self._read(index)
        return self._joined(Steps(steps.edges_s, steps.values * to_m_s(label)), _WIND_RANGE_M_S, "m/s", index)

    def _read(self, index: int) -> tuple[Steps, str, Unit | None]:
        """Give a column as it stands on the run's clock, all that its header says, and its unit of power."""
        reading = self._reading
        source = self._source.model_copy(update={"column": index + 1, "block": reading.layout.block})
        quiet = FileLog(self.log.path, self.log.table)  # what there is to say of the file has been said
        try:
            rows = extract(source, quiet)
        except NoNumbersError:
            return Steps(reading.profile.edges_s, np.full(len(self.times_s), np.nan)), "", None
        line = build_timeline(rows, source, source.file_start or self._start, quiet)
        steps = hold(line.times_s, line.values, usual_step_s(line.times_s), line.stamps, quiet)
        label = " ".join(rows.layout.header.labels(index))
        return on_run_clock(steps, line, source, self._start), label, rows.stated_unit

    def _joined(self, steps: Steps, limits: tuple[float, float], unit: str, index: int) -> Floats | None:
        """Join the possible values by straight lines, and say so if many of them are missing."""
        known = (steps.values >= limits[0]) & (steps.values <= limits[1])
        name, share = (
            quoted(self._reading.layout.header.name(index)),
            float(np.average(~known, weights=steps.lengths_s)),
        )
        if share > 0.01:
            fate = "bridged by straight lines" if share <= 0.5 else "so the column is not used"
            self.log.note(
                f"{name} is missing, or outside {limits[0]} to {limits[1]} {unit}, {share:.0%} of the time, {fate}"
            )
        return np.interp(self.times_s, steps.middles_s[known], steps.values[known]) if share <= 0.5 else None
