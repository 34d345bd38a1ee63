"""The simulated gensets and their tank."""

from collections.abc import Sequence

from microgrid.balance import GensetOffer
from microgrid.signals import Command
from microgrid.site import Site
from microgrid.step import burnt_litres, genset_max_kw
from microgrid.units import Genset
from simulators.plant.inputs import Conditions

_UNAVAILABLE = GensetOffer(available=False, ready=False, max_kw=0.0)


class GensetUnit:
    """One genset's start delay and failures. It obeys a command that breaks a timer."""

    def __init__(self, genset: Genset, tick_s: float) -> None:
        self.genset, self._tick_s = genset, tick_s
        self._on, self._cranked_s = genset.running, 0.0
        self._available, self._locked_out = True, False
        self._offer = GensetOffer(available=True, ready=False, max_kw=genset.rated_kw)

    def offer(self, now: Conditions, fuel_litres: float | None) -> GensetOffer:
        """What it can do in the coming tick, with this much in the tank."""
        start_fails = self.genset.name in now.starts_failing
        wait_s = self.genset.start_delay_seconds - self._cranked_s
        # A failure to start shows only once a start has been tried.
        self._locked_out = start_fails and (self._locked_out or (wait_s < 1e-6 and self._cranked_s > 0))
        self._available = not (
            self.genset.name in now.gensets_tripped or self._locked_out or fuel_litres == 0
        )
        if not self._available:
            return _UNAVAILABLE
        ready = self._on or (wait_s < 1e-6 and not start_fails)
        wait_share = 0.0 if ready or start_fails or wait_s > self._tick_s - 1e-6 else wait_s / self._tick_s
        max_kw = genset_max_kw(self.genset, fuel_litres, self._tick_s / 3600)
        if (True, ready, max_kw, wait_share) != self._offer:
            self._offer = GensetOffer(available=True, ready=ready, max_kw=max_kw, wait_share=wait_share)
        return self._offer

    def settle(self, on: bool, told_to_run: bool) -> None:
        """Account for the tick just ended."""
        self._on = on
        cranking = told_to_run and self._available and not on
        self._cranked_s = self._cranked_s + self._tick_s if cranking else 0.0


class PowerHouse:
    """All the gensets, on one tank."""

    def __init__(self, site: Site, tick_s: float) -> None:
        self._units = [GensetUnit(genset, tick_s) for genset in site.gensets]
        self._hours = tick_s / 3600
        self.fuel_litres, self._capacity_litres = site.tank.litres, site.tank.capacity_litres or 0.0
        self.burnt_litres = [0.0] * len(site.gensets)
        """By each genset, in the tick just ended."""

    def offers(self, now: Conditions) -> list[GensetOffer]:
        """What each genset can do in the coming tick, once any fuel that comes with it is in the tank."""
        if now.refuel_litres and self.fuel_litres is not None:
            self.fuel_litres = min(self.fuel_litres + now.refuel_litres, self._capacity_litres)
        return [unit.offer(now, self.fuel_litres) for unit in self._units]

    def settle(self, on: Sequence[float], kw: Sequence[float], told_to_run: Sequence[bool]) -> None:
        """Account for the tick just ended: each genset's share of it on the bus, mean power and command."""
        self.burnt_litres = []
        for index, unit in enumerate(self._units):
            share, litres = on[index], 0.0
            unit.settle(share > 0, told_to_run[index])
            if share:
                running_kw = kw[index] / share
                litres = burnt_litres(unit.genset, running_kw, self.fuel_litres, share * self._hours)
            self.burnt_litres.append(litres)
            if self.fuel_litres is not None:
                self.fuel_litres -= litres


def first_command(site: Site) -> Command:
    """What is in force before the controller first speaks."""
    return Command.idle(site)._replace(gensets_run=tuple(genset.running for genset in site.gensets))
