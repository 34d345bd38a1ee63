"""Turning an order for one device into its points, and handing the device back."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from hil.config import Assignment
from hil.drivers.alarms import DeviceAlarms
from hil.drivers.ladder import ShedLadder
from hil.drivers.setpoint import Setpoint
from hil.drivers.timing import Timing
from hil.drivers.write_tracker import Settings
from hil.maps.registers import Registers
from hil.maps.schema import Section
from microgrid.site import Site
from microgrid.step import clip


class Order(NamedTuple):
    """One device's part of a command."""

    kw: float | None = None
    """Its setpoint or its limit. None lifts a limit."""
    run: bool = False
    loads_shed: Sequence[float] = ()
    min_input_kw: float | None = None
    """For a battery whose setpoint is its AC input's: the least that it may be told to draw there."""


class Control:
    """The setpoint of a battery or a genset, the limit of a renewable, or the switches of some loads."""

    _registers: Registers
    _section: Section

    def __init__(
        self, assignment: Assignment, site: Site, timing: Timing, alarms: DeviceAlarms, sheds: Sequence[int]
    ) -> None:
        self._assignment, self._site = assignment, site
        self.ladder = ShedLadder(site, sheds)
        self.setpoint = Setpoint(timing, alarms, assignment.device)
        self._own_limit_kw: float | None = None
        """The limit that a renewable had before ours, which ours never exceeds."""
        self._restricting = False
        """Whether the last order was a limit, or had a load off."""

    def attach(self, registers: Registers, section: Section) -> None:
        """Start on a new connection."""
        self._registers, self._section = registers, section
        self.setpoint.attach(registers, section)

    @property
    def rated_kw(self) -> float:
        """What 100% means to the device."""
        return self._registers.number(self._section.rated_kw) or self._assignment.rated_kw

    @property
    def min_limit_kw(self) -> float:
        """The lowest limit that a renewable is given."""
        return self._section.min_setpoint_pct * self.rated_kw / 100

    @property
    def foreign_limit_kw(self) -> float | None:
        """The limit that someone else has in force on a renewable."""
        value = self._registers.number(self._section.setpoint)
        if self._assignment.role != "pv" or value is None or not self.setpoint.set_by_others:
            return None
        return value if self._section.setpoint_kw else value * self.rated_kw / 100

    @property
    def has_to_put_back(self) -> bool:
        """Whether a renewable or a switch needs handing back. Loads that are off stay so until our watchdog ends."""
        if self._assignment.role == "shedding":
            return self.setpoint.changed and not self._restricting
        return self.setpoint.changed or self._restricting

    def carry_out(self, order: Order, time_s: float) -> None:
        """Write whatever the order still needs."""
        role, section = self._assignment.role, self._section
        if role == "shedding":
            self._restricting = any(order.loads_shed[index] for index in self.ladder.order)
            refresh = bool(section.reversion or section.watchdog_seconds or section.setpoint)
            self.setpoint.hold(self._switches(order.loads_shed), time_s, refresh=refresh)
        elif role == "pv":
            self._limit(order.kw, time_s)
        else:
            fallback = self._power(0.0, order.min_input_kw) if role == "battery" else None
            wanted = self._power(order.kw or 0.0, order.min_input_kw)
            self.setpoint.hold(wanted, time_s, fallback, refresh=True)

    def hand_back(self) -> None:
        """Leave the device to its own control, with its settings as they were found."""
        role, section = self._assignment.role, self._section
        if role == "shedding" or self._own_limit_kw is not None:
            self.setpoint.put_back(kept=section.pumps.values())
        else:
            if section.setpoint and not section.release and (role == "battery" or self._restricting):
                for name, value in self._power(0.0 if role == "battery" else self.rated_kw, 0.0).items():
                    self._registers.write(name, value)
            self.setpoint.release(with_setpoint=role == "pv")
        self._own_limit_kw, self._restricting = None, False

    def _limit(self, limit_kw: float | None, time_s: float) -> None:
        self._restricting = limit_kw is not None
        if limit_kw is not None and self._own_limit_kw is None:
            self._own_limit_kw = self.foreign_limit_kw
        if limit_kw is not None:
            limit_kw = max(limit_kw, self.min_limit_kw)
        if limits_kw := [kw for kw in (limit_kw, self._own_limit_kw) if kw is not None]:
            self.setpoint.hold(self._power(min(limits_kw)), time_s, refresh=True)
        elif self._section.enable and not self.setpoint.stays_enabled:
            self.setpoint.lift(time_s)
        else:  # a limit that is not to be disabled is lifted by raising it
            self.setpoint.hold(self._power(self.rated_kw), time_s, refresh=bool(self._section.enable))

    def _power(self, power_kw: float, min_input_kw: float | None = None) -> Settings:
        rated_kw = self.rated_kw
        power_kw = clip(power_kw, -rated_kw if self._assignment.role == "battery" else 0.0, rated_kw)
        power_kw *= -1 if self._assignment.device.invert_setpoint else 1
        value = power_kw if self._section.setpoint_kw or not power_kw else 100 * power_kw / rated_kw
        settings = self._registers.solve(str(self._section.setpoint), value)
        device_map = self._registers.map
        if min_input_kw is not None and (inputs := device_map.ac_inputs(self._section.setpoint_kw)):
            floor = min_input_kw / device_map.derived[str(self._section.setpoint_kw)].scale / len(inputs)
            settings = {name: max(cast(float, settings[name]), floor) for name in inputs}
        return settings

    def _switches(self, loads_shed: Sequence[float]) -> Settings:
        if self._section.setpoint_pct:
            return self._registers.solve(self._section.setpoint_pct, 100 * self.ladder.share(loads_shed))
        pumps, loads = self._section.pumps, self._site.loads
        return {pumps[loads[index].name]: float(not loads_shed[index]) for index in self.ladder.order}
