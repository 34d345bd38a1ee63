"""The tank's estimator on made-up readings, against a tank that is kept here."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from controller.estimation.tank import TankEstimator
from microgrid.signals import Measurement
from microgrid.units import Tank
from tests.small_site import small_site

SITE = small_site().site
LITRES_AN_HOUR = 9.2  # at 30 kW, by its curve


class Yard:
    """A tank of 400 L, the genset that draws on it at `thirst` times its curve, and an estimator that watches."""

    def __init__(self, litres=300.0, *, filed=None, thirst=1.0, tick_s=60, steps=None, **tank):
        self.site = replace(SITE, tank=Tank(filed or litres, 400, **tank))
        self.litres, self.thirst, self.hours, self.steps = litres, thirst, tick_s / 3600, steps
        self.tank = TankEstimator(self.site.tank.litres, [0.0])
        self.doubts, self.ever_spent = [], False
        self.blank = Measurement.blank(self.site, 0)

    def run(self, hours, shown=lambda litres: litres, *, on=True, leak=0.0):
        """`shown` is what the gauge makes of its true reading, and `leak` is in litres an hour."""
        now = self.blank._replace(gensets_kw=(30.0 * on,), gensets_running=(on,), gensets_available=(True,))
        step, self.doubts = 400 / self.steps if self.steps else 0.1, []
        for _ in range(max(round(hours / self.hours), 1)):
            self.litres = max(self.litres - (self.thirst * LITRES_AN_HOUR * on + leak) * self.hours, 0.0)
            reading = shown(round(round(self.litres / step) * step, 1))
            self.tank.update(self.site, now._replace(fuel_litres=reading), self.hours, 0.0)
            self.doubts.append(self.tank.doubted)
            self.ever_spent |= self.tank.spent
        return self

    @property
    def fuel(self):
        return self.tank.fuel_range(self.site)

    @property
    def true_fuel(self):
        """What is left to burn, in litres by the curve."""
        return (self.litres - self.site.tank.reserve_litres) / self.thirst


def noisy(seed, litres=4.0):
    rng = np.random.default_rng(seed)
    return lambda reading: max(round(reading + rng.normal(0, litres), 1), 0.0)


def flickering(wrong):
    rng = np.random.default_rng(0)
    return lambda reading: reading if rng.random() < 0.5 else wrong(reading)


FAULTS = {
    "frozen": lambda _: 290.8,
    "zero": lambda _: 0.0,
    "inverted": lambda litres: 400 - litres,
    "negative": lambda litres: -litres,
    "low": lambda litres: 0.75 * litres,
    "high": lambda litres: 1.25 * litres,
    "dropping out": flickering(lambda _: 0.0),
    "flickering": flickering(lambda _: 400.0),
}


@pytest.mark.parametrize("stated", [4, None])
def test_a_coarse_gauge_is_a_range_and_never_a_level(stated):
    yard = Yard(55, steps=4, gauge_steps=stated, reserve_litres=5)
    for _ in range(16):  # it reads 100 L, and then nothing
        yard.run(0.25)
        assert yard.tank.litres == pytest.approx(yard.litres, abs=0.5)
        assert not any(yard.doubts)
    assert not yard.ever_spent


def test_a_coarse_gauge_that_has_not_stepped_keeps_the_genset_running():
    yard = Yard(140, filed=60, steps=4, gauge_steps=4, reserve_litres=10).run(8)
    assert not yard.ever_spent
    assert yard.fuel.low == 0


@pytest.mark.parametrize("tick_s", [10, 900])
@pytest.mark.parametrize("steps", [None, 100, 8])
@pytest.mark.parametrize("thirst", [0.85, 1.0, 1.15, 1.4])
def test_the_real_burn_is_learnt(thirst, steps, tick_s):
    yard = Yard(thirst=thirst, steps=steps, tick_s=tick_s).run(14)
    assert yard.fuel.likely == pytest.approx(yard.true_fuel, rel=0.08 if steps == 8 else 0.03)
    assert 0.75 * yard.true_fuel < yard.fuel.low < 1.03 * yard.true_fuel
    assert not any(yard.doubts) or thirst == 1.4


def test_with_no_gauge_a_thirsty_genset_is_allowed_for():
    yard = Yard(thirst=1.15).run(12, lambda _: None)
    assert yard.fuel.low <= yard.true_fuel + 1e-6 < yard.fuel.likely
    assert not any(yard.doubts)


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_gauge_is_never_doubted(seed):
    yard = Yard(thirst=(0.9, 1.1)[seed % 2], tick_s=(30, 60, 300)[seed % 3], steps=(None, 100)[seed // 6])
    shown = noisy(seed)
    for hours, on in ((1, False), (8, True), (2, False), (6, True)):
        assert not any(yard.run(hours, shown, on=on).doubts)
    assert yard.tank.litres == pytest.approx(yard.litres, abs=6)
    yard.litres += 200
    assert not any(yard.run(8, shown).doubts)
    assert yard.tank.litres == pytest.approx(yard.litres, abs=6)


@pytest.mark.parametrize("phase", range(4))
def test_a_gauge_that_wanders_is_not_doubted_and_teaches_no_false_burn(phase):
    yard, minutes = Yard(), count()

    def shown(litres):
        return round(litres + np.sin(next(minutes) / 10 + phase * np.pi / 2), 1)

    for _ in range(80):
        assert not any(yard.run(0.25, shown).doubts)
        assert 0.8 * yard.true_fuel < yard.fuel.low < 1.04 * yard.true_fuel


@pytest.mark.parametrize("tick_s", [10, 300])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_gauge_is_found_out_and_trusted_again_once_mended(fault, tick_s):
    yard = Yard(tick_s=tick_s, reserve_litres=40).run(1)
    for _ in range(12):
        yard.run(0.25, FAULTS[fault])
        assert yard.fuel.low <= yard.true_fuel + 0.5 <= yard.fuel.high + 1.5
    assert all(yard.run(20, FAULTS[fault]).doubts)
    assert yard.tank.litres == pytest.approx(yard.litres, abs=3)
    assert not yard.ever_spent
    assert not yard.run(1.5).tank.doubted
    yard.litres -= 20
    assert yard.run(0).tank.litres == pytest.approx(yard.litres, abs=0.5)


def test_a_gauge_that_is_inverted_over_a_low_tank_is_no_delivery():
    yard = Yard(40).run(1).run(1, FAULTS["inverted"], on=False)
    assert yard.fuel.low <= yard.true_fuel


def test_a_theft_is_rationed_on_at_once_but_stops_no_genset_until_the_burn_bears_it_out():
    yard = Yard(reserve_litres=20).run(1)
    yard.litres = 14
    yard.run(1, on=False)
    assert (yard.tank.litres, yard.fuel.low, yard.tank.spent) == (pytest.approx(14, abs=0.1), 0, False)
    assert all(yard.doubts)
    assert (yard.run(0.25).tank.spent, yard.tank.doubted) == (True, False)


@pytest.mark.parametrize("on", [False, True])
@pytest.mark.parametrize("leak", [4, 100])
@pytest.mark.parametrize("shown", [lambda litres: litres, noisy(1)])
def test_a_leak_is_followed(shown, leak, on):
    yard = Yard().run(1, shown)
    while yard.litres > 60:
        yard.run(0.5, shown, on=on, leak=leak)
        assert yard.tank.litres == pytest.approx(yard.litres, abs=15)


@pytest.mark.parametrize("minutes", [0, 10])
@pytest.mark.parametrize(("litres", "sure_at_once"), [(250, True), (20, False)])
def test_a_delivery_is_followed(litres, sure_at_once, minutes):
    yard = Yard(100, tick_s=10).run(1)
    yard.run(minutes / 60, on=False, leak=-litres / max(minutes / 60, yard.hours))
    assert yard.tank.litres == pytest.approx(yard.litres, abs=0.5)
    assert (yard.fuel.low > 0.9 * yard.true_fuel) == sure_at_once
    assert not any(yard.doubts + yard.run(1).doubts)
    assert yard.fuel.low > 0.9 * yard.true_fuel


@pytest.mark.parametrize("litres", [100, 350])
def test_a_gauge_outranks_the_site_file_and_is_not_doubted_for_that(litres):
    yard = Yard(litres, filed=200)
    assert yard.run(0, on=False).tank.litres == litres
    assert not any(yard.doubts + yard.run(1, on=False).doubts + yard.run(1).doubts)


def test_a_noisy_gauge_has_moved_once_it_has_drifted_from_where_it_was():
    yard, shown = Yard().run(1, noisy(0)), noisy(1)
    yard.tank.tell(390)
    assert yard.run(0.5, shown, on=False).tank.litres == 390
    assert yard.run(5, shown, on=False, leak=20).tank.litres == pytest.approx(yard.litres, abs=10)


@pytest.mark.parametrize("read_before", [True, False])
def test_a_level_that_is_told_outranks_the_gauge_until_that_moves(read_before):
    yard = Yard(150, filed=20)
    if read_before:
        yard.run(0.2, lambda _: 20.0)
    yard.tank.tell(yard.litres)
    assert yard.run(3, lambda _: 20.0).tank.litres == pytest.approx(yard.litres, abs=0.5)
    assert all(yard.doubts)
    yard.litres = 80
    assert yard.run(0).tank.litres == pytest.approx(yard.litres, abs=0.1)
