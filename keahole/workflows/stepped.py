"""A run that its caller steps, and may add events to on the way."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from hil.emulator.supervision import Supervision
from keahole.results.result import Result
from keahole.results.timeseries import last_row
from keahole.workflows.run import conclude
from microgrid.errors import InputError
from microgrid.signals import Command, Event
from scenarios.inputs import build_inputs, with_event
from scenarios.network import build_power_flow
from scenarios.outside import as_started, open_units
from scenarios.schema import Scenario
from scenarios.series import SiteSeries
from simulators.loop import SteppedPlant
from simulators.plant.inputs import Inputs


class SteppedRun:
    """One pass over a scenario's span. It always stands at the start of a tick, with that tick's `measurement` read."""

    def __init__(self, scenario: Scenario, series: SiteSeries, inputs: Inputs) -> None:
        self._scenario, self._series = scenario, series
        power_flow = build_power_flow(scenario.network, scenario.plant_site, scenario.time.step_s)
        with ExitStack() as stack:
            self._units = stack.enter_context(open_units(scenario, series, inputs))
            self._soc_start = self._units.battery.soc
            self._plant = SteppedPlant(scenario.plant_site, inputs, power_flow, self._units)
            self._read()
            self._stack = stack.pop_all()
        self.is_open = True

    @property
    def ticks(self) -> int:
        """How many have passed."""
        return self._plant.record.ticks

    @property
    def ticks_left(self) -> int:
        return self._plant.inputs.ticks - self.ticks

    @property
    def last_row(self) -> dict[str, Any]:
        """The result's row for the tick that has just passed."""
        self._check_stepped()
        return last_row(self._scenario.site, self._plant.record, {})

    def advance(self, command: Command, events: Sequence[Event] = ()) -> None:
        """End the tick under a command, and begin the next. After the last, close."""
        self._plant.advance(command, events)
        if self._units.recorders:
            self._units.record(self.ticks - 1, self.last_row)
        self._read()
        if not self.ticks_left:
            self.close()

    def inject(self, keys: Mapping[str, Any]) -> None:
        """Add an event with the keys of an `[[event]]`. Its `after_minutes` count from the next tick."""
        next_minutes = (self.ticks + 1) * self._plant.inputs.tick_s / 60
        self._scenario = with_event(self._scenario, keys, next_minutes)
        self._plant.inputs = build_inputs(self._scenario, self._series)
        self._units.follow(self._scenario, self._plant.inputs)

    def result(self, extra: Mapping[str, Any], supervision: Supervision | None = None) -> Result:
        """The result of the ticks so far. `extra` adds to its summary."""
        self._check_stepped()
        scenario, plant = as_started(self._scenario, self._soc_start), self._plant
        extra = {**extra, "alarms": None}
        return conclude(scenario, plant.inputs, plant.record, {}, extra, self._units.notes, supervision)

    def close(self) -> None:
        """Stop any outside simulators."""
        self.is_open = False
        self._stack.close()

    def _check_stepped(self) -> None:
        if not self.ticks:
            raise InputError("the plant has no result yet: call step or advance first.")

    def _read(self) -> None:
        self.measurement = self._plant.read()
        self.true_reading = self._plant.switchboard.true_reading
