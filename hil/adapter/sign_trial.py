"""Telling a battery that takes its setpoint with the wrong sign from one that covers for a genset."""

from collections.abc import Sequence

_ROUNDS = 2


class SignTrial:
    """Decide by trial whether a battery takes its setpoint with the wrong sign.

    In an island, a battery that flows against its setpoint proves nothing: the genset may be off the bus,
    ramping or overloaded. So the battery is set to zero, which harms nothing. If it then does go to zero, the
    genset could have taken the load. Only when that has happened twice running is the sign to blame.

    On the grid no other unit could explain it, and no trial is needed.
    """

    def __init__(self, cycles: int) -> None:
        self._cycles = cycles
        self._against = self._rounds = 0
        self._waited: int | None = None
        """For how many cycles it has been held at zero."""
        self._asked_kw = 0.0
        self.proven, self.evidence = False, ""

    def holds_zero(self, wanted_kw: float) -> bool:
        """Whether the battery is to be given zero in place of this. A wish the other way ends the trial."""
        if self._waited is not None and wanted_kw * self._asked_kw <= 0:
            self.adjourn()
        return self.proven or self._waited is not None

    def adjourn(self) -> None:
        """Drop what is not yet proven."""
        self._against, self._rounds, self._waited = 0, 0, None

    def update(self, asked_kw: Sequence[float], power_kw: float, margin_kw: float, *, on_grid: bool) -> None:
        """Take a cycle in which the battery ought to follow. `asked_kw` has its last few setpoints."""
        if self.proven:
            return
        flows = abs(power_kw) > margin_kw
        if self._waited is not None:
            self._waited += 1
            if not flows:
                prompt = self._waited <= 2 * self._cycles
                self._rounds, self._waited = self._rounds + 1 if prompt else 0, None
                self.proven = self._rounds >= _ROUNDS
        elif flows and all(kw * power_kw < 0 and abs(kw) > margin_kw for kw in asked_kw):
            self._against += 1
            if self._against >= self._cycles:
                self._against, self._waited, self._asked_kw, self.proven = 0, 0, asked_kw[-1], on_grid
                self.evidence = f"told {asked_kw[-1]:.0f} kW and gave {power_kw:.0f} kW"
        else:
            self._against = 0
            if flows and all(kw * power_kw > 0 for kw in asked_kw):
                self._rounds = 0
