"""One device in one role: command it, and leave it safe. Every method may block on the wire."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from hil.config import Assignment
from hil.drivers.control import Control, Order
from hil.drivers.engine import Engine
from hil.drivers.poller import Poller
from hil.drivers.setpoint import lets_go_by_itself, run_sequence
from hil.drivers.starter import Starter
from hil.drivers.sun import Sun
from hil.drivers.timing import Timing
from hil.maps.schema import DeviceMap
from hil.modbus.bus import LinkError, ModbusBus, RefusedError
from microgrid.site import Site

NOT_LEFT_SAFE = "the fail-safe was not carried out, so it is left to its own timers"
_LOST_ORDERS = ("no_reversion", "write_refused", "write_ignored", "overwritten", "setting_not_kept")


class Driver(Poller):
    """Poll and command one Modbus device in one role.

    Nothing is written to a device whose last poll failed, or that is in local mode.
    """

    def __init__(
        self,
        assignment: Assignment,
        bus: ModbusBus,
        site: Site,
        timing: Timing,
        file_map: DeviceMap | None,
        *,
        sheds: Sequence[int] = (),
        sun: Sun | None = None,
        genset: "Driver | None" = None,
    ) -> None:
        """Make a driver. `sheds` has the loads that it switches. A starter is given its `genset`'s driver."""
        super().__init__(assignment, bus, site, timing, file_map, sun)
        self.sheds, self._genset = sheds, genset or self
        self.control = Control(assignment, site, timing, self.alarms, sheds)
        self._starter: Starter | None = None
        genset_map = self._genset.file_map
        if file_map and genset_map and file_map.section(self.role).start and not self.device.starter:
            delay_s = site.gensets[assignment.unit or 0].start_delay_seconds
            self._starter = Starter(
                timing, self._genset.alarms, delay_s, genset_map.section("genset").unload_seconds
            )
        self._used_poll = 0
        self._safe = False

    @property
    def takes_setpoint(self) -> bool:
        """Whether an order of ours would be written to it."""
        return self.online and not self.local and self.section.setpoint is not None

    @property
    def cannot_be_limited(self) -> bool:
        """Whether a renewable's map or its override shows, before any connection, that it takes no limit."""
        if self.file_map:
            section = self.file_map.section(self.role)
            secure = section.reversion or lets_go_by_itself(self.file_map, section, self.device)
            return section.setpoint is None or bool(
                section.enable and not secure and self.device.require_reversion
            )
        override = self.device.override
        return override.get("setpoint_pct") == "" and not override.get("setpoint_kw")

    @property
    def follows(self) -> bool:
        """Whether its measured power can be held against our orders."""
        return self.takes_setpoint and self.control.setpoint.enabled

    @property
    def obeys(self) -> bool:
        """Whether an order can be counted on: it would be written, and no write has lately come to nothing."""
        return self.takes_setpoint and not any(name in self.alarms for name in _LOST_ORDERS)

    @property
    def ladder_order(self) -> Sequence[int]:
        """The loads that it sheds by one share, first to go first."""
        by_share = self.role == "shedding" and self.file_map and self.file_map.section(self.role).setpoint_pct
        return self.control.ladder.order if by_share else ()

    @property
    def needs_fail_safe(self) -> bool:
        """Whether there is anything to start, to hand back or to put back."""
        if self.role == "battery":
            return self._site.battery.takes_setpoint
        if self.role == "genset":
            return not self.device.starter or self.control.setpoint.changed
        return self.role == "starter" or self.control.has_to_put_back

    def command(self, order: Order) -> None:
        """Carry out an order, once for each good poll."""
        self.engine_watch.told_to_run = order.run
        if not self.online or self._used_poll == self.polls:
            return
        self._used_poll, self._safe = self.polls, False
        self.alarms.set("not_left_safe", None)
        if self.local or self.asleep:
            self.control.setpoint.interrupt()
        elif self.section.setpoint or self.section.pumps:
            if self.role == "battery" and ("fault" in self.alarms or "frozen" in self.alarms):
                order = order._replace(kw=0.0)
            with self._writing():
                self.control.carry_out(order, self.time_s)
        if self._starter and (self.local or self._engine.local):
            self._starter.interrupt()
        elif self._starter:  # trouble with a setpoint must not keep a genset from starting
            steps = self.section.start if order.run else self.section.stop
            with self._writing():
                send = partial(run_sequence, self.registers, steps, self._timing.revert_s)
                self._starter.command(self._engine, order.run, self.time_s, send)

    def fail_safe(self, start_genset: bool) -> None:
        """Start the genset and hand setpoints back. Once done, it is not done again until something changes."""
        self.alarms.set("not_left_safe", NOT_LEFT_SAFE)
        self.bus.wake(self.device.unit)
        self.poll(self.time_s)
        self._safe = self._safe and not (self.local or "fault" in self.alarms)
        if not (self._safe or self.local or self._engine.local) and self.known:
            self._leave_safe(start_genset and self.role in ("genset", "starter") and not self.device.starter)
        if self._safe:
            self.alarms.set("not_left_safe", None)

    @property
    def _engine(self) -> Engine:
        """The genset's state, or a blank one if its controller is silent: a starter goes on working then."""
        return self._genset.engine if self._genset.online else Engine()

    def _attach(self) -> None:
        self.control.attach(self.registers, self.section)
        if self._starter:
            self._starter.attach()
        self._safe = False

    def _leave_safe(self, start: bool) -> None:
        self._used_poll = self.polls
        if self._starter:
            self._starter.interrupt()
        self.bus.wake(self.device.unit)
        can_start = self._starter is not None and "fault" not in self._genset.alarms
        with self._writing():
            if start and can_start:
                run_sequence(self.registers, self.section.start, self._timing.revert_s)
            self.control.hand_back()
            self._safe = can_start or not start

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Turn a failed write into an alarm."""
        try:
            yield
        except LinkError as error:
            self.online = False
            self.alarms.set("write_unanswered", str(error), self.time_s + self._timing.linger_s)
        except (RefusedError, ValueError) as error:
            self.alarms.set("write_refused", str(error), self.time_s + self._timing.linger_s)
