"""Sites and signals with one genset and one PV array, written by their totals."""

from typing import NamedTuple

from hil.drivers.ladder import ShedLadder
from microgrid.signals import Command, Measurement
from microgrid.site import Site
from microgrid.units import Load, Renewable, Tank

CHANNELS = {
    "pv_kw": ("renewables_kw", 0),
    "genset_kw": ("gensets_kw", 0),
    "genset_running": ("gensets_running", 0),
    "genset_available": ("gensets_available", 0),
}


def pump(name, kw, priority=1):
    return Load(name, priority, constant_kw=kw)


def site_of(battery, genset, pv_kw, pumps=()):
    loads = tuple(pumps) or (Load("load", shed="partly"),)
    tank = Tank(genset.tank_litres, genset.tank_litres)
    return Site(
        battery, (genset,), (Renewable("pv", pv_kw),), loads, tank, frozenset(["load"] if pumps else [])
    )


class Orders(NamedTuple):
    genset_run: bool = False
    genset_kw: float = 0.0
    battery_kw: float = 0.0
    pv_limit_kw: float | None = None
    shed_fraction: float = 0.0

    def on(self, site):
        """As a command, with pumps shed in order until the share is reached."""
        shed = ShedLadder(site, range(len(site.loads))).loads_shed(self.shed_fraction)
        return Command((self.genset_run,), (self.genset_kw,), self.battery_kw, (self.pv_limit_kw,), shed)


def changed(measurement, **totals):
    """A measurement with these totals."""
    return measurement.with_values(
        {CHANNELS.get(name, (name, None)): value for name, value in totals.items()}
    )


def reading(site, time_s=0, **totals):
    """By default a healthy night, with 297 kW on the battery."""
    night = {"load_kw": 297, "pv_kw": 0, "battery_kw": 297, "soc": 0.5, "battery_available": True}
    genset = {"genset_kw": 0, "genset_running": False, "genset_available": True}
    return changed(Measurement.blank(site, time_s), **night | genset | totals)


def demand_kw(site, total_kw):
    """Each load's part of a total."""
    weights = [load.constant_kw or 1 for load in site.loads]
    return [total_kw * weight / sum(weights) for weight in weights]
