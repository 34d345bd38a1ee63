"""How the simulated plant reaches whatever controls it."""

from typing import Protocol

from hil.emulator.supervision import Supervision
from microgrid.signals import Command, Event, Measurement


class Link(Protocol):
    """The way to a controller. Once a tick, readings go out and a command comes back."""

    @property
    def supervision(self) -> Supervision | None:
        """Who has been in charge, if emulated devices lie between."""

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        """`true` is the measurement with no signal spoiled. It is for emulated devices, and never for a controller."""

    def drain_events(self) -> list[Event]: ...


class Decider(Protocol):
    """A controller: ours, or a user's."""

    def step(self, measurement: Measurement) -> Command: ...

    def drain_events(self) -> list[Event]: ...


class DirectLink:
    """The controller itself, with no wire between."""

    supervision = None

    def __init__(self, controller: Decider) -> None:
        self._controller = controller

    def exchange(self, measurement: Measurement, true: Measurement | None = None) -> Command:
        return self._controller.step(measurement)

    def drain_events(self) -> list[Event]:
        return self._controller.drain_events()
