"""Outside simulators as the plant's own units, so that either engine steps them as it does ours."""

from collections.abc import Callable, Sequence
from statistics import fmean

from microgrid.arrays import Floats
from microgrid.balance import share_out
from microgrid.site import Site
from microgrid.step import BatteryState, clip
from simulators.outside.config import Role
from simulators.outside.entity import Entity
from simulators.plant.battery import BatteryUnit
from simulators.plant.inputs import Conditions
from simulators.plant.units import Profiles

_FAR_TOO_MUCH = 10
"""A power of this many times the rating is in the wrong unit."""
_SOC_OVERSHOOT = 0.1
"""A model with no stops of its own may pass empty or full by this much within a tick."""


class _Mean:
    """A power since a simulator last stepped. It is 0 before the run, and holds until another tick ends."""

    def __init__(self) -> None:
        self._kw, self._ticks_kw = 0.0, list[float]()

    def add(self, kw: float) -> None:
        self._ticks_kw.append(kw)

    def take(self) -> float:
        if self._ticks_kw:
            self._kw, self._ticks_kw = fmean(self._ticks_kw), []
        return self._kw


class OutsideBattery(BatteryUnit):
    """A battery whose SOC is a simulator's. The site's limits hold at that SOC, and the simulator may lower them."""

    def __init__(self, entity: Entity, site: Site, tick_s: float) -> None:
        super().__init__(site.battery, tick_s)
        self._entity, self._power, self._tick, self._tick_s = entity, _Mean(), 0, tick_s
        self._missed_kwh = self._against_kw = 0.0
        self._catch_up()

    def state(self, now: Conditions) -> BatteryState:
        ours, given = super().state(now), self._given
        if not given.get("available", True):
            return BatteryState(soc=self.soc, available=False, max_charge_kw=0.0, max_discharge_kw=0.0)
        return ours._replace(
            max_charge_kw=min(ours.max_charge_kw, given.get("charge_limit_kw", ours.max_charge_kw)),
            max_discharge_kw=min(
                ours.max_discharge_kw, given.get("discharge_limit_kw", ours.max_discharge_kw)
            ),
        )

    def settle(self, power_kw: float) -> None:
        before, self._tick = self.soc, self._tick + 1
        self._power.add(power_kw)
        self._catch_up()
        self._against_kw += power_kw * (self.soc - before)

    @property
    def notes(self) -> list[str]:
        """Where it did not do what the bus was balanced on."""
        key, notes = self._entity.connection.key, []
        if self._missed_kwh:
            notes.append(
                f"{key} missed the power asked of it by {self._missed_kwh:.3g} kWh in all, which the result counts "
                "as delivered: have it give charge_limit_kw and discharge_limit_kw."
            )
        if self._against_kw > 0.01 * self._battery.rated_kw:
            notes.append(
                f"The SOC of {key} rose as it discharged: give its inputs.kw a scale of the other sign."
            )
        return notes

    def _catch_up(self) -> None:
        entity = self._entity
        for at in entity.steps(self._tick, whole_tick=False):
            asked_kw = self._power.take()
            self._given = given = entity.step({"kw": asked_kw})
            if not -_SOC_OVERSHOOT <= given["soc"] <= 1 + _SOC_OVERSHOOT:
                raise entity.unlikely("soc", given["soc"], "a fraction from 0 to 1", "0.01 for percent")
            for name in ("charge_limit_kw", "discharge_limit_kw"):
                if given.get(name, 0.0) < 0:
                    raise entity.unlikely(name, given[name], "0 or more", "-1 for the other sign")
            self.soc, missed_kw = clip(given["soc"], 0.0, 1.0), abs(given.get("kw", asked_kw) - asked_kw)
            if at and missed_kw > 0.01 * self._battery.rated_kw:
                self._missed_kwh += missed_kw * (at - self._stepped_at) * self._hours
            self._stepped_at: float = at
        if entity.table.time_resolution is None and not entity.triggered and entity.due > self._tick + 1:
            raise entity.error(
                f"asked to wait {entity.due - self._tick:g} ticks for its next step",
                f"A battery steps each tick, and one unit of its time is a tick of {self._tick_s:g} s. If it counts "
                f"in seconds, set {entity.connection.key}.time_resolution = 1.",
            )


class OutsideSource:
    """A load's demand or a renewable's offer, for the units of a `role` together."""

    def __init__(self, entity: Entity, role: Role, site: Site) -> None:
        self._entity, self.indices, self.used = entity, role.indices, _Mean()
        self._kw, self._is_cut_off = 0.0, False
        self._ratings_kw = (
            [site.renewables[index].rated_kw for index in role.indices] if role.kind == "renewable" else None
        )
        self._rated_kw = site.rated_kw if self._ratings_kw is None else sum(self._ratings_kw)
        # An inverter draws a little at night.
        self._least_kw = -site.resolution_kw if self._ratings_kw is None else -0.01 * self._rated_kw

    def kw(self, tick: int, profiles_kw: Sequence[float]) -> Sequence[float]:
        """Each unit's mean over a tick. Loads share it as their `profiles_kw` do, and renewables by rating."""
        since, mean_kw = float(tick), 0.0
        for at in self._entity.steps(tick, whole_tick=True):
            mean_kw, since = mean_kw + self._kw * max(at - since, 0.0), max(at, since)
            self._kw = self._checked(self._entity.step({"used_kw": self.used.take()})["kw"])
        weights = self._ratings_kw or [profiles_kw[index] for index in self.indices]
        return share_out(mean_kw + self._kw * (tick + 1 - since), weights)

    @property
    def notes(self) -> list[str]:
        key = self._entity.connection.key
        return [f"What {key} offered above rated_kw, {self._rated_kw:g} kW, is cut off."] * self._is_cut_off

    def _checked(self, kw: float) -> float:
        if not self._least_kw <= kw <= _FAR_TOO_MUCH * self._rated_kw:
            expected = f"in kW and positive, where the rating is {self._rated_kw:g} kW"
            raise self._entity.unlikely("kw", kw, expected, "0.001 for watts, or -1 for the other sign")
        if self._ratings_kw and kw > self._rated_kw:
            self._is_cut_off, kw = True, self._rated_kw
        return max(kw, 0.0)


class OutsideProfiles(Profiles):
    """The loads or the renewables, of which some are outside simulators.

    `kw` is without the scenario's events, which `with_events` lays over each tick once all its powers are known.
    """

    def __init__(
        self,
        kw: Floats,
        sources: Sequence[OutsideSource],
        with_events: Callable[[int, list[float]], list[float]],
    ) -> None:
        super().__init__(kw)
        self._sources, self.with_events = sources, with_events

    def kw(self, tick: int) -> list[float]:
        powers_kw = super().kw(tick)
        for source in self._sources:
            for index, kw in zip(source.indices, source.kw(tick, powers_kw), strict=True):
                powers_kw[index] = kw
        return self.with_events(tick, powers_kw)

    def next_change(self, tick: int) -> int:
        return tick + 1

    def settle(self, used_kw: Sequence[float]) -> None:
        for source in self._sources:
            source.used.add(sum(used_kw[index] for index in source.indices))
