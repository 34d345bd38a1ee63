"""Any map as an emulated device.

Its registers come from the very map that the adapter reads, so it shows that a map is whole and can run a plant,
and not that its addresses are the maker's.
"""

import math
from collections.abc import Sequence

from hil.config import Assignment
from hil.drivers.ladder import ShedLadder
from hil.emulator.device import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    EmulatedDevice,
    Quirks,
    RefusalError,
    grid_kw,
    supplied_kw,
)
from hil.emulator.encoder import RegisterEncoder
from hil.emulator.engine import GensetDevice
from hil.maps.checks import step_value
from hil.maps.schema import AS_FOUND, REVERT_SECONDS, DeviceMap, Section, Step
from hil.modbus.points import Value
from microgrid.signals import Measurement
from microgrid.site import Site

_WANDERING = ("Hz", "V", "rpm")


def table_at(table: str, unit_id: int | None) -> str:
    """The name under which a device keeps a table that lies at another unit id."""
    return table if unit_id is None else f"{table} {unit_id}"


def _opposite(flag: bool | None) -> bool | None:
    return None if flag is None else not flag


class OtherUnit(EmulatedDevice):
    """The tables that a device serves under another unit id."""

    functions = (1, 2, 3, 4, 5, 6, 15, 16)

    def __init__(self, owner: EmulatedDevice, unit_id: int) -> None:
        super().__init__(owner.tick_s, {})
        self._owner, self._unit_id = owner, unit_id

    @property
    def pacing_registers(self) -> set[tuple[str, int]]:
        suffix = table_at("", self._unit_id)
        places = self._owner.pacing_registers
        return {(table.removesuffix(suffix), address) for table, address in places if table.endswith(suffix)}

    def serve_read(self, table: str, address: int, count: int) -> list[int]:
        return self._owner.serve_read(table_at(table, self._unit_id), address, count)

    def serve_write(self, table: str, address: int, words: Sequence[int]) -> None:
        self._owner.serve_write(table_at(table, self._unit_id), address, words)


class MappedDevice(EmulatedDevice):
    """Serve any map as a device.

    It has one assignment, or two if it is both a load's switch and its meter. Only the first is commanded.

    A genset's device and its starter are given the `engine` that they show and work.
    """

    functions = OtherUnit.functions

    def __init__(
        self,
        site: Site,
        tick_s: float,
        quirks: Quirks,
        assignments: Sequence[Assignment],
        device_map: DeviceMap,
        sheds: Sequence[int] = (),
        engine: GensetDevice | None = None,
    ) -> None:
        super().__init__(tick_s, quirks)
        self._site, self._assignments, self._engine = site, assignments, engine
        self._assignment, self._section = assignments[0], device_map.section(assignments[0].role)
        self._encoder, self._ladder = RegisterEncoder(device_map), ShedLadder(site, sheds)
        self._states: dict[object, dict[str, Value]] = {}
        self._fed_s = -math.inf
        """When its watchdog was last fed."""
        for point in device_map.points.values():
            for span in point.spans:
                self.store(
                    table_at(point.table, point.unit_id), span.start, [0] * (len(span) + device_map.max_gap)
                )
        self.forget()

    @property
    def takes_setpoint(self) -> bool:
        return self._section.setpoint is not None

    @property
    def setpoint_kw(self) -> float | None:
        value = self._encoder.number(self._section.setpoint)
        if value is None or not self._in_force:
            return None
        power_kw = value if self._section.setpoint_kw else value * self._assignment.rated_kw / 100
        return -power_kw if "inverted_sign" in self.faults else power_kw

    @property
    def pacing_registers(self) -> set[tuple[str, int]]:
        device_map, name = self._encoder.map, self._section.soc_pct or self._section.power_kw
        points = [device_map.points[term] for term in device_map.inputs(*filter(None, [name]))]
        return {(table_at(point.table, point.unit_id), point.address) for point in points}

    @property
    def loads_shed(self) -> Sequence[float]:
        if self._assignment.role != "shedding" or not self._in_force:
            return ()
        if self._section.setpoint_pct:
            # A share that was rounded up to fit the register must not cost another pump.
            step_pct = self._encoder.points[self._encoder.map.outputs(self._section.setpoint_pct)[0]].scale
            share_pct = self._encoder.number(self._section.setpoint_pct) or 0
            return self._ladder.loads_shed(max(share_pct - step_pct * (len(self._ladder.order) > 1), 0) / 100)
        pumps = self._section.pumps
        return [
            float(index in self._ladder.order and not self._encoder.number(pumps[load.name]))
            for index, load in enumerate(self._site.loads)
        ]

    def forget(self) -> None:
        encoder, section = self._encoder, self._section
        encoder.blank()
        for name in section.pumps.values():
            encoder.put(name, 1.0)
        if self._assignment.role == "pv" and section.setpoint:
            encoder.put_reading([section.setpoint], self._assignment.rated_kw if section.setpoint_kw else 100)
        for step in section.enable:
            point = encoder.points[step.point]
            codes = [*map(float, point.enum.values()), 0.0, 1.0]
            encoder.put(step.point, next(code for code in codes if code != step_value(step, point, 0)))
        for step in section.release:
            if step.value != AS_FOUND:
                encoder.put(step.point, step_value(step, encoder.points[step.point], 0))
        self._fed_s = -math.inf
        self._publish()
        if self._engine and section.start:
            self._engine.forget()

    def show(self, plant: Measurement, shown: Measurement) -> None:
        self._encoder.silenced.clear()
        for assignment in self._assignments:
            section = self._encoder.map.section(assignment.role)
            readings, truths = self._seen(assignment, plant, shown)
            known = {"local": self.local, "fault": False, "warning": False, "cannot_start": False}
            known |= {name: truth for name, truth in truths.items() if truth is not None}
            key = assignment.role, *known.items()
            if key not in self._states:
                self._states[key] = self._encoder.states(section, known)
            for name, value in self._states[key].items():
                self._encoder.put(name, value)
            self._wander(section, self._states[key])
            for name, number in {
                "rated_kw": assignment.rated_kw,
                "capacity_kwh": assignment.capacity_kwh,
                **readings,
            }.items():
                points = getattr(section, name)
                self._encoder.put_reading(points if isinstance(points, tuple) else [points], number)
            self._show_ac_input(section, plant, shown.battery_kw)
            for name in (name for name, truth in truths.items() if truth is None):
                self._encoder.silence(getattr(section, name))
        if plant.fuel_litres is None:  # a tank with no gauge is no fault of the panel's
            gauges = filter(None, [self._section.fuel_litres, self._section.fuel_pct])
            self._encoder.silenced.difference_update(self._encoder.map.inputs(*gauges))
        self._publish()
        silenced = [self._encoder.points[name] for name in self._encoder.silenced]
        self.silenced = {(table_at(point.table, point.unit_id), point.address) for point in silenced}

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        encoder, asked = self._encoder, range(address, address + len(words))
        hit = {
            name: point
            for name, point in encoder.points.items()
            if table_at(point.table, point.unit_id) == table
            and point.access != "read"
            and point.address in asked
        }
        if {each for point in hit.values() for each in point.spans[0]} != set(asked):
            raise RefusalError(ILLEGAL_ADDRESS)
        if self.local:
            raise RefusalError(DEVICE_FAILURE)
        for name, point in hit.items():
            encoder.words[name] = words[point.address - address :][: point.size]
        self._publish()
        section = self._section
        fed = [*encoder.map.outputs(section.setpoint)] if section.setpoint else []
        if not hit.keys().isdisjoint([*fed, *section.pumps.values(), section.heartbeat]):
            self._fed_s = self.time_s
        for run, steps, others in ((True, section.start, section.stop), (False, section.stop, section.start)):
            telling = [step for step in steps if step not in others and step.point in hit]
            if self._engine and telling and self._hold(telling[:1]):
                self._engine.tell(run)

    @property
    def _in_force(self) -> bool:
        section = self._section
        timers = [step.point for step in section.reversion if step.value == REVERT_SECONDS]
        patience_s = section.watchdog_seconds or (timers and self._encoder.number(timers[0])) or math.inf
        fed = self._fed_s > -math.inf and self.time_s - self._fed_s <= max(patience_s, self.tick_s)
        return fed and not self.local and self._hold(section.enable)

    def _hold(self, steps: Sequence[Step]) -> bool:
        encoder = self._encoder
        return all(
            encoder.holds(step.point, step_value(step, encoder.points[step.point], 0)) for step in steps
        )

    def _seen(
        self, assignment: Assignment, plant: Measurement, shown: Measurement
    ) -> tuple[dict[str, float | None], dict[str, bool | None]]:
        """The readings and the states of an assignment, by their keys in a map. None is a silent one."""
        unit = assignment.unit
        if assignment.role == "battery":
            readings = {
                "power_kw": shown.battery_kw,
                "soc_pct": None if shown.soc is None else 100 * shown.soc,
                "charge_limit_kw": shown.charge_limit_kw,
                "discharge_limit_kw": shown.discharge_limit_kw,
            }
            forming = not (plant.grid_present or plant.genset_running)
            return readings, {"fault": _opposite(shown.battery_available), "forming": forming}
        if assignment.role == "genset" and (engine := self._engine):
            panel, phase = engine.panel, engine.shown_phase
            readings = {
                "power_kw": panel.power_kw,
                "fuel_litres": panel.fuel_litres,
                "fuel_pct": engine.fuel_pct,
            }
            return readings, {
                "starting": phase == "starting",
                "stopping": phase == "cooling",
                "fault": _opposite(panel.available),
                "running": panel.on_bus,
                # Where the breaker is shown, the engine's speed is a signal apart.
                "at_speed": engine.on_bus if self._section.running else panel.on_bus,
            }
        if assignment.role == "pv":
            return {"power_kw": shown.renewables_kw[unit or 0]}, {"asleep": self.asleep}
        if assignment.role == "meter":
            return {"power_kw": shown.load_kw if unit is None else shown.loads_kw[unit]}, {}
        if assignment.role == "grid_meter":
            return {"power_kw": grid_kw(plant)}, {}
        return {}, {"present": shown.grid_present} if assignment.role == "grid" else {}

    def _show_ac_input(self, section: Section, plant: Measurement, battery_kw: float | None) -> None:
        """Where the setpoint is the AC input's, show what really comes in there, and what then goes out."""
        device_map = self._encoder.map
        power = device_map.derived.get(section.power_kw or "")
        if not (power and device_map.ac_inputs(section.setpoint_kw)) or battery_kw is None:
            return
        inputs = [term for term in power.minus if term not in device_map.inputs(str(section.setpoint_kw))]
        for term in power.minus:
            self._encoder.put(term, supplied_kw(plant) / power.scale / len(inputs) if term in inputs else 0.0)
        for term, part in self._encoder.solve(str(section.power_kw), battery_kw, power.sum).items():
            self._encoder.put(term, part)

    def _wander(self, section: Section, states: dict[str, Value]) -> None:
        """Move live readings by a count or two, since a controller may tell frozen data by that."""
        encoder = self._encoder
        points = [name for name in section.alive if name in encoder.points and name != section.power_kw]
        for name in [name for name in points if encoder.points[name].unit in _WANDERING] or points[:1]:
            usual = states.get(name, encoder.nominal(name))
            if isinstance(usual, float) and (usual or name not in states):
                encoder.put(name, usual + self.ticks % 3 * encoder.points[name].scale)

    def _publish(self) -> None:
        """Copy the points' words to the tables. Those that share a register each bring their own bits."""
        for name, point in self._encoder.points.items():
            table, mask = self.tables[table_at(point.table, point.unit_id)], point.mask or 0xFFFF
            for address, word in zip(
                (n for span in point.spans for n in span), self._encoder.words[name], strict=True
            ):
                table[address] = table[address] & ~mask | word & mask
