"""A power that its meter cannot show for now: the sun behind a limit, or the demand behind a switch."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class HiddenPower:
    """Carries the last true reading along the power's usual course. Its departure from that course fades."""

    seen_s: float = -math.inf
    seen_kw: float = 0.0
    departure_kw: float | None = None

    def update(self, time_s: float, power_kw: float) -> None:
        """Take a reading that shows the whole of it."""
        self.seen_s, self.seen_kw, self.departure_kw = time_s, power_kw, None

    def update_hidden(self, time_s: float, min_kw: float, usual_kw: float, fade_hours: float) -> float:
        """Take a reading that it is at least, and return its likely value. `usual_kw` is NaN if not known."""
        weight = math.exp(min(self.seen_s - time_s, 0.0) / (fade_hours * 3600))
        if math.isnan(usual_kw):
            power_kw = min_kw + (self.seen_kw - min_kw) * weight
        else:
            if self.departure_kw is None:
                self.departure_kw = self.seen_kw - usual_kw
            power_kw = usual_kw + self.departure_kw * weight if usual_kw else 0.0
        if min_kw > power_kw:
            self.update(time_s, min_kw)
        return max(power_kw, min_kw)
