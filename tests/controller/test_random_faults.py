"""Two hundred seeded runs, each with a few faults."""

import numpy as np
import pytest

from microgrid.battery import max_discharge_kw
from scenarios.inputs import build_inputs
from tests.closed_loop import imbalance_kw, play, scenario
from tests.sweeps import PLANT_FAULTS


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    events = []
    for kind in rng.choice(PLANT_FAULTS, rng.integers(1, 5)):
        size = {"load_step": {"kw": rng.uniform(-200, 700)}, "soc_bias": {"bias": rng.choice([-0.15, 0.15])}}
        events.append(
            {
                "kind": str(kind),
                "after_minutes": int(rng.integers(1, 200)),
                "minutes": int(rng.integers(5, 120)),
                **size.get(kind, {}),
            }
        )
    load = {} if seed % 2 else {"load__kw": rng.uniform(150, 450, 16).tolist(), "load__row_minutes": 15}
    return scenario(
        events=events,
        time__hours=4,
        pv__kw=(rng.choice([0, 300, 600]) * rng.uniform(0.2, 1, 24)).tolist(),
        pv__row_minutes=10,
        battery__soc_start=rng.uniform(0.1, 0.9),
        battery__forms_grid=str(rng.choice(["when_genset_off", "always"])),
        genset__tank_litres=float(rng.choice([60, 4000, 4000])),
        controller__method=str(rng.choice(["dp", "dp", "load-following", "cycle-charging"])),
        controller__soc_cells=200,
        controller__protect_hours=0,
        **load,
    )


@pytest.mark.parametrize("seed", range(200))
def test_faults(seed):
    opened = random_scenario(seed)
    result, commands = play(opened)
    table, conditions = result.timeseries.reset_index(drop=True), build_inputs(opened).conditions
    assert imbalance_kw(table) < 1e-5
    for command in commands:
        assert 0 <= command.genset_kw <= 750
        assert abs(command.battery_kw) <= 500
        assert 0 <= (command.renewable_limit_kw or 0) <= 600
        assert 0 <= command.shed_fraction <= 1

    soc_before = np.append(opened.battery.soc_start, table.soc)
    doubted = np.maximum.accumulate([now.soc_frozen or bool(now.soc_bias) for now in conditions])

    def could_give_kw(tick, hours):
        """From the genset if it is on the bus, the sun, and the battery above soc_min."""
        if conditions[tick].battery_tripped:
            return (750 + table.pv_available_kw[tick]) * table.genset_on[tick]
        floor = 0.1002 + 0.02 * doubted[tick]
        battery_kw = max_discharge_kw(opened.battery.model, soc_before[tick], floor, hours)
        return 750 * table.genset_on[tick] + table.pv_available_kw[tick] + battery_kw

    for tick in np.flatnonzero(table.unserved_kw > 0.2):
        if tick and commands[tick].shed_fraction < commands[tick - 1].shed_fraction:
            continue  # loads come back one at a time
        if conditions[tick].grid_present:
            assert not conditions[tick - 1].grid_present  # it takes a tick to show that the grid is back
            continue
        # A genset that is available is on the bus, or on its way.
        assert table.genset_on[tick] or commands[tick].genset_run or not table.genset_available[tick]
        if table.genset_on[tick] and not table.genset_available[min(tick + 1, 239)]:
            continue  # on its last fuel
        short_now = could_give_kw(tick, 1 / 60) < table.load_kw[tick] + 0.2
        # A pump stays off for five minutes, and then until it could stay on for fifteen.
        resting = opened.load.pumps and any(
            could_give_kw(earlier, 0.25) < 1.05 * table.load_kw[earlier] + 0.2
            for earlier in range(max(tick - 5, 0), tick + 1)
        )
        assert short_now or resting, f"minute {tick}"
