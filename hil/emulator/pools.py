"""One unit of the plant as several devices: each shows its part, and their commands add up."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

from hil.adapter.sharing import fill
from hil.config import Assignment
from hil.emulator.device import EmulatedDevice
from microgrid.columns import reading_channels
from microgrid.signals import Channel, Measurement
from microgrid.site import Site
from microgrid.step import clip


class EmulatedPool:
    """Devices that share a load by rating. A pool of one shows the plant as it is, and a pool may be empty."""

    def __init__(
        self, site: Site, assignments: Sequence[Assignment], devices: Sequence[EmulatedDevice]
    ) -> None:
        self.devices, self._site, self._unit = devices, site, (assignments[0].unit or 0) if assignments else 0
        self._ratings_kw = [assignment.rated_kw for assignment in assignments]
        self._shares = [kw / (sum(self._ratings_kw) or 1) for kw in self._ratings_kw]

    def views(self, plant: Measurement, shown: Measurement) -> list[tuple[Measurement, Measurement]]:
        """For each device, its part of the plant, and what it shows of that. A wrong signal is wrong on them all."""
        if len(self.devices) <= 1:
            return [(plant, shown)] * len(self.devices)
        parts = self._split(plant)
        changes: list[dict[Channel, Any]] = [{} for _ in parts]
        for channel in reading_channels(self._site).values() if shown != plant else ():
            if (value := shown.value(channel)) != plant.value(channel):
                is_shared = value is not None and channel[0].endswith("_kw")
                values = (
                    self._rounded([value * n for n in self._shares]) if is_shared else [value] * len(parts)
                )
                for change, its_value in zip(changes, values, strict=True):
                    change[channel] = its_value
        return [(part, part.with_values(change)) for part, change in zip(parts, changes, strict=True)]

    def _split(self, plant: Measurement) -> list[Measurement]:
        return [
            plant._replace(load_kw=kw)
            for kw in self._rounded([(plant.load_kw or 0) * n for n in self._shares])
        ]

    def _rounded(self, parts_kw: Sequence[float]) -> list[float]:
        """Round the parts to what a register resolves, so that they still add up."""
        step_kw = self._site.resolution_kw
        totals = [round(kw / step_kw) for kw in accumulate(parts_kw, initial=0.0)]
        return [(after - before) * step_kw for before, after in pairwise(totals)]


class RenewablePool(EmulatedPool):
    """Split a renewable among its inverters.

    The plant knows only the whole array's weather, so what one inverter may not give, another does.
    """

    @property
    def limit_kw(self) -> float | None:
        return None if all(device.setpoint_kw is None for device in self.devices) else sum(self._caps_kw)

    @property
    def _caps_kw(self) -> list[float]:
        limits_kw = (device.setpoint_kw for device in self.devices)
        return [
            rated_kw if kw is None else kw for kw, rated_kw in zip(limits_kw, self._ratings_kw, strict=True)
        ]

    def views(self, plant: Measurement, shown: Measurement) -> list[tuple[Measurement, Measurement]]:
        # No power under a limit of zero says nothing of the weather.
        if plant.renewables_kw[self._unit] or self.limit_kw != 0:
            for device in self.devices:
                device.asleep = plant.renewables_kw[self._unit] == 0
        return super().views(plant, shown)

    def _split(self, plant: Measurement) -> list[Measurement]:
        total_kw = plant.renewables_kw[self._unit] or 0
        parts_kw = fill(total_kw, self._ratings_kw, self._caps_kw)
        over_kw = total_kw - sum(parts_kw)  # a limit that has just been cut is not yet in the plant's power
        parts_kw = [kw + over_kw * share for kw, share in zip(parts_kw, self._shares, strict=True)]
        return [plant.with_values({("renewables_kw", self._unit): kw}) for kw in self._rounded(parts_kw)]


class BatteryPool(EmulatedPool):
    """Split the battery among its devices.

    The plant has one store. Each device's SOC departs from that by what it has given beyond its part.
    """

    def __init__(
        self, site: Site, tick_s: float, assignments: Sequence[Assignment], devices: Sequence[EmulatedDevice]
    ) -> None:
        super().__init__(site, assignments, devices)
        self._hours, self._capacities_kwh = (
            tick_s / 3600,
            [assignment.capacity_kwh for assignment in assignments],
        )
        self.soc_offsets = [0.0] * len(devices)

    @property
    def setpoint_kw(self) -> float | None:
        setpoints_kw = [kw for device in self.devices if (kw := device.setpoint_kw) is not None]
        return sum(setpoints_kw) if setpoints_kw else None

    def _split(self, plant: Measurement) -> list[Measurement]:
        total_kw, whole_kwh = plant.battery_kw or 0.0, sum(self._capacities_kwh)
        follows = plant.grid_present or (plant.genset_running and self._site.battery.forms_grid != "always")
        set_kw = [(device.setpoint_kw or 0.0) if follows else 0.0 for device in self.devices]
        parts_kw = self._rounded(
            [kw + (total_kw - sum(set_kw)) * n for kw, n in zip(set_kw, self._shares, strict=True)]
        )
        views = []
        for index, (power_kw, share) in enumerate(zip(parts_kw, self._shares, strict=True)):
            self.soc_offsets[index] -= (
                power_kw / self._capacities_kwh[index] - total_kw / whole_kwh
            ) * self._hours
            views.append(
                plant._replace(
                    battery_kw=power_kw,
                    soc=None if plant.soc is None else clip(plant.soc + self.soc_offsets[index], 0, 1),
                    charge_limit_kw=plant.charge_limit_kw and plant.charge_limit_kw * share,
                    discharge_limit_kw=plant.discharge_limit_kw and plant.discharge_limit_kw * share,
                )
            )
        return views
