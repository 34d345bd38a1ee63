"""Commands are rounded toward zero to what registers carry, so that a device gets just what a simulator does."""

from collections.abc import Sequence

from controller import tuning
from microgrid.balance import share_limit
from microgrid.fleet import Commitment
from microgrid.site import SOC_RESOLUTION, Site
from microgrid.step import clip
from microgrid.units import Genset


def soc_margin(site: Site, tick_s: float) -> float:
    """How far inside its limits the SOC is kept. A battery that forms the grid takes up all the rounding."""
    creep = 2 * site.resolution_kw * (tick_s / 3600) / site.battery.capacity_kwh
    return max(SOC_RESOLUTION, SOC_RESOLUTION / 2 + creep)


def safe_min_kw(site: Site, genset: Genset) -> float:
    """The least that a genset is asked for. It takes up the rounding of two readings and a setpoint."""
    if not genset.min_kw:
        return 0.0
    return min(genset.min_kw + tuning.ROUNDING_FACTOR * site.resolution_kw, genset.rated_kw)


def toward_zero(site: Site, power_kw: float) -> float:
    """A power at the site's resolution."""
    steps = int(power_kw / site.resolution_kw)
    return steps / site.steps_a_kw if site.steps_a_kw > 1 else steps * site.resolution_kw


def setpoints_kw(site: Site, online: Commitment, total_kw: float) -> tuple[float, ...]:
    """Each genset's share of a total, by rating, rounded so that their sum is out by no more than one would be."""
    rated_kw = site.fleet.together(online).rated_kw
    setpoints, total_kw, exact_kw, given_kw = [], clip(total_kw, 0.0, rated_kw), 0.0, 0.0
    for index, genset in enumerate(site.gensets):
        exact_kw += total_kw * (genset.rated_kw / rated_kw) if online[index] else 0.0
        sum_kw = toward_zero(site, exact_kw)
        setpoints.append(round(sum_kw - given_kw, 6) if given_kw else sum_kw)
        given_kw = sum_kw
    return tuple(setpoints)


def renewable_limits_kw(
    site: Site, limit_kw: float, outputs_kw: Sequence[float], unlimited: Sequence[int] = ()
) -> tuple[float | None, ...]:
    """Each renewable's part of a limit, in whole hundredths of a percent of its rating.

    What those that are `unlimited` give beyond their parts comes off the others'.
    """
    if limit_kw >= site.renewable_rated_kw:
        return (None,) * len(outputs_kw)
    limits_kw: list[float | None] = []
    parts_kw = share_limit(site, limit_kw, outputs_kw)
    if unlimited:
        over_kw = sum(max(outputs_kw[index] - parts_kw[index], 0.0) for index in unlimited)
        others_kw = sum(kw for index, kw in enumerate(parts_kw) if index not in unlimited)
        kept = max(1 - over_kw / others_kw, 0.0) if others_kw else 0.0
        parts_kw = [kw if index in unlimited else kept * kw for index, kw in enumerate(parts_kw)]
    for index, kw in enumerate(parts_kw):
        rated_kw = site.renewables[index].rated_kw
        limits_kw.append(int(1e4 * kw / rated_kw) * rated_kw / 1e4 if kw < rated_kw else None)
    return tuple(limits_kw)
