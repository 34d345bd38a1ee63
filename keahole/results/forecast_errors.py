"""How far a run's forecasts missed the true profiles, beside persistence's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.forecast.forecaster import Forecast
from scenarios.series import SiteSeries
from scenarios.span import Time


class MadeForecast(NamedTuple):
    """One that was planned on, and what persistence would have said instead."""

    start_s: float
    used: Forecast
    persistence: Forecast


def forecast_errors(
    made: Sequence[MadeForecast], series: SiteSeries, time: Time
) -> dict[str, dict[str, float]]:
    """For the load and the renewables, the mean absolute error in kW over every step of these forecasts."""
    misses_kw = []
    for start_s, *forecasts in made:
        true_kw = [
            kw.sum(axis=0)
            for kw in series.means(start_s, time.step_s, len(forecasts[0].load_kw), strict=False)
        ]
        misses_kw.append(np.abs([np.subtract((one.load_kw, one.renewable_kw), true_kw) for one in forecasts]))
    used_kw, persistence_kw = np.nanmean(np.concatenate(misses_kw, axis=2), axis=2).tolist()
    return {
        name: {"error_kw": used, "persistence_error_kw": persistence}
        for name, used, persistence in zip(("load", "renewables"), used_kw, persistence_kw, strict=True)
    }
