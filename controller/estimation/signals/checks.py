"""What cannot be true of a site. Each check takes a complete picture, and says what could explain its failure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller import tuning
from controller.estimation.signals.basis import BATTERY, GRID, LOAD, SOC, Basis
from controller.estimation.signals.completion import fails_to_carry, is_exchanging
from microgrid.signals import Channel, Measurement
from microgrid.site import Site

Explanation = tuple[Channel, ...]
"""Signals whose being wrong would explain something. Several are of one device, whose data may all freeze."""


class Disagreement(NamedTuple):
    """A check that failed."""

    explanations: Sequence[Explanation]
    excess_kw: float = math.inf
    """By how much, if meters that are read a moment apart could be the cause. At 0 it is no one's fault."""


def powers_possible(now: Measurement, basis: Basis) -> Disagreement | None:
    """No load or generator gives a negative power."""
    least_kw = min(now.load_kw, *now.renewables_kw, *now.gensets_kw, *filter(None, now.loads_kw))  # type: ignore[type-var]
    if (least_kw or 0.0) >= -basis.dead_band_kw:
        return None
    floor_kw = -basis.tolerance_kw(*filter(None, (now.load_kw, now.battery_kw, now.genset_kw)), 0.0)
    channels = (LOAD, *_each(now, "renewables_kw"), *_each(now, "gensets_kw"), *_each(now, "loads_kw"))
    negative = [(channel,) for channel in channels if (now.value(channel) or 0.0) < floor_kw]
    # One that was worked out is negative because another is wrong.
    return Disagreement([*negative, *_of_the_balance(basis.site)]) if negative else None


def powers_balance(now: Measurement, basis: Basis) -> Disagreement | None:
    """In an island the sources give what the load takes."""
    if now.grid_present:
        return None
    renewable_kw, genset_kw, battery_kw = now.renewable_kw or 0.0, now.genset_kw or 0.0, now.battery_kw or 0.0
    error_kw = abs(renewable_kw + genset_kw + battery_kw - (now.load_kw or 0.0))
    if error_kw <= basis.dead_band_kw:
        return None
    excess_kw = error_kw - basis.tolerance_kw(now.load_kw or 0.0, renewable_kw, genset_kw, battery_kw)
    if excess_kw <= 0:
        return None
    return Disagreement(_of_the_balance(basis.site), excess_kw)


def _of_the_balance(site: Site) -> list[Explanation]:
    explanations: list[Explanation] = [(LOAD,), (GRID,)]
    explanations += [(("renewables_kw", n),) for n, unit in enumerate(site.renewables) if unit.rated_kw]
    for n in range(len(site.gensets)):
        explanations += (("gensets_kw", n),), (("gensets_kw", n), ("gensets_running", n))
    return [*explanations, (BATTERY,), (BATTERY, SOC)] if site.has_battery else explanations


def feeders_add_up(now: Measurement, basis: Basis) -> Disagreement | None:
    """The loads' own meters show no more than the whole, and one does not move without it."""
    metered = [n for n, kw in enumerate(now.loads_kw) if kw is not None]
    if not metered:
        return None
    load_kw, recent = now.load_kw or 0.0, basis.recent
    rest_kw = load_kw - sum(filter(None, now.loads_kw))
    error_kw = -rest_kw if len(metered) < len(now.loads_kw) else abs(rest_kw)
    if recent.unmetered_kw is not None and recent.load_kw is not None:
        moved_kw = abs(rest_kw - recent.unmetered_kw)
        is_alone = moved_kw > 2 * abs(load_kw - recent.load_kw)
        if is_alone and (
            stated_kw := basis.stated_kw([n for n, kw in enumerate(now.loads_kw) if kw is None])
        ):
            was_as_stated = abs(recent.unmetered_kw - stated_kw) <= basis.tolerance_kw(load_kw)
            error_kw = max(error_kw, min(moved_kw, abs(rest_kw - stated_kw)) if was_as_stated else 0.0)
    excess_kw = error_kw - basis.tolerance_kw(load_kw)
    if excess_kw <= 0:
        return None
    return Disagreement([(LOAD,), *((("loads_kw", n),) for n in metered)], excess_kw)


def gensets_as_they_say(now: Measurement, basis: Basis) -> Disagreement | None:
    """A genset that gives power is on the bus, and one that is on the bus takes load."""
    recent = basis.recent
    for n, running in enumerate(now.gensets_running):
        gives = (now.gensets_kw[n] or 0.0) > basis.idle_kw[n]
        if gives == running:
            continue
        explanations = [(("gensets_running", n),), (("gensets_kw", n),)]
        if gives:
            return Disagreement(explanations)
        if now.grid_present or recent.said_running[n] is None:
            continue
        if not basis.last.gensets_run[n] and recent.commanded:
            is_cooling = now.time_s - recent.told_s[n] < tuning.COOL_DOWN_S
            return Disagreement(explanations, 0.0 if is_cooling else math.inf)
        if fails_to_carry(now, basis, n):
            return Disagreement(explanations)
        if (
            recent.said_running[n] and not recent.running[n] and recent.commanded
        ):  # it said so before, wrongly
            return Disagreement(explanations, 0.0)
    return None


def grid_forms_the_bus(now: Measurement, basis: Basis) -> Disagreement | None:
    """On the grid, no source of the site's leaves its setpoint to carry the load, and the bus is not dark."""
    if not now.grid_present:
        return None
    if basis.has_gone_dark(now):
        return Disagreement([(GRID,), (LOAD,)])
    return (
        Disagreement([(GRID,), (BATTERY,)])
        if basis.former_shows(now) and not is_exchanging(now, basis)
        else None
    )


CHECKS = (powers_possible, powers_balance, feeders_add_up, gensets_as_they_say, grid_forms_the_bus)


def disagreements(now: Measurement, basis: Basis) -> list[Disagreement]:
    """Every check that a complete picture fails."""
    return [found for check in CHECKS if (found := check(now, basis))]


def _each(now: Measurement, field: str) -> list[Channel]:
    return [(field, index) for index in range(len(getattr(now, field)))]
