"""What the devices do with no controller: enough to keep the pumps going, with no thought for fuel."""

import math
from collections.abc import Sequence

from hil.emulator.engine import GensetDevice
from microgrid.balance import share_limit
from microgrid.battery import max_charge_kw
from microgrid.signals import Command, Measurement
from microgrid.site import Site
from microgrid.step import clip

_LOW_MARGIN, _HIGH_MARGIN = 0.05, 0.05
_OVERLOAD = 0.9
_EASING_S = 300


class Automatic:
    """Gensets that start as the load and a low battery call for them, and PV that is curtailed when nothing takes it.

    Neither acts while a controller is in charge, so that a bad controller can still fail. Unless `enabled`, neither
    ever acts.
    """

    def __init__(self, site: Site, tick_s: float, enabled: bool = True) -> None:
        self._site, self._tick_s, self._enabled = site, tick_s, enabled
        self._started_s = [-math.inf] * len(site.gensets)

    def command(
        self,
        plant: Measurement,
        gensets: Sequence[GensetDevice],
        gensets_kw: Sequence[float | None],
        battery_kw: float | None,
        *,
        supervised: bool,
        curtails: bool,
    ) -> Command:
        """Work the remote starts, and fill in each setpoint that no controller holds.

        With `curtails`, the battery limits the renewables even under a controller, which has no other way to.
        """
        site, load_kw = self._site, plant.load_kw or 0.0
        net_kw = load_kw - (plant.renewable_kw or 0.0)
        if self._enabled:
            self._work_remote_starts(plant, net_kw, supervised, gensets)
        running = [one.genset for one in gensets if one.run]
        room_kw = self._room_kw(plant)
        charge_kw = clip(sum(one.best_kw for one in running) - net_kw, 0.0, room_kw)
        charge_kw = charge_kw if self._enabled and running and not plant.grid_present else 0.0
        if running and battery_kw is not None and site.battery.forms_grid != "always":
            room_kw = min(room_kw, -battery_kw)
        # Left to themselves, gensets share the load by rating.
        loading = (
            0 if plant.grid_present else (net_kw + charge_kw) / (sum(one.rated_kw for one in running) or 1)
        )
        command = Command.idle(site)._replace(
            gensets_run=tuple(one.run for one in gensets),
            gensets_kw=tuple(
                clip(loading * unit.rated_kw, unit.min_kw, unit.rated_kw) if kw is None else kw
                for unit, kw in zip(site.gensets, gensets_kw, strict=True)
            ),
            battery_kw=-charge_kw + 0.0 if battery_kw is None else battery_kw,
        )
        left_to_a_controller = (supervised or not self._enabled) and not curtails
        if left_to_a_controller or plant.grid_present or not load_kw:
            return command
        limit_kw = max(load_kw + room_kw - sum(one.genset.min_kw for one in gensets if one.on_bus), 0.0)
        outputs_kw = [kw or 0.0 for kw in plant.renewables_kw]
        return command._replace(renewables_limit_kw=tuple(share_limit(site, limit_kw, outputs_kw)))

    def _room_kw(self, plant: Measurement) -> float:
        if not plant.battery_available or plant.soc is None:
            return 0.0
        battery = self._site.battery
        return max_charge_kw(
            battery.model, plant.soc, battery.soc_max - 0.01, max(_EASING_S, 2 * self._tick_s) / 3600
        )

    def _work_remote_starts(
        self, plant: Measurement, net_kw: float, supervised: bool, gensets: Sequence[GensetDevice]
    ) -> None:
        battery, soc = self._site.battery, plant.soc or 0.0
        waiting_h = (max(one.start_delay_seconds for one in self._site.gensets) + 2 * self._tick_s) / 3600
        low = soc <= battery.soc_min + _LOW_MARGIN + max(net_kw, 0) * waiting_h / battery.capacity_kwh
        strained = not plant.battery_available or net_kw > _OVERLOAD * battery.rated_kw
        needed = (low or strained) and not plant.grid_present
        if needed and not supervised:
            _start_enough(gensets, plant.load_kw or 0.0)
        for index, one in enumerate(gensets):
            if not plant.gensets_running[index]:
                self._started_s[index] = plant.time_s + self._tick_s
            if not needed and (plant.grid_present or soc >= battery.soc_max - _HIGH_MARGIN):
                one.auto_start &= plant.time_s - self._started_s[index] < 60 * one.genset.min_up_minutes


def _start_enough(gensets: Sequence[GensetDevice], load_kw: float) -> None:
    """Start gensets.

    Those that run come first, and then the next in order, until they could carry the load with no sun.
    """
    rated_kw = 0.0
    for one in sorted(gensets, key=lambda one: (not one.available, not one.run)):
        one.auto_start = True
        rated_kw += one.genset.rated_kw
        if load_kw <= _OVERLOAD * rated_kw:
            return
