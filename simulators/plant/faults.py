"""Wrong signals: what a reading shows, or a load's switch does, in place of the truth."""

import hashlib
from typing import Any, Literal, NamedTuple

from microgrid.signals import SWITCHES, Channel, Command, Measurement
from microgrid.site import Site
from microgrid.step import clip

How = Literal["silent", "frozen", "zero", "inverted", "scaled", "flickering"]


class WrongSignal(NamedTuple):
    """One signal, and the way in which it is wrong."""

    channel: Channel
    how: How
    factor: float = 1.0


class Spoiler:
    """Applies the faults of each tick. It remembers the last values, at which a signal may freeze."""

    def __init__(self, site: Site) -> None:
        self._capacity_litres = site.tank.capacity_litres or 0.0
        self._shown: Measurement | None = None

    def shown(self, true: Measurement, faults: tuple[WrongSignal, ...]) -> Measurement:
        """Return what the meters show."""
        now, before = true, self._shown or true
        for fault in faults:
            if fault.channel[0] != SWITCHES and (value := now.value(fault.channel)) is not None:
                wrong = self._reading(fault, value, before.value(fault.channel), true.time_s)
                now = now.with_values({fault.channel: wrong})
        self._shown = now
        return now

    def _reading(self, fault: WrongSignal, value: Any, before: Any, time_s: float) -> Any:
        full = {"soc": 1.0, "fuel_litres": self._capacity_litres}.get(fault.channel[0])
        is_bit, how = isinstance(value, bool), fault.how
        if how == "flickering":
            if not _drops_out(time_s):
                return value
            how = "inverted" if is_bit else "zero"
        if how in ("silent", "frozen"):
            return before if how == "frozen" else None
        if is_bit:
            return how == "inverted" and not value
        if how == "inverted":  # a level reads as what is missing, and a power with the other sign
            return round(0.0 - value if full is None else full - value, 6)
        wrong = 0.0 if how == "zero" else round(value * fault.factor, 6)
        return wrong if full is None else clip(wrong, 0.0, full)


def carried_out(command: Command, before: Command, faults: tuple[WrongSignal, ...], time_s: float) -> Command:
    """Return the command as the loads' switches follow it. One that hears nothing leaves its load on."""
    shed = list(command.loads_shed)
    for (field, index), how, factor in faults:
        if field == SWITCHES and index is not None and (how != "flickering" or _drops_out(time_s)):
            told = shed[index]
            wrong = {"frozen": before.loads_shed[index], "inverted": 1 - told, "scaled": told * factor}
            shed[index] = clip(wrong.get(how, 0.0), 0.0, 1.0)
    return command._replace(loads_shed=tuple(shed))


def _drops_out(time_s: float) -> bool:
    """Whether a flickering signal is wrong now: in half the ticks, with no pattern, and alike in every run."""
    return hashlib.blake2b(f"{time_s:.3f}".encode(), digest_size=1).digest()[0] % 2 == 0
