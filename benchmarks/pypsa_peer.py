"""The same problem in PyPSA, at one constant efficiency, with the same ten fuel segments."""

import logging
import warnings

import numpy as np
import pypsa

from controller.planners.milp_model import SEGMENTS, fuel_segments
from controller.problem import Plan

logging.disable(logging.WARNING)
warnings.filterwarnings("ignore", module="pypsa")


class PypsaPlanner:
    """A committable generator, a store between two links, and PV. HiGHS keeps its defaults."""

    def __init__(self, efficiency=0.93, deadline_seconds=120):
        self._efficiency = efficiency
        self._options = {
            "time_limit": deadline_seconds,
            "output_flag": False,
        }

    def plan(self, problem):
        genset, battery, hours, efficiency = (
            problem.genset,
            problem.battery,
            problem.step_hours,
            self._efficiency,
        )
        idle_litres, slopes = fuel_segments(problem)
        network = pypsa.Network()
        network.set_snapshots(range(problem.steps))
        network.snapshot_weightings.loc[:, :] = hours
        network.add("Bus", ["ac", "dc"])
        network.add("Load", "load", bus="ac", p_set=problem.load_kw)
        network.add("Generator", "pv", bus="ac", p_nom=1, p_max_pu=problem.pv_kw)
        network.add(
            "Generator",
            "genset",
            bus="ac",
            p_nom=genset.rated_kw,
            p_min_pu=genset.min_kw / genset.rated_kw,
            committable=True,
            start_up_cost=genset.start_cost,
            stand_by_cost=idle_litres / hours * genset.fuel_price,
            min_up_time=problem.up_steps,
            min_down_time=problem.down_steps,
            up_time_before=0,
            down_time_before=problem.down_steps,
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

        def add_fuel(network, snapshots):
            model = network.model
            output = model["Generator-p"].sel(name="genset", drop=True)
            status = model["Generator-status"].sel(name="genset", drop=True)
            litres = model.add_variables(lower=0, coords=output.coords, name="litres")
            corners = np.append(0, np.cumsum(slopes) / SEGMENTS)
            for n, slope in enumerate(slopes):
                line = slope / genset.rated_kw * output + (corners[n] - slope * n / SEGMENTS) * status
                model.add_constraints(litres >= line, name=f"segment-{n}")
            model.objective += genset.fuel_price * litres.sum()

        network.optimize(
            solver_name="highs",
            solver_options=self._options,
            extra_functionality=add_fuel,
            io_api="direct",
            include_objective_constant=False,
            log_to_console=False,
        )
        battery_kw = -network.links_t.p1["discharge"] - network.links_t.p0["charge"]
        return Plan(network.generators_t.status["genset"].to_numpy() > 0.5, battery_kw.to_numpy())
