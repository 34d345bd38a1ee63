"""The same problem in PyPSA, at one constant efficiency, with the same fuel segments.

It does not make gensets share their load by rating, which changes nothing where their slopes are the same.
"""

import logging
import warnings
from time import process_time
from unittest.mock import patch

import highspy
import numpy as np
import pypsa

from controller.planning.milp.model import SEGMENTS, fuel_segments
from controller.planning.problem import commitment_plan

logging.disable(logging.WARNING)
warnings.filterwarnings("ignore", module="pypsa")


class PypsaPlanner:
    """Committable generators, a store between two links, and PV. HiGHS keeps its defaults but for `options`."""

    def __init__(self, efficiency=0.93, deadline_seconds=120, **options):
        self.solver_seconds = self.gap = None
        """Of the last plan: HiGHS's own CPU time, with no model building, and the gap at which it stopped."""
        self._efficiency = efficiency
        self._options = {
            "time_limit": deadline_seconds,
            "output_flag": False,
            "threads": 1,
            **options,
        }

    def plan(self, problem):
        battery, hours, efficiency = problem.battery, problem.step_hours, self._efficiency
        gensets = problem.fleet.gensets
        network = pypsa.Network()
        network.set_snapshots(range(problem.steps))
        network.snapshot_weightings.loc[:, :] = hours
        network.add("Bus", ["ac", "dc"])
        network.add("Load", "load", bus="ac", p_set=problem.load_kw)
        network.add("Generator", "pv", bus="ac", p_nom=1, p_max_pu=problem.pv_kw)
        for genset, state in zip(gensets, problem.genset_states, strict=True):
            network.add(
                "Generator",
                genset.name,
                bus="ac",
                p_nom=genset.rated_kw,
                p_min_pu=genset.min_kw / genset.rated_kw,
                committable=True,
                start_up_cost=genset.start_cost,
                stand_by_cost=fuel_segments(genset, 1.0)[0] * genset.fuel_price,
                min_up_time=state.up_steps,
                min_down_time=state.down_steps,
                up_time_before=state.up_steps * state.on,
                down_time_before=state.down_steps * (not state.on),
            )
        network.add("Link", "charge", bus0="ac", bus1="dc", p_nom=battery.rated_kw, efficiency=efficiency)
        network.add(
            "Link",
            "discharge",
            bus0="dc",
            bus1="ac",
            p_nom=battery.rated_kw / efficiency,
            efficiency=efficiency,
        )
        network.add(
            "Store",
            "cells",
            bus="dc",
            e_nom=battery.capacity_kwh,
            e_min_pu=problem.soc_floor,
            e_max_pu=battery.soc_max,
            e_initial=problem.soc * battery.capacity_kwh,
            marginal_cost=problem.end_value,  # paid for what leaves and credited for what enters: the end value
        )

        run = highspy.Highs.run

        def timed_run(highs):
            began, status = process_time(), run(highs)
            self.solver_seconds, self.gap = process_time() - began, highs.getInfo().mip_gap
            return status

        with patch.object(highspy.Highs, "run", timed_run):
            network.optimize(
                solver_name="highs",
                solver_options=self._options,
                extra_functionality=lambda network, _: _add_fuel_and_reserve(network.model, problem),
                io_api="direct",
                include_objective_constant=False,
                log_to_console=False,
            )
        battery_kw = -network.links_t.p1["discharge"] - network.links_t.p0["charge"]
        on = network.generators_t.status[[genset.name for genset in gensets]].to_numpy().T > 0.5
        return commitment_plan(on, battery_kw.to_numpy())


def _add_fuel_and_reserve(model, problem):
    spinning = 0
    for genset in problem.fleet.gensets:
        output, status = (
            model[f"Generator-{name}"].sel(name=genset.name, drop=True) for name in ("p", "status")
        )
        spinning, (_, slopes) = spinning + genset.rated_kw * status, fuel_segments(genset, problem.step_hours)
        if np.allclose(slopes, slopes[0]):
            model.objective += genset.fuel_price * slopes[0] / genset.rated_kw * output.sum()
            continue
        litres = model.add_variables(lower=0, coords=output.coords, name=f"litres-{genset.name}")
        corners = np.append(0, np.cumsum(slopes) / SEGMENTS)
        for n, slope in enumerate(slopes):
            line = slope / genset.rated_kw * output + (corners[n] - slope * n / SEGMENTS) * status
            model.add_constraints(litres >= line, name=f"segment-{genset.name}-{n}")
        model.objective += genset.fuel_price * litres.sum()
    if problem.firm_kw is not None:
        model.add_constraints(spinning >= status.labels.copy(data=problem.gensets_firm_kw), name="spinning")
