"""What a load takes from the battery and the tank, step by step.

This is a model of energy, quick enough to run two weeks ahead within a cycle. It knows the curves of the battery and
the genset, and when the genset must run, but not single starts: fuel is burnt just as the battery would run low.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from controller import tuning
from controller.rationing.burn import FleetBurn
from controller.reserve import FirmPower, Margins
from microgrid.arrays import Flags, Floats
from microgrid.battery import drain_kw
from microgrid.fleet import Commitment, Fleet
from microgrid.fuel import litres_per_hour
from microgrid.units import Battery

Output = Literal["best", "load", "full"]
"""How a running genset is loaded: for the least fuel, by the load, or flat out."""

_LEVELS = np.linspace(0.0, 1.0, 9)[:, None]


class Stock(NamedTuple):
    """The energy available: in the battery above `soc_min`, and in the tank above its reserve."""

    stored_kwh: float
    fuel_litres: float


class Draw(NamedTuple):
    """What one load profile takes in each step."""

    drain_kwh: Floats
    """From the battery, with the genset off or, where it must run, at its least."""
    forced_litres: Floats
    """For the genset where it must run."""
    litres_a_kwh: Floats
    """For each kWh of that drain that the genset makes up."""
    output_kw: Floats
    """The genset's output while it does so."""
    min_drain_kwh: Floats
    """With the genset flat out."""
    carried: Flags
    """Where the units have the power for it."""


class Budget:
    """A site's units as they stand, over steps of `hours`. `reserve_kwh` stays in the battery while there is fuel.

    With no `firm` power, the gensets are always those that burn least.
    """

    def __init__(
        self,
        curves: "Curves",
        hours: float,
        *,
        battery_ok: bool,
        reserve_kwh: float,
        margins: Margins,
        firm: FirmPower | None = None,
    ) -> None:
        battery, self._firm = curves.battery, firm
        self._curves, self._genset, self.hours, self._margins = curves, curves.genset, hours, margins
        self._battery_kw = battery.rated_kw if battery_ok else 0.0
        self._charge_kw = min(battery.model.charge_kw, self._battery_kw)
        whole_kwh = battery.capacity_kwh if self._battery_kw else 0.0
        self.capacity_kwh = (battery.soc_max - battery.soc_min) * whole_kwh
        self.emergency_kwh = (battery.soc_min - battery.soc_lowest) * whole_kwh
        self.reserve_kwh = min(reserve_kwh, 0.9 * self.capacity_kwh)

    def draw(self, load_kw: Floats, sun_kw: Floats, output: Output | None, *, saving: bool = True) -> Draw:
        """What a load takes under this sun, in the fuel-saving mode or not. With no `output` there is no genset."""
        genset, battery_kw, hours, net_kw = self._genset, self._battery_kw, self.hours, load_kw - sun_kw

        def drain(power_kw: Floats) -> Floats:
            return np.interp(np.clip(power_kw, -self._charge_kw, battery_kw), *self._curves.drain) * hours

        if output is None:
            alone_kwh, nothing = drain(net_kw), np.zeros(len(net_kw))
            return Draw(
                drain_kwh=alone_kwh,
                forced_litres=nothing,
                litres_a_kwh=nothing + genset.best_rate / genset.fuel_price,
                output_kw=nothing,
                min_drain_kwh=alone_kwh,
                carried=(net_kw <= battery_kw) & (battery_kw > 0),
            )
        cycled_kwh = self.capacity_kwh - self.reserve_kwh
        must_run = (
            self._margins.clouded_kw(net_kw, np.minimum(sun_kw, load_kw))
            >= tuning.POWER_HEADROOM_SHARE * battery_kw
        )
        must_run |= net_kw * genset.min_down_minutes / 60 > cycled_kwh
        must_run |= battery_kw == 0 or genset.must_run
        if self._firm and self._firm.spins and not saving:
            must_run |= self._firm.spinning_kw(load_kw, sun_kw) > battery_kw
        litres = self._litres(load_kw, sun_kw, output, saving=saving)
        charge_kw = min(self._charge_kw, cycled_kwh * 60 / max(genset.min_up_minutes, 1))
        # One that can never stop soon fills the battery, and then runs under its minimum load.
        min_kw = np.minimum(genset.min_kw, load_kw + self._charge_kw * ~must_run)
        low_kw = np.maximum(min_kw, net_kw - tuning.POWER_HEADROOM_SHARE * battery_kw)
        low_kw = np.minimum(low_kw, genset.rated_kw)
        high_kw = np.clip(net_kw + charge_kw, low_kw, genset.rated_kw)
        follow_kw = np.clip(net_kw, low_kw, high_kw)
        tried_kw = {"load": follow_kw[None], "full": high_kw[None]}.get(output)
        if not (battery := self._curves.battery).takes_setpoint:
            tried_kw = np.clip(net_kw + min(battery.charger_kw, battery_kw), low_kw, genset.rated_kw)[None]
        elif tried_kw is None:
            tried_kw = np.vstack([follow_kw, low_kw + _LEVELS * (high_kw - low_kw)])
        drain_kwh, forced_litres = drain(net_kw - low_kw * must_run), litres(low_kw) * must_run
        gains_kwh = drain_kwh - drain(net_kw - tried_kw)
        useful = gains_kwh > 1e-6 * genset.rated_kw * hours
        rates = np.where(
            useful, (litres(tried_kw) - forced_litres) / np.where(useful, gains_kwh, 1.0), np.inf
        )
        best, steps = rates.argmin(axis=0), np.arange(len(net_kw))
        return Draw(
            drain_kwh=drain_kwh,
            forced_litres=forced_litres,
            litres_a_kwh=np.where(
                useful.any(axis=0), rates[best, steps], genset.best_rate / genset.fuel_price
            ),
            output_kw=tried_kw[best, steps],
            min_drain_kwh=drain(net_kw - genset.rated_kw),
            carried=net_kw <= battery_kw + genset.rated_kw,
        )

    def _litres(
        self, load_kw: Floats, sun_kw: Floats, output: Output, *, saving: bool
    ) -> Callable[[Floats], Floats]:
        """What each step burns at an output, on gensets that have the room that the rule and the guard leave."""
        curves, firm, hours = self._curves, self._firm, self.hours
        if firm is None or not curves.fleet_burns:
            return lambda power_kw: np.interp(power_kw, *curves.burn) * hours
        firm = firm.lean() if saving else firm
        if self._margins.unseen_sun_share < 1:  # they are chosen on the sun that is in use
            sun_kw = np.minimum(sun_kw, np.maximum(load_kw - self._genset.min_kw, 0.0) + self._battery_kw)
        firm_kw = firm.kw(load_kw, sun_kw) - self._battery_kw
        if not firm.survive_trip:  # a spare set is room enough
            share = tuning.SAVING_DROP_GENSET_SHARE if output == "best" else tuning.DROP_GENSET_SHARE
            firm_kw = np.maximum(firm_kw, (load_kw - sun_kw) / share)
        burn = curves.fleet_burns[firm.survive_trip]
        rows = burn.rows(firm_kw)
        return lambda power_kw: burn.litres_per_hour(power_kw, rows) * hours


class Curves:
    """The battery's drain and the gensets' burn as points to interpolate.

    Attributes:
        genset: Those that are `available`, as one.
        fleet_burns: If they are several, their burn without a spare set and with one.
    """

    def __init__(self, battery: Battery, fleet: Fleet, available: Commitment) -> None:
        self.battery, self.genset = battery, fleet.envelope(available)
        spares = (False, True) if available.count(True) > 1 else ()
        self.fleet_burns = {spare: FleetBurn(fleet, available, spare) for spare in spares}

    @cached_property
    def drain(self) -> tuple[Floats, Floats]:
        powers_kw = (
            self.battery.rated_kw * np.linspace(-1, 1, 201) ** 3
        )  # closest where the inverter's curve bends
        return powers_kw, np.array([drain_kw(self.battery.model, kw) for kw in powers_kw.tolist()])

    @cached_property
    def burn(self) -> tuple[Floats, Floats]:
        powers_kw = np.linspace(0, self.genset.rated_kw, 101)
        return powers_kw, np.array([litres_per_hour(self.genset.curve, kw) for kw in powers_kw.tolist()])
