"""Our forecast, for a controller that is not ours."""

from numbers import Real
from typing import Any

from controller.core import Controller
from controller.planning.problem import whole_steps
from controller.planning.runner import InlineRunner
from controller.settings import ControllerSettings
from keahole.workflows.assemble import build_controller, with_settings
from keahole.workflows.planner_file import open_planner
from microgrid.errors import InputError
from microgrid.signals import Command, Measurement
from scenarios.schema import Scenario
from scenarios.series import SiteSeries

MAX_HOURS = 24 * 14
_MAX_UNSEEN = 10_000


class Forecasts:
    """Forecasts from the readings so far, the days before the start, and any forecast file. Never from the future.

    Readings wait until a forecast is asked for, so that a run which asks for none pays little.
    """

    def __init__(self, scenario: Scenario, series: SiteSeries) -> None:
        forecast = "file" if scenario.controller.forecast == "file" else "persistence"
        self._scenario, self._series = with_settings(scenario, forecast=forecast, method="dp"), series
        self._observer: Controller | None = None
        self._unseen: list[tuple[Measurement, Command]] = []

    def update(self, measurement: Measurement, in_force: Command) -> None:
        """Take a tick's readings, and the command that they were read under."""
        self._unseen.append((measurement, in_force))
        if len(self._unseen) >= _MAX_UNSEEN:
            self._catch_up()

    def predict(self, hours: Any) -> dict[str, list[float]]:
        """The start of each step from now, with its mean demand and the mean power that the renewables will offer."""
        if not (isinstance(hours, Real) and 0 < float(hours) <= MAX_HOURS):
            raise InputError(f"a forecast of {hours!r:.60} hours: ask for over 0, and at most {MAX_HOURS}.")
        observer, step_s = self._catch_up(), self._scenario.time.step_s
        assert observer.estimate is not None
        steps = max(whole_steps(3600 * float(hours), step_s), 1)
        forecast = observer.forecaster.predict(observer.estimate, steps)
        return {
            "time_s": [observer.estimate.time_s + step * step_s for step in range(steps)],
            "load_kw": forecast.load_kw.tolist(),
            "renewable_kw": forecast.renewable_kw.tolist(),
        }

    def _catch_up(self) -> Controller:
        if self._observer is None:
            # It never plans, so it is spared the loading of a planner.
            runner = InlineRunner(open_planner(ControllerSettings(method="load-following")))
            self._observer = build_controller(
                self._scenario, runner=runner, series=self._series, watched=False
            )
        for seen in self._unseen:
            self._observer.observe(*seen)
        self._unseen.clear()
        return self._observer
