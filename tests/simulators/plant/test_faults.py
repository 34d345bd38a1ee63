"""The `signal_fault` event: what each way of being wrong shows, and that the plant itself stays well."""

import pytest

from microgrid.errors import InputError
from microgrid.signals import Command
from scenarios.inputs import build_inputs
from simulators.loop import step_through
from tests.closed_loop import scenario


def shown(signal, how, shed=lambda tick: 0.0, **keys):
    """The readings and the flows of 45 ticks. The fault begins in the third, and the load steps in the fourth."""
    fault = {"kind": "signal_fault", "signal": signal, "how": how, "after_minutes": 2, **keys}
    step = {"kind": "load_step", "kw": -97, "after_minutes": 3}
    opened = scenario(events=[fault, step], time__hours=0.75, time__tick_seconds=60, battery__soc_start=0.9)
    readings = []

    def decide(reading):
        readings.append(reading)
        return Command.idle(opened.site)._replace(loads_shed=(shed(len(readings) - 1), 0.0, 0.0, 0.0))

    flows = [tick.flows for tick in step_through(opened.plant_site, build_inputs(opened), decide)]
    return readings, flows


@pytest.mark.parametrize(
    ("how", "expected"), [("silent", None), ("frozen", 297), ("zero", 0), ("inverted", -200), ("scaled", 250)]
)
def test_a_power_is_wrong_and_no_other_reading_is(how, expected):
    readings, flows = shown("load_kw", how)
    assert [readings[1].load_kw, readings[5].load_kw] == [297, expected]
    assert (readings[5].battery_kw, flows[5].unserved_kw) == (200, 0)


@pytest.mark.parametrize(("how", "expected"), [("silent", None), ("zero", False), ("inverted", False)])
def test_a_bit_is_wrong(how, expected):
    assert [one.battery_available for one in shown("battery_available", how)[0][1:3]] == [True, expected]


def test_an_inverted_level_reads_what_is_missing():
    true, wrong = shown("load_kw", "zero")[0][9], shown("soc", "inverted")[0][9]
    assert wrong.soc == pytest.approx(1 - true.soc)
    assert shown("fuel_litres", "inverted")[0][9].fuel_litres == 0


def test_a_flicker_is_irregular():
    wrong = "".join("01"[one.grid_present] for one in shown("grid_present", "flickering")[0])
    assert 12 < wrong.count("1") < 30
    assert all(run in wrong[2:] for run in ("11", "00", "010"))


@pytest.mark.parametrize(
    ("how", "off"), [("silent", "010000"), ("frozen", "011111"), ("inverted", "010011"), ("scaled", "011100")]
)
def test_a_switch_disobeys(how, off):
    name = scenario().site.loads[0].name
    _, flows = shown(f"load.{name}.set_shed", how, shed=lambda tick: float(1 <= tick <= 3))
    assert "".join("01"[one.loads_unserved_kw[0] > 0] for one in flows[:6]) == off


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"signal": "load_kW", "how": "zero"}, "event.*signal.*no signal 'load_kW'.*load_kw"),
        ({"signal": "grid_present", "how": "scaled"}, "is a bit"),
        ({"signal": "soc", "how": "zero", "factor": 2}, "factor goes only with"),
        ({"signal": "soc", "how": "stuck"}, "frozen"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(events=[{"kind": "signal_fault", **keys}])
