"""Sharing one unit's command among the devices of its pool."""

from collections.abc import Sequence
from typing import NamedTuple

# An inverter within the first share of its rating of its limit is held by it. One that is not gets the second
# to grow into, which must be more than a limit's coarsest step, a whole percent.
_HELD, _HEADROOM = 0.01, 0.02
# What keeps a battery that is at the end of its range in the sharing, for what the others cannot do.
_MIN_SOC_WEIGHT = 1e-6


def fill(total: float, weights: Sequence[float], caps: Sequence[float]) -> list[float]:
    """Split a total by weight, with none above its cap: what one cannot take goes to the others."""
    parts, weight_left = [0.0] * len(weights), sum(weights)
    for index in sorted(
        (n for n, weight in enumerate(weights) if weight), key=lambda n: caps[n] / weights[n]
    ):
        parts[index] = min(caps[index], total * min(weights[index] / weight_left, 1.0))
        total, weight_left = total - parts[index], max(weight_left - weights[index], 1e-12)
    return parts


class Inverter(NamedTuple):
    """One of a renewable's pool, with the limit that it was last given."""

    rated_kw: float
    kw: float
    limit_kw: float | None


def share_limit(limit_kw: float, inverters: Sequence[Inverter]) -> list[float]:
    """Each inverter's limit: by rating, except that what one is seen not to use goes to the others.

    One that is short of sun is allowed a little more than it gives, so that it shows when it could give more.
    """
    ratings_kw = [one.rated_kw for one in inverters]
    held = [one.limit_kw is not None and one.kw >= one.limit_kw - _HELD * one.rated_kw for one in inverters]
    can_kw = [
        one.rated_kw if is_held else max(one.kw, 0.0) for one, is_held in zip(inverters, held, strict=True)
    ]
    parts_kw = fill(limit_kw, ratings_kw, can_kw)
    spare_kw = [max(rated_kw - kw, 0.0) for rated_kw, kw in zip(ratings_kw, parts_kw, strict=True)]
    room_kw = fill(max(limit_kw - sum(parts_kw), 0.0), spare_kw, spare_kw)
    level = max(kw / rated_kw for kw, rated_kw in zip(parts_kw, ratings_kw, strict=True))
    return [
        max(kw + more_kw, min(kw + _HEADROOM * rated_kw, level * rated_kw))
        for kw, more_kw, rated_kw in zip(parts_kw, room_kw, ratings_kw, strict=True)
    ]


class PooledBattery(NamedTuple):
    """One of the battery's pool, with its present limits as magnitudes."""

    capacity_kwh: float
    soc: float
    charge_limit_kw: float
    discharge_limit_kw: float


def share_power(
    power_kw: float, stores: Sequence[PooledBattery], soc_min: float, soc_max: float
) -> list[float]:
    """Each battery's power, by the energy that it has left to give or room to take: so all reach the end together."""
    if power_kw >= 0:
        left_kwh = [one.capacity_kwh * max(one.soc - soc_min, _MIN_SOC_WEIGHT) for one in stores]
        return fill(power_kw, left_kwh, [one.discharge_limit_kw for one in stores])
    room_kwh = [one.capacity_kwh * max(soc_max - one.soc, _MIN_SOC_WEIGHT) for one in stores]
    return [-kw for kw in fill(-power_kw, room_kwh, [one.charge_limit_kw for one in stores])]
