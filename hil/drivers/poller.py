"""One device in one role: find it, read it, and turn what is wrong with it into alarms."""

import math
from typing import NamedTuple

from hil.config import METER_ROLES, Assignment
from hil.drivers.alarms import DeviceAlarms
from hil.drivers.engine import Engine, EngineWatch
from hil.drivers.ratings import Rating, read_ratings
from hil.drivers.readings import POWER_FIELDS, Fields, read_fields, reverse_power_kw, steady_power
from hil.drivers.sun import Sun
from hil.drivers.timing import Timing
from hil.maps.checks import COMMAND_KEYS, NO_SETPOINT
from hil.maps.registers import Registers, UnrecognisedError
from hil.maps.schema import Condition, DeviceMap, Section
from hil.modbus.bus import DroppedError, LinkError, ModbusBus, RefusedError
from hil.sunspec.discovery import Discovery
from microgrid.site import Site

BLIND = "its fault points give no value, so a trip would not be seen as one"

_REVERSE_POWER = (
    "it takes {:.3g} kW from the bus. Cut the renewables or stop it. If its panel shows that it gives power, "
    "set invert_power"
)
_UNPOLLED_KEYS = (*Section.STATIC_KEYS, "start", "stop")
_TROUBLES = {LinkError: "offline", RefusedError: "read_refused", UnrecognisedError: "unrecognised"}
# A genset that takes no setpoint can still be started, and is then left to its own load control.
_OUT_OF_HAND = {
    "battery": ("fault", "local_mode", "no_reversion", "read_only", "setting_not_kept"),
    "genset": ("fault", "local_mode", "failed_to_start", "read_only"),
    "starter": ("fault", "local_mode"),
}
# Inverters shut down in the last of the daylight, and wake some time after sunrise.
_TWILIGHT_DEG, _TWILIGHT_SHARE = 6.0, 0.02


class DeviceReading(NamedTuple):
    """A device's last good poll."""

    time_s: float
    fields: Fields


class Poller:
    """Read one device in one role, and never write to it.

    `file_map` is None for a device that describes itself, and `sun` is given for PV.
    """

    device_map: DeviceMap
    section: Section
    registers: Registers

    def __init__(
        self,
        assignment: Assignment,
        bus: ModbusBus,
        site: Site,
        timing: Timing,
        file_map: DeviceMap | None,
        sun: Sun | None,
    ) -> None:
        self.assignment, self.role, self.device = assignment, assignment.role, assignment.device
        self.alarms = DeviceAlarms(assignment.label)
        self.file_map = file_map
        self.reading: DeviceReading | None = None
        self.ratings: list[Rating] = []
        self.engine, self.engine_watch = Engine(), EngineWatch(timing, assignment.rated_kw)
        self.time_s, self.polls = -math.inf, 0
        self.online = self.known = self.local = self.silent = False
        self.asleep = False
        """Whether it is PV that has shut down for want of sun, and so gives 0 kW though it says nothing."""
        self.bus, self._site, self._timing, self._sun = bus, site, timing, sun
        self._discovery = Discovery(bus, assignment, timing.revert_s)
        self._polled: tuple[str, ...] = ()
        self._believed: dict[str, float] = {}
        self._signs_of_life: object = None
        self._changed_s = self._tried_s = self._asked_again_s = -math.inf

    def poll(self, time_s: float) -> None:
        """Read the device, connecting first if need be. A failure becomes an alarm."""
        self.time_s = time_s
        self.alarms.expire(time_s)
        resting = self.asleep and not self.online and time_s - self._tried_s < self._timing.linger_s
        error = None if resting and self._sun and self._sun.elevation_deg(time_s) < 0 else self._try()
        if not self.online:
            self.asleep = self._is_night()
            if self.asleep:
                self.reading = DeviceReading(time_s, {"pv_kw": 0.0})
        for kind, name in _TROUBLES.items():
            text = f"{self.device.endpoint} unit {self.device.unit}: {error}"
            self.alarms.set(name, text if isinstance(error, kind) and not self.asleep else None)

    def close(self) -> None:
        self.bus.close()

    def _attach(self) -> None:
        """Called on each new connection, once the points are known."""

    def _try(self) -> Exception | None:
        self._tried_s = self.time_s
        try:
            try:
                self._poll()
            except DroppedError:
                self.online = False
                self._poll()  # reading again is harmless
        except (LinkError, RefusedError, UnrecognisedError) as error:
            self.online, self.silent = False, isinstance(error, LinkError)
            self.known = self.known and not isinstance(error, UnrecognisedError)
            return error
        self.polls += 1
        self.online, self.known, self.silent = True, True, False
        return None

    def _is_night(self) -> bool:
        if self._sun is None:
            return False
        last_kw = self.reading.fields["pv_kw"] if self.reading else None
        was_dim = last_kw is not None and last_kw <= _TWILIGHT_SHARE * self.assignment.rated_kw
        return self._sun.elevation_deg(self.time_s) < (_TWILIGHT_DEG if was_dim else 0)

    def _connect(self) -> None:
        """Learn the device's points and ratings. After any break the device may have restarted, or be another one."""
        device_map = self.file_map or self._discovery.find()
        section = device_map.section(self.role)
        if self.role == "battery" and not self._site.battery.takes_setpoint:
            section = section.model_copy(update={key: getattr(Section(), key) for key in COMMAND_KEYS})
        self.registers = Registers(self.bus, self.device.unit, device_map)
        if self.role == "starter":
            section = _standing_alone(section, self.registers)
        self.device_map, self.section = device_map, section
        self._polled = tuple(name for key, name in section.references() if key not in _UNPOLLED_KEYS)
        # A relay has nothing else to show that it is there.
        self._polled = self._polled or tuple(step.point for step in section.start)
        self._asked_again_s = self.time_s
        self._believed.clear()
        self._attach()
        self.registers.read(name for key, name in section.references() if key in ("rated_kw", "cannot_start"))
        self.ratings = read_ratings(self.assignment, section, self.registers)
        self.alarms.set("overrated", "; ".join(f"{one.key} is {one}" for one in self.ratings if one.too_high))

    def _poll(self) -> None:
        if not self.online:
            self._connect()
        section, registers = self.section, self.registers
        if self.time_s - self._asked_again_s >= self._timing.linger_s:
            self._asked_again_s = self.time_s
            registers.ask_again()
        registers.read(self._polled)
        for expected in section.expect:
            if not registers.test([expected]):
                readings = ", ".join(
                    f"{test.point} reads {registers.show(test.point)}" for test in expected.tests
                )
                raise UnrecognisedError(f"{readings}. Check unit and map")
        fields = self._read_fields()
        self._read_state()
        if self.role == "genset":
            taken_kw = reverse_power_kw(self.assignment, section, registers)
            self.alarms.set("reverse_power", _REVERSE_POWER.format(taken_kw) if taken_kw else None)
            flow_kw = taken_kw or fields["genset_kw"]  # either way, it shows that the breaker is closed
            self.engine = self.engine_watch.update(registers, section, flow_kw, self.time_s)
            fields["genset_running"] = self.engine.on_bus
        if self.role in _OUT_OF_HAND:
            field = "battery_available" if self.role == "battery" else "genset_available"
            fields[field] = not any(name in self.alarms for name in _OUT_OF_HAND[self.role])
        faulty_sensor = self.role in (*METER_ROLES, "grid") and "fault" in self.alarms
        if self._frozen(fields) or faulty_sensor:
            fields = dict.fromkeys(fields)
        self.reading = DeviceReading(self.time_s, fields)

    def _read_fields(self) -> Fields:
        section, registers = self.section, self.registers
        steady = steady_power(registers, section.power_kw, self._believed)
        fields, complaints = read_fields(self.assignment, section, registers, self._site)
        if not steady:
            fields[POWER_FIELDS[self.role]] = None
            complaints.append(f"{section.power_kw} jumps from one reading to the next")
        self.alarms.set("implausible", "; ".join(complaints))
        blank = self.role == "pv" and registers.number(section.power_kw) is None
        self.asleep = blank and (bool(registers.test(section.asleep)) or self._is_night())
        return fields | {"pv_kw": 0.0} if self.asleep else fields

    def _read_state(self) -> None:
        section, registers = self.section, self.registers
        # A mode that cannot be read is not remote.
        self.local = registers.test(section.local) is not False and not self.asleep
        mode = registers.explain(section.local) or "its mode cannot be read"
        self.alarms.set("local_mode", f"it is not under remote control ({mode})" if self.local else None)
        self.alarms.set("fault", registers.explain(section.fault))
        blind = self.role in _OUT_OF_HAND and registers.is_blind(section.fault)
        self.alarms.set("warning", registers.explain(section.warning) or (BLIND if blind else None))
        if self.role == "battery" and self._site.battery.takes_setpoint:
            self.alarms.set("read_only", None if section.setpoint else f"it {NO_SETPOINT}")
        elif self.role == "genset" and not self.device.starter:
            self.alarms.set("read_only", _why_no_start(section, registers))

    def _frozen(self, fields: Fields) -> bool:
        """Whether data that ought to wander has stood still for too long. That of a unit at rest need not."""
        signs = [self.registers.value(name) for name in self.section.alive]
        at_rest = self.role in POWER_FIELDS and not fields[POWER_FIELDS[self.role]]
        if not signs or signs != self._signs_of_life or at_rest:
            self._signs_of_life, self._changed_s = signs, self.time_s
        frozen = self.time_s - self._changed_s >= self._timing.frozen_s
        self.alarms.set("frozen", "it answers, but its readings have stopped changing" if frozen else None)
        return frozen


def _standing_alone(starter: Section, registers: Registers) -> Section:
    """A starter that expects nothing of other unit ids. It is needed most when an inverter beside it is lost."""
    own = {registers.unit_of(step.point) for step in starter.start}

    def is_own(condition: Condition) -> bool:
        points = registers.map.inputs(*(test.point for test in condition.tests))
        return {registers.unit_of(name) for name in points} <= own

    return starter.model_copy(update={"expect": tuple(filter(is_own, starter.expect))})


def _why_no_start(genset: Section, registers: Registers) -> str | None:
    if not genset.start:
        return "it has no points by which to start it. Give it a starter"
    if readings := registers.explain(genset.cannot_start):
        return (
            f"its controller cannot be started over Modbus ({readings}). Give it a starter. "
            "If a trial shows that it can, set override.cannot_start = []"
        )
    return None
