"""The `[controller]` table of a scenario."""

from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from controller.methods import METHODS
from microgrid.errors import suggest
from microgrid.site import Site
from microgrid.table import Share, Table, one_of

DEFAULT_PROTECT_HOURS = 24.0


class SwarmSettings(Table):
    """`[controller.swarm]`. What is left unset takes the tuned value under `repair`, and the paper's otherwise."""

    constraints: Literal["repair", "penalty"] = "repair"
    particles: int | None = Field(None, ge=2, le=20_000)
    iterations: int | None = Field(None, ge=0, le=100_000)
    boundary: Literal["clip", "reflect"] = "clip"
    inertia: tuple[float, float] | None = None
    cognitive: float | None = Field(None, ge=0, le=4)
    social: float | None = Field(None, ge=0, le=4)


class SpinningReserve(Table):
    """`[controller.spinning_reserve]`: power kept to spare, as shares of the load and of the PV and wind in use."""

    load: Share = 0.0
    pv: Share = 0.0
    wind: Share = 0.0
    survive_trip: bool = False


class ControllerSettings(Table):
    """How the controller forecasts, plans and guards."""

    method: str = "milp-pso"
    forecast: Literal["persistence", "perfect", "file"] = "persistence"
    forecast_file: Path | None = None
    forecast_error: float = Field(0, ge=0, le=1)
    horizon_hours: float = Field(24, gt=0, le=24 * 14)
    replan_minutes: float | None = Field(None, gt=0)
    reserve_minutes: float = Field(0, ge=0, le=1440)
    spinning_reserve: SpinningReserve | None = None
    protect_hours: float | None = Field(None, ge=0, le=24 * 14)
    relief_at: AwareDatetime | None = None
    start_soc: Share | None = None
    stop_soc: Share | None = None
    quiet_hours: (
        Annotated[tuple[time, time], one_of('two times of day, such as ["22:00", "06:00"]')] | None
    ) = None
    start_attempts: int | None = Field(None, ge=1)
    pv_drop: float = Field(0.5, ge=0, le=1)
    end_value: float = Field(1, ge=0, le=10)
    seed: int = Field(0, ge=0, lt=2**32)
    efficiency: float = Field(0.93, ge=0.05, le=1)
    mip_gap: float | None = Field(None, ge=0, le=0.5)
    mip_formulation: Literal["tight", "paper"] = "tight"
    soc_cells: int | None = Field(None, ge=10, le=20_000)
    deadline_seconds: float = Field(120, gt=0)
    stale_seconds: float = Field(10, gt=0)
    guard: bool = True
    swarm: SwarmSettings = SwarmSettings()

    @property
    def knows_the_future(self) -> bool:
        """Whether the forecast is exact, so that nothing need be kept in hand against it."""
        return self.forecast == "perfect" and not self.forecast_error

    def rations(self, site: Site) -> bool:
        """Whether some load of this site can be held back for a more important one."""
        lesser = any(load.priority > site.priorities[0] and load.shed != "never" for load in site.loads)
        return lesser and self.protect_hours != 0 and self.guard

    @field_validator("quiet_hours", mode="before")
    @classmethod
    def _hours_not_seconds(cls, times: Any) -> Any:
        """A bare number is an hour of the day."""
        if not isinstance(times, list | tuple):
            return times
        is_hour = [isinstance(one, int | float) and 0 <= one <= 24 for one in times]
        return [one % 24 * 3600 if hour else str(one) for one, hour in zip(times, is_hour, strict=True)]

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        if method not in METHODS and ".py:" not in method:
            raise ValueError(
                f"there is no method '{method}'. {suggest(method, METHODS)} Your own is FILE.py:Class"
            )
        return method

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.forecast == "file" and self.forecast_file is None:
            raise ValueError('forecast = "file" needs forecast_file: name the file')
        if self.start_soc is not None and self.stop_soc is not None and self.start_soc >= self.stop_soc:
            raise ValueError(
                f"start_soc ({self.start_soc}) must be below stop_soc ({self.stop_soc}): change one"
            )
        if self.quiet_hours and self.quiet_hours[0] == self.quiet_hours[1]:
            raise ValueError("quiet_hours begin and end at the same time: change one, or remove the key")
        return self
