"""Several gensets on one bus. Those that run share the load by rating, and so act as one machine."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import compress, product
from operator import and_, or_
from typing import Any

import numpy as np

from microgrid.fuel import FuelCurve, Segment, litres_per_hour
from microgrid.units import Genset

Commitment = tuple[bool, ...]
"""Which of the gensets run."""

MAX_GENSETS = 8
_ENVELOPE_POINTS = 64


class Fleet:
    """A site's gensets, in its order."""

    def __init__(self, gensets: Sequence[Genset]) -> None:
        self.gensets = tuple(gensets)
        self.none: Commitment = (False,) * len(gensets)
        self._together: dict[Commitment, Genset] = {}
        self._envelopes: dict[Commitment, Genset] = {}

    @property
    def whole(self) -> Genset:
        """All the gensets as one machine."""
        return self.together((True,) * len(self.gensets))

    @cached_property
    def alike(self) -> list[list[int]]:
        """The gensets by index, in groups that differ only in name and in their state at the start."""
        groups: dict[str, list[int]] = {}
        for index, genset in enumerate(self.gensets):
            groups.setdefault(
                genset.model_dump_json(exclude={"name", "running", "state_minutes", "response"}), []
            ).append(index)
        return list(groups.values())

    def between(self, required: Sequence[bool], allowed: Sequence[bool]) -> list[Commitment]:
        """Return the commitments that have every `required` genset, and only those `allowed`."""
        each = [
            (True,) if low else (False, True) if high else (False,)
            for low, high in zip(required, allowed, strict=True)
        ]
        return [commitment for commitment in product(*each) if any(commitment)]

    def kept_on(self, available: Sequence[bool], held_on: Sequence[bool]) -> Commitment:
        """Return the available gensets that may not stop: those `held_on` by their up time, or always to run."""
        return tuple(map(or_, self.must_run(available), map(and_, available, held_on)))

    def must_run(self, available: Sequence[bool]) -> Commitment:
        """Those of the available gensets that are always to run."""
        return tuple(ok and genset.must_run for genset, ok in zip(self.gensets, available, strict=True))

    def rated_kw(self, commitment: Iterable[bool]) -> float:
        return sum(genset.rated_kw for genset in compress(self.gensets, commitment))

    def firm_kw(self, commitment: Commitment, survive_trip: bool) -> float:
        """The rating of a commitment: less that of its largest genset, if it is to survive a trip."""
        ratings_kw = [genset.rated_kw for genset in compress(self.gensets, commitment)]
        return sum(ratings_kw) - survive_trip * max(ratings_kw, default=0.0)

    def together(self, commitment: Commitment) -> Genset:
        """The one genset that these are while they all run. Its timers and delay are the longest of theirs."""
        if commitment not in self._together:
            self._together[commitment] = _together(list(compress(self.gensets, commitment)))
        return self._together[commitment]

    def envelope(self, available: Commitment) -> Genset:
        """One genset that burns at each output about what the best commitment of these would. It is for estimates."""
        if available not in self._envelopes:
            within = self.between(self.must_run(available), available)
            self._envelopes[available] = _envelope([*map(self.together, within)], self.together(available))
        return self._envelopes[available]


def _together(gensets: Sequence[Genset]) -> Genset:
    if len(gensets) == 1:
        return gensets[0]
    rated_kw = sum(genset.rated_kw for genset in gensets)
    longest = ("start_delay_seconds", "min_up_minutes", "min_down_minutes")
    return _with_curve(
        _summed_curve(gensets, rated_kw),
        name=" + ".join(genset.name for genset in gensets),
        rated_kw=rated_kw,
        min_kw=rated_kw * max(genset.min_kw / genset.rated_kw for genset in gensets),
        fuel_price=gensets[0].fuel_price,
        must_run=any(genset.must_run for genset in gensets),
        max_step=min((genset.max_step for genset in gensets if genset.max_step), default=None),
        start_cost=sum(genset.start_cost for genset in gensets),
        **{key: max(getattr(genset, key) for genset in gensets) for key in longest},
    )


def _summed_curve(gensets: Sequence[Genset], rated_kw: float) -> FuelCurve:
    starts = {round(segment.start_kw / one.rated_kw, 12) for one in gensets for segment in one.curve}
    segments = []
    for start in sorted(starts):
        terms = np.zeros(3)
        for one in gensets:
            *_, (_, a, b, c) = (
                piece for piece in one.curve if piece.start_kw / one.rated_kw <= start + 1e-12
            )
            share = one.rated_kw / rated_kw
            terms += a, b * share, c * share**2
        segments.append(Segment(start * rated_kw, *terms.tolist()))
    return tuple(segments)


def _envelope(commitments: Sequence[Genset], whole: Genset) -> Genset:
    if len(commitments) == 1:
        return whole
    evenly_kw = np.linspace(0, whole.rated_kw, _ENVELOPE_POINTS + 1)
    outputs_kw = np.unique(np.round([*evenly_kw, *(one.best_kw for one in commitments)], 6)).tolist()
    min_kw = min(one.min_kw for one in commitments)
    burns = [
        min(
            litres_per_hour(one.curve, max(kw, one.min_kw if one.min_kw > min_kw else 0.0))
            for one in commitments
            if kw <= one.rated_kw + 1e-6
        )
        for kw in outputs_kw
    ]
    slopes = (np.diff(burns) / np.diff(outputs_kw)).tolist()
    return _with_curve(
        tuple(
            Segment(kw, burn - slope * kw, slope, 0.0)
            for kw, burn, slope in zip(outputs_kw, burns, slopes, strict=False)
        ),
        name="gensets",
        rated_kw=whole.rated_kw,
        min_kw=min_kw,
        fuel_price=whole.fuel_price,
        must_run=whole.must_run,
        start_delay_seconds=whole.start_delay_seconds,
        **{
            key: min(getattr(one, key) for one in commitments)
            for key in ("start_cost", "min_up_minutes", "min_down_minutes")
        },
    )


def _with_curve(curve: FuelCurve, **keys: Any) -> Genset:
    """Return a genset with a given curve. It is worked out, and so is not checked as a user's is."""
    genset = Genset.model_construct(cost_curve=(), **keys)
    genset.__dict__["curve"] = curve
    return genset
