"""What can happen to a signal."""

from typing import Self

from pydantic import Field, model_validator

from microgrid import columns
from microgrid.errors import KeyMistakeError, suggest
from microgrid.signals import Channel
from microgrid.site import Site
from scenarios.events.base import Script, ScriptedEvent
from simulators.plant.faults import How, WrongSignal

_BITS = ("gensets_running", "gensets_available", "battery_available", "grid_present")


def simulated_signals(site: Site) -> dict[str, Channel]:
    """The signals that the simulated site has, by name."""
    return {
        name: (field, index)
        for name, (field, index) in columns.signal_channels(site).items()
        if field != "loads_kw" or site.has_meter(site.loads[index or 0])
    }


class SignalFault(ScriptedEvent):
    """One reading is wrong, or one load's switch does not do as it is told. The plant itself is well."""

    signal: str
    how: How
    factor: float = Field(1.25, ge=0, le=1000)

    @property
    def title(self) -> str:
        return f"{self.signal} {self.how}" + (f" by {self.factor:g}" if self.how == "scaled" else "")

    def check(self, site: Site) -> None:
        channels = simulated_signals(site)
        if self.signal not in channels:
            problem = f"there is no signal '{self.signal}'. {suggest(self.signal, channels)}"
            raise KeyMistakeError(("signal",), problem)
        if self.how == "scaled" and channels[self.signal][0] in _BITS:
            raise KeyMistakeError(("how",), f"{self.signal} is a bit, which has no scale: try inverted")

    def apply(self, script: Script, ticks: slice) -> None:
        wrong = WrongSignal(simulated_signals(script.site)[self.signal], self.how, self.factor)
        script.change(ticks, lambda now: now._replace(wrong_signals=(*now.wrong_signals, wrong)))

    @model_validator(mode="after")
    def _check_factor(self) -> Self:
        if self.how != "scaled" and self.factor != type(self).model_fields["factor"].default:
            raise ValueError('factor goes only with how = "scaled": remove it')
        return self
