"""The limits on what passes to and from the utility. No meter of it is read: it is the load less the sources."""

import math

from controller import tuning
from controller.guard.decision import Decision, Range
from controller.rounding import toward_zero
from microgrid.battery import max_charge_kw
from microgrid.signals import Command
from microgrid.site import Site


def import_limit(now: Decision) -> Range | None:
    """It charges only with what the loads leave of `import_limit_kw`. It is not discharged to keep that."""
    site = now.setup.site
    if site.import_limit_kw is None:
        return None
    sun_kw = min(now.estimate.renewable_kw, now.served_kw + _exportable_kw(site) - _metered_battery_kw(now))
    return min(now.served_kw - _importable_kw(site, sun_kw) - sun_kw, 0.0), math.inf


def export_limit(now: Decision) -> Range | None:
    """It exports no more than `export_limit_kw`, and takes any excess of renewables that cannot be limited."""
    setup, soc = now.setup, now.estimate.soc
    if setup.site.export_limit_kw is None:
        return None
    room_kw = max_charge_kw(setup.site.battery.model, soc.high, setup.soc_max, setup.approach_hours)
    return -math.inf, max(now.served_kw + _exportable_kw(setup.site) - now.unlimited_kw, -room_kw)


def exported_surplus(now: Decision) -> float:
    """They give no more than the loads, the battery and `export_limit_kw` take."""
    site, estimate = now.setup.site, now.estimate
    if site.export_limit_kw is None:
        return math.inf
    # A charge is counted on only once it is metered, since the battery may lag or refuse.
    battery_kw = _metered_battery_kw(now)
    if site.battery.takes_setpoint:
        battery_kw = max(battery_kw, 0.0 if estimate.grid_unsure else max(now.asked_kw, now.low_kw))
    return now.served_kw + _exportable_kw(site) - battery_kw


def while_joining(now: Decision, command: Command) -> Command:
    """Return an island's command, changed so that it would keep both limits if the grid were there.

    That is for a grid that is in question, or not yet steady. A genset may give only its minimum load beside it.
    """
    site, battery_kw, gensets_kw = now.setup.site, command.battery_kw, command.gensets_kw
    import_kw = max(_importable_kw(site, 0.0), 0.0)
    over_kw = now.net_kw - battery_kw - min(command.genset_kw, now.min_kw) - import_kw
    under_kw = command.genset_kw + battery_kw - now.net_kw - _exportable_kw(site)
    if over_kw > 0 > battery_kw:
        battery_kw = min(battery_kw + over_kw, 0.0)
        share = min(max(now.net_kw - battery_kw, 0.0) / (command.genset_kw or math.inf), 1.0)
        gensets_kw = tuple(toward_zero(site, share * kw) for kw in gensets_kw)
    elif under_kw > site.resolution_kw:
        # One that forms the bus asks for more than the surplus, so that an import can prove the grid.
        proof_kw = 0.0 if now.online else min(under_kw, import_kw)
        battery_kw = max(battery_kw - under_kw - proof_kw, now.low_kw)
    else:
        return command
    return command._replace(battery_kw=toward_zero(site, battery_kw), gensets_kw=gensets_kw)


def _metered_battery_kw(now: Decision) -> float:
    return (now.estimate.believed and now.estimate.believed.battery_kw) or 0.0


def _importable_kw(site: Site, sun_kw: float) -> float:
    """The import limit, less the losses that it must also feed."""
    if site.import_limit_kw is None:
        return math.inf
    return (1 - tuning.GRID_LOSS_SHARE) * site.import_limit_kw - tuning.GRID_LOSS_SHARE * sun_kw


def _exportable_kw(site: Site) -> float:
    return math.inf if site.export_limit_kw is None else site.export_limit_kw
