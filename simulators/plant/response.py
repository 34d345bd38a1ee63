"""Units that follow a setpoint or a limit late, and at a limited rate."""

import math
from collections import deque

from microgrid.signals import Command
from microgrid.site import Site
from microgrid.units import Response


class Follower:
    """The setpoint that is in force in one unit: each that it is sent waits out the delay, and is then ramped to."""

    def __init__(self, response: Response | None, rated_kw: float, tick_s: float, start_kw: float) -> None:
        response = response or Response()
        ticks, early_us = divmod(round(response.delay_seconds * 1e6), round(tick_s * 1e6))
        self._sent_kw = deque([start_kw] * (ticks + 1), maxlen=ticks + 2)
        self._tick_s, self._early_s = tick_s, early_us / 1e6
        """For this much of each tick, the setpoint of one tick earlier still holds."""
        self._s_a_kw = response.ramp_seconds / rated_kw if rated_kw else 0.0
        self._kw = start_kw

    def follow(self, setpoint_kw: float) -> tuple[float, float]:
        """Take one tick's setpoint. Return the mean of that in force over the tick, and its value at the end."""
        self._sent_kw.append(setpoint_kw)
        older_kw, newer_kw = self._sent_kw[0], self._sent_kw[1]
        if self._kw == older_kw == newer_kw:
            return newer_kw, newer_kw
        kw_s = self._ramp(older_kw, self._early_s) + self._ramp(newer_kw, self._tick_s - self._early_s)
        return kw_s / self._tick_s, self._kw

    def _ramp(self, target_kw: float, span_s: float) -> float:
        """Move towards a target for a time, and return the integral in kW·s."""
        start_kw, needed_s = self._kw, abs(target_kw - self._kw) * self._s_a_kw
        if needed_s <= span_s:
            self._kw = target_kw
            return target_kw * span_s + (start_kw - target_kw) * needed_s / 2
        self._kw += math.copysign(span_s / self._s_a_kw, target_kw - start_kw)
        return (start_kw + self._kw) * span_s / 2


class Responses:
    """Turns each command into what the units have made of it. Starts, stops and switches pass as they are."""

    def __init__(self, site: Site, tick_s: float) -> None:
        self._rated_kw = [unit.rated_kw for unit in site.renewables]
        self._followers = [
            Follower(site.battery.response, site.battery.rated_kw, tick_s, 0.0),
            *(Follower(unit.response, unit.rated_kw, tick_s, 0.0) for unit in site.gensets),
            *(Follower(unit.response, unit.rated_kw, tick_s, unit.rated_kw) for unit in site.renewables),
        ]

    @classmethod
    def of(cls, site: Site, tick_s: float) -> "Responses | None":
        """None where every unit obeys at once."""
        responses = [site.battery.response, *(unit.response for unit in site.gensets)]
        responses += (unit.response for unit in site.renewables)
        return cls(site, tick_s) if any(responses) else None

    def follow(self, command: Command) -> tuple[Command, Command]:
        """Take one tick's command. Return it as it acts on average over the tick, and as it stands at the end."""
        each = zip(command.renewables_limit_kw, self._rated_kw, strict=True)
        limits_kw = (rated_kw if kw is None else min(kw, rated_kw) for kw, rated_kw in each)
        sent = zip(self._followers, (command.battery_kw, *command.gensets_kw, *limits_kw), strict=True)
        means_kw, ends_kw = zip(*(follower.follow(kw) for follower, kw in sent), strict=True)
        return _with_powers(command, means_kw), _with_powers(command, ends_kw)


def _with_powers(command: Command, kw: tuple[float, ...]) -> Command:
    limits_from = 1 + len(command.gensets_kw)
    return command._replace(
        battery_kw=kw[0], gensets_kw=kw[1:limits_from], renewables_limit_kw=kw[limits_from:]
    )
