"""The simulated plant, stepped by the user's own loop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from keahole._api import Overrides, Result, open_scenario
from keahole.results.expectations import check_expectations
from keahole.workflows.own_controller.forecasts import Forecasts
from keahole.workflows.own_controller.names import Readings, Setpoints, describe
from keahole.workflows.stepped import SteppedRun
from microgrid.errors import InputError
from scenarios.inputs import build_inputs
from scenarios.series import open_series


class Plant:
    """A scenario's plant with no controller: read it, give it setpoints, and take the result.

    Nothing guards it, so bad setpoints can break a limit or black the site out.

    Args:
        scenario: A scenario file, or the name of a built-in.
        overrides: As for `run`.
    """

    def __init__(self, scenario: str | Path = "nelha", *, overrides: Overrides | None = None) -> None:
        self._given = open_scenario(scenario, overrides)
        check_expectations(self._given)
        self._series = open_series(self._given)
        self._inputs = build_inputs(self._given, self._series)
        self._readings = Readings(self._given.site)
        self._run: SteppedRun | None = None

    @property
    def site(self) -> dict[str, Any]:
        """`tick_s`, and the keys of the `battery`, the `tank`, and the `gensets`, `renewables` and `loads` by name."""
        return describe(self._given)

    @property
    def done(self) -> bool:
        """Whether the span is over."""
        return self._run is not None and not self._run.ticks_left

    @property
    def last_row(self) -> dict[str, Any]:
        """The result's row for the tick just run: what truly happened, which the readings may not show."""
        return self._begun().last_row

    def reset(self) -> dict[str, Any]:
        """Go to the start of the span, with no event that was injected, and return the first readings."""
        self.close()
        given = self._given
        self._run = SteppedRun(given, self._series, self._inputs)
        self._setpoints, self._forecasts = Setpoints(given.plant_site), Forecasts(given, self._series)
        return self._read(self._run)

    def step(self, setpoints: Mapping[str, Any]) -> dict[str, Any]:
        """Run one tick, and return the readings as the next begins. A setpoint holds until it is changed.

        Raises:
            InputError: A setpoint has a wrong name or value. The plant has not moved.
        """
        run = self._running()
        run.advance(self._setpoints.update(setpoints))
        return self._read(run)

    def inject(self, **keys: Any) -> None:
        """Add an event with the keys of an `[[event]]`. Its `after_minutes` count from the next readings."""
        self._running().inject(keys)

    def forecast(self, hours: float = 24) -> dict[str, list[float]]:
        """Keahole's own forecast, from the past alone: `time_s`, `load_kw` and `renewable_kw`, a value a step."""
        self._begun()
        return self._forecasts.predict(hours)

    def result(self) -> Result:
        """The result of the ticks so far, as `run` gives it."""
        return Result(self._begun().result({"method": "your own loop", "via": "direct"}))

    def close(self) -> None:
        """Stop any outside simulators. The end of the span does so too, and so does leaving a `with` block."""
        if self._run:
            self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, run: SteppedRun) -> dict[str, Any]:
        self._forecasts.update(run.measurement, self._setpoints.command)
        return self._readings(run.measurement)

    def _begun(self) -> SteppedRun:
        if self._run is None:
            raise InputError("the plant has not begun: call reset first.")
        return self._run

    def _running(self) -> SteppedRun:
        run = self._begun()
        if not run.is_open:
            raise InputError("the plant has stopped: call result, or reset to begin again.")
        return run
