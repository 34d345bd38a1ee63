"""What the page and the health check say of a signal in doubt."""

from datetime import UTC

import pytest

from keahole.status.page import render
from keahole.status.supply import for_monitors
from keahole.status.watch import Watch
from microgrid.units import Tank
from simulators.plant.faults import WrongSignal
from simulators.plant.inputs import Conditions
from tests.hil.operate.bench import Bench


def page(bench):
    return render(Watch("site", "rule", True, bench.site, UTC, 60, lambda: bench.recorder.snapshot))


def from_minute(bench, minute, before=None, **conditions):
    def change(minutes):
        bench.plant.conditions = Conditions(**conditions) if minutes >= minute else before or Conditions()

    bench.plant.before_read = change


def test_a_load_that_its_watchdog_has_put_back_is_shown_and_counted_as_on(tmp_path):
    bench = Bench(tmp_path, tank=Tank(litres=100, capacity_litres=9000))
    from_minute(bench, 5, wrong_signals=(WrongSignal(("loads_shed", 1), "silent"),))
    bench.run(20)
    assert "surface (on, by the meters: its switch is in doubt)" in page(bench)
    assert "switch_in_doubt" in bench.recorder.snapshot.alarms
    ((most_kw, unserved_kwh),) = bench.query("SELECT max(demand_kw), sum(unserved_kw) / 120 FROM cycles")
    true_kwh = sum(flows.unserved_kw for flows in bench.plant.flows) / 120
    assert (most_kw, unserved_kwh) == pytest.approx((300, true_kwh))
    assert true_kwh > 5


def test_a_frozen_grid_bit_is_urgent(tmp_path):
    bench, frozen = Bench(tmp_path), (WrongSignal(("grid_present", None), "frozen"),)
    from_minute(bench, 2, Conditions(grid_present=True), wrong_signals=frozen)
    bench.run(4)
    assert for_monitors(bench.recorder.snapshot)["severities"] == {"grid_bit_in_doubt": "urgent"}


def test_a_wrong_meter_is_not_shown_as_live(tmp_path):
    bench = Bench(tmp_path)
    from_minute(bench, 2, wrong_signals=(WrongSignal(("load_kw", None), "zero"),))
    bench.run(6)
    assert page(bench).count("its meter is in doubt") == 1
    assert '<tr id="reading-load_kw" class="doubted">' in page(bench)
