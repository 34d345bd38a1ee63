"""What is kept in hand: the margins against a forecast's error, and the power that must be ready."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller import tuning
from controller.settings import ControllerSettings, SpinningReserve
from microgrid.arrays import Floats
from microgrid.site import Site


@dataclass(frozen=True, slots=True)
class Margins:
    """What is allowed for a future that differs from the forecast. The defaults allow nothing."""

    pv_drop: float = 0.0
    """The share of the renewables in use that a cloud may take before a genset can start."""
    rating_share: float = 1.0
    """The share of a unit's rating that is counted on meanwhile."""
    planned_room_factor: float = 1.0
    """Times the room in the battery that a planned run at minimum load needs now."""
    unseen_sun_share: float = 1.0
    """The share of the sun behind a limit that is counted on without a probe."""
    deadband_share: float = 0.0
    """The share of the load by which a need for power must have passed before the genset stops."""

    @classmethod
    def of(cls, site: Site, settings: ControllerSettings, spread: float) -> "Margins":
        """Those for a forecast whose `spread` runs from 0, if it is exact, to 1."""
        spread = spread if settings.guard else 0.0
        while_starting = spread if site.genset.start_delay_seconds else 0.0
        return cls(
            pv_drop=while_starting * settings.pv_drop,
            rating_share=1 - while_starting * (1 - tuning.POWER_HEADROOM_SHARE),
            planned_room_factor=1 + spread * (tuning.MIN_LOAD_ROOM_FACTOR - 1),
            unseen_sun_share=1 - spread,
            deadband_share=spread * tuning.DEADBAND_SHARE,
        )

    def clouded_kw(self, net_kw: Any, used_kw: Any) -> Any:
        """The net load once a cloud has taken its share of the renewables in use, for numbers or arrays."""
        return net_kw + self.pv_drop * used_kw


@dataclass(slots=True)
class Reserve:
    """What is to be kept in hand in one tick."""

    floor: float
    """The SOC that holds the reserve of energy."""
    spinning_kw: float = 0.0
    """The net load with the spinning reserve; 0 if none is asked for."""
    firm_kw: float = 0.0
    """What the chosen gensets and the battery should be rated for."""


class FirmPower:
    """The power that the running gensets and the battery must be rated for. Spilt renewables need no cover."""

    def __init__(self, site: Site, settings: ControllerSettings, margins: Margins) -> None:
        self._battery_kw = site.battery.rated_kw
        self._spinning = settings.spinning_reserve or SpinningReserve()
        self._shares = [getattr(self._spinning, unit.kind, self._spinning.wind) for unit in site.renewables]
        self._margins = margins
        self.spins = bool(self._spinning.load or any(self._shares))
        self.survive_trip = self._spinning.survive_trip and len(site.gensets) > 1
        self.covers_clouds = margins.rating_share < 1

    def lean(self) -> "FirmPower":
        """The same while fuel is short. The spinning reserve and the spare set give way, and the margins stay."""
        lean = copy(self)
        lean._spinning, lean._shares = SpinningReserve(), [0.0] * len(self._shares)
        lean.spins = lean.survive_trip = False
        return lean

    def __repr__(self) -> str:
        return f"FirmPower({vars(self)})"

    def spinning_kw(self, load_kw: Any, renewable_kw: Any, mix_kw: Sequence[Any] | None = None) -> Any:
        """With the spinning reserve, for numbers or arrays. With no `mix_kw`, the least firm renewable is assumed."""
        share = max(self._shares)
        if mix_kw is not None and share > min(self._shares):
            share = sum(one * kw for one, kw in zip(self._shares, mix_kw, strict=True)) / (sum(mix_kw) + 1e-9)
        return load_kw * (1 + self._spinning.load) - renewable_kw + share * np.minimum(renewable_kw, load_kw)

    def kw(self, load_kw: Any, renewable_kw: Any, mix_kw: Sequence[Any] | None = None) -> Any:
        """The same, or enough for a cloud that comes before a genset can start, if that is more."""
        firm_kw, net_kw = self.spinning_kw(load_kw, renewable_kw, mix_kw), load_kw - renewable_kw
        if not self.covers_clouds:
            return firm_kw
        cloud_kw = self._margins.clouded_kw(net_kw, np.minimum(renewable_kw, load_kw))
        return np.maximum(firm_kw, np.maximum(cloud_kw, net_kw / self._margins.rating_share))

    def for_plan(
        self, load_kw: Floats, renewable_kw: Floats, mix_kw: Sequence[Any] | None = None
    ) -> Floats | None:
        """The same for each step, or None where it asks nothing of a plan that serving the load does not."""
        if not (self.spins or self.covers_clouds or self.survive_trip):
            return None
        firm_kw = np.asarray(self.kw(load_kw, renewable_kw, mix_kw))
        return firm_kw if firm_kw.max() > self._battery_kw else None
