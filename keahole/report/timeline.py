"""A time series cut down to what a browser draws quickly, with its peaks and gaps kept."""

from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from keahole.results.result import Result
from microgrid.arrays import Floats

MAX_POINTS = 2500
# Nothing lies between an hour and a day: over many months, parts of a day blur into a bar code.
_ROUND_SPANS_S = (1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 86_400)


class TimeAxis:
    """A result's rows, grouped into points if there are too many. A point with no reading is NaN.

    Plotly knows nothing of zones, so the clock keeps the offset of the first row, and never runs backwards.
    """

    def __init__(self, result: Result, max_points: int = MAX_POINTS) -> None:
        self._table = result.timeseries
        times, time = self._table.index, result.scenario.time
        self.row_s: float = time.step_s if result.summary["kind"] == "schedule" else time.tick_seconds
        if len(times) > 1:
            self.row_s = (times[1] - times[0]).total_seconds()
        self.zone = timezone(times[0].utcoffset())
        self.start: pd.Timestamp = times[0].tz_convert(self.zone)
        self.end: pd.Timestamp = self.start + pd.Timedelta(seconds=len(times) * self.row_s)
        least = -(-len(times) // max_points)
        spans = (int(span_s // self.row_s) for span_s in _ROUND_SPANS_S if span_s % self.row_s == 0)
        self.rows_a_point = 1 if least == 1 else next((rows for rows in spans if rows >= least), least)
        self.point_s = self.row_s * self.rows_a_point

    @property
    def thinned(self) -> bool:
        return self.rows_a_point > 1

    def column(self, name: str) -> Floats:
        """Every row of a column, all NaN if it is absent."""
        if name not in self._table:
            return np.full(len(self._table), np.nan)
        return self._table[name].to_numpy(float, na_value=np.nan)

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.column(name)).any())

    def points(self, rows: Floats, how: str = "mean") -> Floats:
        """The `mean`, `min` or `max` of the readings within each point."""
        groups = pd.Series(rows).groupby(np.arange(len(rows)) // self.rows_a_point)
        return np.asarray(groups.agg(how), dtype=float)

    def at_row(self, row: float) -> pd.Timestamp:
        """When a row begins."""
        return self.start + pd.Timedelta(seconds=row * self.row_s)

    def after_hours(self, hours: float) -> pd.Timestamp:
        """The start of the row that is so long after the first."""
        return self.at_row(round(3600 * hours / self.row_s))

    def clock(self, time: pd.Timestamp) -> str:
        """A time as the axis has it."""
        return time.tz_convert(self.zone).tz_localize(None).isoformat(" ")

    def steps(self, points: Floats, **style: Any) -> Any:
        """A trace that holds each value for the length of its point."""
        trace = self._trace(np.append(points, points[-1]), self.start, self.point_s, style)
        return trace.update(line_shape="hv")

    def level(self, rows: Floats, **style: Any) -> Any:
        """A trace of values that stand at the ends of rows. Thinned, it passes through each low and high."""
        if not self.thinned:
            return self._trace(rows, self.start + pd.Timedelta(seconds=self.row_s), self.row_s, style)
        low, high = self.points(rows, "min"), self.points(rows, "max")
        rising = self.points(rows, "first") <= self.points(rows, "last")
        both = np.where(rising, (low, high), (high, low)).T.ravel()
        return self._trace(both, self.start + pd.Timedelta(seconds=self.point_s / 2), self.point_s / 2, style)

    def figure(self, **yaxis: Any) -> Any:
        """An empty figure over the whole span. Fixed margins line its axis up with the others'."""
        xaxis = {
            "type": "date",
            "range": [self.clock(self.start), self.clock(self.end)],
            "hoverformat": "%-d %b %Y, %H:%M" + (":%S" if self.point_s % 60 else ""),
        }
        layout = {"xaxis": xaxis, "yaxis": {"fixedrange": True, **yaxis}, "hovermode": "x unified"}
        return go.Figure(layout={**layout, "showlegend": True})

    def _trace(self, values: Floats, first: pd.Timestamp, step_s: float, style: dict[str, Any]) -> Any:
        return go.Scatter(
            x0=self.clock(first), dx=step_s * 1000, y=values.astype(np.float32), **{"mode": "lines", **style}
        )
