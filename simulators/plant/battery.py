"""The simulated battery."""

from microgrid.battery import soc_after
from microgrid.step import BatteryState, battery_state, clip
from microgrid.units import Battery
from simulators.plant.inputs import Conditions


class BatteryUnit:
    """The battery and its inverter."""

    def __init__(self, battery: Battery, tick_s: float) -> None:
        self._battery, self._model, self._hours = battery, battery.model, tick_s / 3600
        self.soc = battery.soc_start
        self._healthy = battery_state(self._model, self.soc, self._hours)

    def state(self, now: Conditions) -> BatteryState:
        """What it can do in the coming tick."""
        if now.battery_tripped or not self._battery.rated_kw:
            return BatteryState(soc=self.soc, available=False, max_charge_kw=0.0, max_discharge_kw=0.0)
        if self.soc != self._healthy.soc:
            self._healthy = battery_state(self._model, self.soc, self._hours)
        if self._battery.takes_setpoint:
            return self._healthy
        return self._healthy._replace(own_kw=self._battery.own_kw(self.soc, self._hours))

    def settle(self, power_kw: float) -> None:
        """Account for the tick just ended, in which it gave this power."""
        self.soc = clip(soc_after(self._model, self.soc, power_kw, self._hours), 0.0, 1.0)
