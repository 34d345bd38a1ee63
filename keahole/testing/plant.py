"""The simulated plant, stepped by the user's own loop."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from keahole._api import Overrides, Result, open_scenario
from keahole.results.expectations import check_expectations
from keahole.results.timeseries import last_row
from keahole.workflows.own_controller.forecasts import Forecasts
from keahole.workflows.own_controller.names import Readings, Setpoints, describe
from keahole.workflows.run import conclude
from microgrid.errors import InputError
from scenarios.inputs import build_inputs, with_event
from scenarios.network import build_power_flow
from scenarios.outside import as_started, open_units
from scenarios.series import open_series
from simulators.loop import SteppedPlant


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
        self._readings, self._stack = Readings(self._given.site), ExitStack()
        self._stepped: SteppedPlant | None = None
        self._is_open = False

    @property
    def site(self) -> dict[str, Any]:
        """`tick_s`, and the keys of the `battery`, the `tank`, and the `gensets`, `renewables` and `loads` by name."""
        return describe(self._given)

    @property
    def done(self) -> bool:
        """Whether the span is over."""
        return self._stepped is not None and self._stepped.record.ticks == self._inputs.ticks

    @property
    def last_row(self) -> dict[str, Any]:
        """The result's row for the tick just run: what truly happened, which the readings may not show."""
        return last_row(self._given.site, self._stepped_once().record, {})

    def reset(self) -> dict[str, Any]:
        """Go to the start of the span, with no event that was injected, and return the first readings."""
        self.close()
        given = self._given
        power_flow = build_power_flow(given.network, given.plant_site, given.time.step_s)
        self._units = self._stack.enter_context(open_units(given, self._series, self._inputs))
        self._scenario, self._is_open = given, True
        self._soc_start = self._units.battery.soc
        self._stepped = SteppedPlant(given.plant_site, self._inputs, power_flow, self._units)
        self._setpoints, self._forecasts = Setpoints(given.plant_site), Forecasts(given, self._series)
        return self._read(self._stepped)

    def step(self, setpoints: Mapping[str, Any]) -> dict[str, Any]:
        """Run one tick, and return the readings as the next begins. A setpoint holds until it is changed.

        Raises:
            InputError: A setpoint has a wrong name or value. The plant has not moved.
        """
        stepped = self._running()
        stepped.advance(self._setpoints.update(setpoints))
        if self._units.recorders:
            self._units.record(stepped.record.ticks - 1, self.last_row)
        readings = self._read(stepped)
        if self.done:
            self.close()
        return readings

    def inject(self, **keys: Any) -> None:
        """Add an event with the keys of an `[[event]]`. Its `after_minutes` count from the next readings."""
        stepped = self._running()
        next_minutes = (stepped.record.ticks + 1) * self._inputs.tick_s / 60
        self._scenario = with_event(self._scenario, keys, next_minutes)
        stepped.inputs = build_inputs(self._scenario, self._series)
        self._units.follow(self._scenario, stepped.inputs)

    def forecast(self, hours: float = 24) -> dict[str, list[float]]:
        """Keahole's own forecast, from the past alone: `time_s`, `load_kw` and `renewable_kw`, a value a step."""
        self._begun()
        return self._forecasts.predict(hours)

    def result(self) -> Result:
        """The result of the ticks so far, as `run` gives it."""
        stepped = self._stepped_once()
        scenario = as_started(self._scenario, self._soc_start)
        extra = {"method": "your own loop", "via": "direct", "alarms": None}
        return Result(conclude(scenario, stepped.inputs, stepped.record, {}, extra, self._units.notes))

    def close(self) -> None:
        """Stop any outside simulators. The end of the span does so too, and so does leaving a `with` block."""
        self._is_open = False
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, stepped: SteppedPlant) -> dict[str, Any]:
        measurement = stepped.read()
        self._forecasts.update(measurement, self._setpoints.command)
        return self._readings(measurement)

    def _begun(self) -> SteppedPlant:
        if self._stepped is None:
            raise InputError("the plant has not begun: call reset first.")
        return self._stepped

    def _stepped_once(self) -> SteppedPlant:
        stepped = self._begun()
        if not stepped.record.ticks:
            raise InputError("the plant has no result yet: call step first.")
        return stepped

    def _running(self) -> SteppedPlant:
        stepped = self._begun()
        if not self._is_open:
            raise InputError("the plant has stopped: call result, or reset to begin again.")
        return stepped
