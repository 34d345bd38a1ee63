"""The controller as a mosaik model for another's world: plain readings in, and plain setpoints out."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

from controller.core import Controller
from microgrid import columns
from microgrid.signals import Measurement
from microgrid.site import Site
from simulators.cosim.base import Attributes, Part
from simulators.cosim.units import past_the_end
from simulators.plant.inputs import Inputs


class ControllerPart(Part):
    """The controller, with attributes named as the journal's columns. An absent or NaN reading is missing."""

    model = "Controller"

    def __init__(self, site: Site, inputs: Inputs, build: Callable[[], Controller]) -> None:
        self._site, self._inputs, self._build = site, inputs, build
        self._channels = columns.reading_channels(site)
        self._setpoints = [
            *columns.totals(site, columns.SETPOINTS),
            *columns.by_unit(site, columns.SETPOINTS),
        ]
        self.entities = {"controller": "controller"}
        self.takes, self.gives = list(self._channels), [column.name for column in self._setpoints]

    @cached_property
    def _controller(self) -> Controller:
        return self._build()

    def step(self, tick: int, given: Mapping[str, Attributes]) -> dict[str, Attributes]:
        if tick >= self._inputs.ticks:
            raise past_the_end(self._inputs)
        readings = {
            self._channels[name]: value
            for name, value in given.get("controller", {}).items()
            if value is not None and math.isfinite(value)
        }
        measurement = Measurement.blank(self._site, self._inputs.time_s(tick)).with_values(readings)
        return {"controller": columns.values(self._setpoints, self._controller.step(measurement)._asdict())}
