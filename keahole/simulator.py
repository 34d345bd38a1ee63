"""Keahole's units and controller for a mosaik world of the user's own. docs/simulators.md lists their attributes.

In another process it is `python -m keahole.simulator HOST:PORT`.
"""

import sys
from collections.abc import Mapping
from typing import Any

import mosaik_api_v3

from controller.core import Controller
from microgrid.errors import InputError
from scenarios.inputs import build_inputs
from scenarios.loading import load_scenario
from scenarios.series import open_series
from simulators.cosim.base import PartSimulator
from simulators.cosim.controller import ControllerPart
from simulators.cosim.units import unit_parts
from simulators.plant.gensets import PowerHouse
from simulators.plant.units import Units


class Simulator(PartSimulator):
    """A time-based mosaik simulator with the models Load, Renewable, Battery, Genset and Controller."""

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: str = "nelha",
        overrides: Mapping[str, Any] | None = None,
    ) -> Any:
        """Open the site. The world's time 0 is the start of the scenario's span.

        Args:
            sid: The simulator's id, from mosaik.
            time_resolution: The seconds in one unit of the world's time, from mosaik. It must divide the tick.
            scenario: A scenario file, or the name of a built-in.
            overrides: Keys to change, such as `{"battery.capacity_kwh": 800}`.
        """
        opened = load_scenario(scenario, overrides or {})
        steps_a_tick = opened.time.tick_seconds / time_resolution
        if steps_a_tick < 1 or abs(steps_a_tick - round(steps_a_tick)) > 1e-6:
            raise InputError(
                f"{scenario}: the world's time_resolution ({time_resolution:g}) must divide time.tick_seconds "
                f"({opened.time.tick_seconds:g}): change one of them."
            )
        series = open_series(opened)
        site, inputs = opened.plant_site, build_inputs(opened, series)

        def controller() -> Controller:
            from keahole.workflows.assemble import build_controller

            return build_controller(opened, series=series)

        parts = unit_parts(site, inputs, Units.of(site, inputs), PowerHouse(site, inputs.tick_s))
        self.offer([*parts, ControllerPart(opened.site, inputs, controller)], round(steps_a_tick))
        return self.meta


if __name__ == "__main__":
    sys.exit(mosaik_api_v3.start_simulation(Simulator(), "Keahole's units and controller"))
