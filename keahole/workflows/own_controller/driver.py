"""Puts a user's controller where ours would be, alone or under our guard."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from controller.core import Controller
from keahole.workflows.assemble import build_controller, with_settings
from keahole.workflows.own_controller.forecasts import Forecasts
from keahole.workflows.own_controller.hosts import ProcessHost, ThreadHost
from keahole.workflows.own_controller.names import Readings, Setpoints, describe
from microgrid.errors import ControllerError, InputError
from microgrid.signals import Command, Event, Measurement
from scenarios.schema import Scenario
from scenarios.series import SiteSeries

TIMEOUT_S = 10.0


@dataclass(frozen=True)
class OwnController:
    """A user's controller, and how it is to be run.

    Attributes:
        source: The object, or `FILE.py:Class` with the file's whole path.
        guard: Whether its setpoints are only a request to our guard.
        timeout_s: How long it may take over a step.
    """

    source: Any
    guard: bool = False
    timeout_s: float = TIMEOUT_S

    @classmethod
    def if_given(
        cls, source: Any, guard: bool = False, timeout_s: float | None = None, method: object = None
    ) -> "OwnController | None":
        """Check what the user gave. None stands for our own controller."""
        if source is None:
            if guard or timeout_s is not None:
                raise InputError("--guard and --timeout are for a controller of your own: add --controller.")
            return None
        if method is not None:
            raise InputError("give a method for our controller, or a controller of your own, but not both.")
        if timeout_s is not None and not 0 < timeout_s < math.inf:
            raise InputError(f"--timeout {timeout_s:g}: give a number of seconds above 0.")
        if isinstance(source, str | Path):
            file, _, name = str(source).rpartition(":")
            path = Path(file).expanduser().absolute()
            if not (file.endswith(".py") and path.is_file()):
                raise InputError(f"controller: there is no Python file in '{source}': write FILE.py:Class.")
            source = f"{path}:{name}"
        elif isinstance(source, type) or not callable(getattr(source, "step", None)):
            raise InputError(
                f"controller: {source!r:.60} is no controller: pass FILE.py:Class, or an object such as Mine() that "
                "has step(readings)."
            )
        return cls(source, guard, timeout_s or TIMEOUT_S)

    @property
    def file(self) -> Path | None:
        return Path(self.source.rpartition(":")[0]) if isinstance(self.source, str) else None

    @property
    def name(self) -> str:
        """What a result calls it."""
        name = f"{self.file.name}:{self._class}" if self.file else type(self.source).__name__
        return f"{name}, guarded" if self.guard else name

    @property
    def _class(self) -> str:
        return str(self.source).rpartition(":")[2]

    def check(self) -> None:
        """Refuse now, ahead of many runs, a file that does not load or an object that cannot be copied for each."""
        if self.file:
            self.host().close()
            return
        try:
            deepcopy(self.source)
        except Exception as error:
            raise InputError(
                f"controller: each run needs a copy of {self.name}, which cannot be made ({error}): open files and "
                "connections in its start(site), or pass FILE.py:Class."
            ) from error

    def host(self) -> ProcessHost | ThreadHost:
        """Load it, ready to be called."""
        if self.file:
            return ProcessHost(self.file, self._class, self.timeout_s)
        return ThreadHost(self.source, self.timeout_s)


class OwnDriver:
    """Gives each measurement to the user's code as readings, and makes a command of the setpoints that come back.

    Attributes:
        guard: Our controller, which plans and rations nothing, if the user's is to be guarded.
    """

    def __init__(
        self,
        name: str,
        host: ProcessHost | ThreadHost,
        scenario: Scenario,
        series: SiteSeries,
        guard: Controller | None,
    ) -> None:
        self._name, self._host, self._time, self.guard = name, host, scenario.time, guard
        self._readings, self._setpoints = Readings(scenario.site), Setpoints(scenario.plant_site)
        self._in_force = self._setpoints.command
        with self._blamed(None):
            self._forecast_hours = host.call("start", describe(scenario))
        self._forecasts = Forecasts(scenario, series) if self._forecast_hours else None

    def step(self, measurement: Measurement) -> Command:
        readings = self._readings(measurement)
        with self._blamed(measurement.time_s):
            if self._forecasts:
                self._forecasts.update(measurement, self._in_force)
                readings["forecast"] = self._forecasts.predict(self._forecast_hours)
            asked = self._setpoints.update(self._host.call("step", readings))
        self._in_force = self.guard.step(measurement, asked) if self.guard else asked
        return self._in_force

    def drain_events(self) -> list[Event]:
        return self.guard.drain_events() if self.guard else []

    @contextmanager
    def _blamed(self, time_s: float | None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            when = "at its start"
            if time_s is not None:
                clock = datetime.fromtimestamp(time_s, self._time.zone)
                when = f"at minute {round((time_s - self._time.start_s) / 60, 2):g} ({clock:%Y-%m-%d %H:%M})"
            kind = type(error) if isinstance(error, ControllerError) else ControllerError
            raise kind(f"{self._name} failed {when}: {error}") from error.__cause__


@contextmanager
def open_driver(
    own: OwnController, scenario: Scenario, series: SiteSeries, **context: Any
) -> Iterator[OwnDriver]:
    """Start the user's controller, and stop it however the block ends. `context` is that of the guard."""
    guard = None
    if own.guard:
        bare = with_settings(
            scenario, method="load-following", forecast="persistence", protect_hours=0, guard=True
        )
        guard = build_controller(bare, series=series, **context)
    with closing(own.host()) as host:
        yield OwnDriver(own.name, host, scenario, series, guard)
