"""All that the controller remembers, as plain data. A restart is a load of this."""

from dataclasses import dataclass, field

from controller.alarms import AlarmState
from controller.dispatch.state import DispatchState
from controller.estimation.estimator import EstimatorState
from controller.estimation.smoothing import Smoothing
from controller.forecast.forecaster import ForecastState
from controller.guard.decision import GuardState
from controller.modes.genset import GensetStatus
from controller.modes.site import SiteMode
from controller.rationing.rationer import RationState
from microgrid.signals import Command
from microgrid.site import Site


@dataclass(slots=True)
class ControllerState:
    """Journals store it, so in every part a field keeps its name and place, and a new one goes last with a default."""

    last: Command
    estimator: EstimatorState
    forecast: ForecastState
    gensets: list[GensetStatus]
    rationing: RationState
    dispatch: DispatchState
    guard: GuardState
    mode: SiteMode = SiteMode.ISLAND
    relief_s: float | None = None
    """When relief is due, if anyone has said."""
    alarms: AlarmState = field(default_factory=AlarmState)
    """The one part that a watcher changes. No command depends on it."""
    smoothing: Smoothing = field(default_factory=Smoothing)

    @classmethod
    def of(cls, site: Site, forecast: ForecastState) -> "ControllerState":
        """That of a first start, with what is known of the past."""
        return cls(
            last=Command.idle(site),
            estimator=EstimatorState.of(site),
            forecast=forecast,
            gensets=[GensetStatus() for _ in site.gensets],
            rationing=RationState.of(site),
            dispatch=DispatchState(available=(True,) * len(site.gensets)),
            guard=GuardState.of(site),
        )
