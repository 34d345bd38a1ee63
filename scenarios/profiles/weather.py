"""The other columns of a weather file, such as temperature and wind, on the rows of the one that was read."""

from datetime import datetime

import numpy as np

from scenarios.profiles.cells.quantities import AIR_TEMPERATURE, WIND_SPEED, Quantity
from scenarios.profiles.columns.extract import NoNumbersError
from scenarios.profiles.log import FileLog, quoted
from scenarios.profiles.profile import Floats, Steps
from scenarios.profiles.reader import FileReading, on_run_clock
from scenarios.profiles.tables.variables import find_variable, variable_of
from scenarios.profiles.times.sun import LONGEST_STEP_S
from scenarios.profiles.values.column import read_columns


class WeatherColumns:
    """Reads more of the file behind a `reading` of irradiance. Each result has a value for each of the reading's own.

    Attributes:
        variable: Which light was read, in pvlib's words; nothing if its name does not say, or it is a sum.
        shows_the_day: Whether the rows are short enough to show where the sun is.
    """

    def __init__(self, reading: FileReading, start: datetime) -> None:
        self._reading, self._sun, self._start = reading, reading.columns[0], start
        self._header = self._sun.rows.layout.header
        self.name = quoted(self._sun.rows.name)
        self.variable = variable_of(self._sun.rows.name) if len(reading.columns) == 1 else ""
        self.shows_the_day = reading.step_s <= LONGEST_STEP_S
        self.times_s = Steps(reading.profile.edges_s, reading.profile.values).middles_s
        self.log = FileLog(self._sun.log.path, reading.profile.table)

    def irradiance_w_m2(self, variable: str) -> Floats:
        """Read more sunlight, with NaN where there is none. A column that states no unit has that of the first."""
        index = find_variable(self._header, variable)
        steps = None if index is None else self._read(index, None)
        return np.full(len(self.times_s), np.nan) if steps is None else np.maximum(steps.at(self.times_s), 0)

    def air_c(self, named: str | None) -> Floats | None:
        """Read the air's temperature, from the column that is `named` or seems to hold it. None if there is none."""
        header, log = self._header, self.log
        index = (
            find_variable(header, "temp_air")
            if named is None
            else header.find(named, "air_temperature_c", log)
        )
        air_c = self._joined(index, AIR_TEMPERATURE)
        if index is not None and air_c is not None and named is None and self._reading.stated.format is None:
            name = quoted(header.name(index))
            log.note(f"the air's temperature is from {name}; {log.key('air_temperature_c')} picks another")
        return air_c

    def wind_m_s(self) -> Floats | None:
        """Read the wind's speed. None if there is none."""
        return self._joined(find_variable(self._header, "wind_speed"), WIND_SPEED)

    def _read(self, index: int, quantity: Quantity | None) -> Steps | None:
        """Give a column on the run's clock, or None if it is empty or is not the sunlight that its name suggests."""
        sun = self._sun
        keys = {"column": index + 1, "block": sun.rows.layout.block, "unit": None, "cumulative": False}
        source = sun.source.model_copy(update=keys | ({"scale": 1} if quantity else {}))
        quiet = FileLog(
            sun.log.path, sun.log.table, "weather"
        )  # what there is to say of the file has been said
        try:
            (column,) = read_columns(source, quiet, self._start, quantity, sun.unit.name)
        except NoNumbersError:
            return None
        is_right = quantity or column.unit.is_irradiance
        return on_run_clock(column.steps()[0], column.line, source, self._start) if is_right else None

    def _joined(self, index: int | None, quantity: Quantity) -> Floats | None:
        """Join the possible values by straight lines, and say so if many of them are missing."""
        if index is None:
            return None
        steps = self._read(index, quantity) or Steps(np.array([0.0, 1.0]), np.array([np.nan]))
        low, high = quantity.limits
        known = (steps.values >= low) & (steps.values <= high)
        share = float(np.average(~known, weights=steps.lengths_s))
        if share > 0.01:
            fate = "bridged by straight lines" if share <= 0.5 else "so the column is not used"
            self.log.note(
                f"{quoted(self._header.name(index))} is missing, or outside {low} to {high} {quantity.base}, "
                f"{share:.0%} of the time, {fate}"
            )
        return np.interp(self.times_s, steps.middles_s[known], steps.values[known]) if share <= 0.5 else None
