"""What joins the plant's units: the bus, its protection and its meters, with a network's losses if there is one."""

from typing import Protocol

from microgrid.balance import Flows, PlantState
from microgrid.signals import Command, Event, Measurement
from microgrid.site import Site
from simulators.plant.faults import Spoiler, carried_out
from simulators.plant.gensets import first_command
from simulators.plant.inputs import Conditions
from simulators.plant.meters import Meters
from simulators.plant.motors import Motors
from simulators.plant.protection import OverloadTrip
from simulators.plant.response import Responses
from simulators.plant.tick import tick_flows


class PowerFlow(Protocol):
    """A network model, asked once a tick."""

    def update(self, time_s: float, flows: Flows) -> tuple[float, dict[str, float]]:
        """Return the losses in kW, and columns to record, for these flows."""

    def drain_events(self) -> list[Event]: ...


class Switchboard:
    """Meters and balances each tick: call `read` with what the units offer, and then `balance` with a command."""

    state: PlantState
    """The plant as the latest tick began, after any trip."""
    flows: Flows
    """That tick's: under the last command once it is read, and under the new one once it is balanced."""
    true_reading: Measurement
    """What the meters would have shown of it with no `signal_fault`."""

    def __init__(self, site: Site, tick_s: float, power_flow: PowerFlow | None = None) -> None:
        self._site, self._tick_s, self._power_flow = site, tick_s, power_flow
        self._meters, self._spoiler = Meters(site), Spoiler(site)
        self._trip = OverloadTrip(site, tick_s)
        self._motors = Motors(site) if site.motors else None
        self._responses = Responses.of(site, tick_s)
        self._command = first_command(site)
        """The last command, as far as the units have followed it."""
        self._network_loss_kw = 0.0
        self._fed_loss_kw = 0.0
        """The part of those losses that the last tick's sources could feed."""
        self.columns: dict[str, float] = {}
        """The power flow's and the motors', for the tick last balanced."""

    def read(self, time_s: float, now: Conditions, offered: PlantState) -> Measurement:
        """Begin a tick, and return what the meters show while the last command still holds."""
        self._time_s, self._faults = time_s, now.wrong_signals
        self.state, self.flows = self._trip.update(offered, self._command, self._fed_loss_kw)
        if self._motors:
            self._motors.begin_tick()
            self._start_motors(self._motors, self._command)
        self.true_reading = self._meters.read(time_s, now, self.state, self.flows)
        return self._spoiler.shown(self.true_reading, self._faults)

    def balance(self, command: Command) -> Flows:
        """Return the tick's mean flows under a command. A network's losses are found on them, and then added."""
        if self._faults:
            command = carried_out(command, self._command, self._faults, self._time_s)
        reached = command
        if self._responses:
            command, reached = self._responses.follow(command)
        starting = command.genset_run and not all(self.flows.gensets_on)
        if starting or command != self._command or self._power_flow:
            self.flows = self._flows_under(command)
        if self._motors:
            self._start_motors(self._motors, command)
        if self._power_flow:
            self._network_loss_kw, self.columns = self._power_flow.update(self._time_s, self.flows)
            self.flows = self._flows_under(command)
        if self._motors:
            self.columns = self.columns | self._motors.columns
        self._command, self._fed_loss_kw = reached, self.flows.loss_kw
        self._trip.settle(self.flows)
        return self.flows

    def drain_events(self) -> list[Event]:
        events = self._power_flow.drain_events() if self._power_flow else []
        if self._motors:
            events, self._motors.events = [*self._motors.events, *events], []
        return events

    def _start_motors(self, motors: Motors, command: Command) -> None:
        if motors.update(self._time_s, self.state, self.flows):
            self.state, self.flows = self._trip.trip(self.state, command)

    def _flows_under(self, command: Command) -> Flows:
        last, loss_kw = self._command, self._network_loss_kw
        return tick_flows(
            self._site, self.state, last=last, command=command, tick_s=self._tick_s, loss_kw=loss_kw
        )
