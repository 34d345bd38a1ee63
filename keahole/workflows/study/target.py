"""A study's target, such as 72 hours in nine outages of ten, and the smallest variants that meet it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from microgrid.errors import InputError

DEFAULT_SHARE = 0.9
# The keys of which more is more to buy. Any other swept key is a free choice.
_SIZE = re.compile(r"(?!loads?\.|controller\.).*\.(capacity_\w+|rated_\w+|(tank_)?litres|scale)")

_Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Target:
    """The critical load is to be served for `hours` in this `share` of the outages."""

    hours: float
    share: float

    @classmethod
    def if_given(cls, hours: float | None, share: float | None, outage_hours: float) -> Self | None:
        """Check the two flags, and give their target if there is one."""
        if hours is None:
            if share is not None:
                raise InputError(
                    "--target-share: say how long those outages must be survived, with --target-hours."
                )
            return None
        if not 0 < hours <= outage_hours:
            raise InputError(
                f"--target-hours {hours:g}: give more than 0, and at most --outage-hours ({outage_hours:g})."
            )
        if share is not None and not 0 < share <= 1:
            raise InputError(f"--target-share {share:g}: give a share above 0, and up to 1 (not percent).")
        return cls(hours, DEFAULT_SHARE if share is None else share)

    def answer(self, variants: Sequence[_Summary]) -> dict[str, Any]:
        """Name the smallest variants whose share meets the target, and the smallest whose whole interval does."""
        known = [one for one in variants if one["target_share"]]
        known.sort(key=lambda one: -one["target_share"]["mean"])

        def meeting(figure: str) -> list[str]:
            met = [one for one in known if (one["target_share"][figure] or 0) >= self.share]
            return [one["variant"] for one in smallest(met)]

        return {
            "hours": self.hours,
            "share": self.share,
            "smallest": meeting("mean"),
            "smallest_sure": meeting("low"),
        }


def sizes(variant: _Summary) -> list[float]:
    """Give a variant's swept values that are sizes of equipment."""
    return [
        value
        for key, value in variant["values"].items()
        if _SIZE.fullmatch(key) and isinstance(value, int | float)
    ]


def smallest(variants: Sequence[_Summary]) -> list[_Summary]:
    """Keep the variants than which no other is smaller in every size. Of those of one size, the first is kept.

    There may be several, since without prices a larger tank cannot be weighed against a larger battery.
    """
    by_size: dict[tuple[float, ...], _Summary] = {}
    for variant in variants:
        by_size.setdefault(tuple(sizes(variant)), variant)
    return [
        variant
        for own, variant in by_size.items()
        if not any(
            other != own and all(a <= b for a, b in zip(other, own, strict=False)) for other in by_size
        )
    ]
