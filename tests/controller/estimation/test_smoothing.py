"""Noise is averaged out of a power, and nothing else is."""

import numpy as np
import pytest

from controller.estimation.smoothing import NoiseFilter


def smoothed(readings_kw, tick_s=1.0):
    one = NoiseFilter()
    return np.array([one.update(kw, tick_s, 0.05 * kw) for kw in readings_kw])


def test_exact_steps_and_ramps_pass_unchanged():
    exact_kw = np.concatenate([np.repeat([100, 101, 99.5, 100], 2), np.linspace(100, 103, 50), [103, 0, 0]])
    assert smoothed(exact_kw).tolist() == exact_kw.tolist()


@pytest.mark.parametrize(("tick_s", "share"), [(0.2, 0.15), (1, 0.3), (5, 0.55)])
def test_noise_is_cut_with_no_bias(tick_s, share):
    kw = smoothed(np.random.default_rng(0).normal(100, 1, 5000), tick_s)[100:]
    assert kw.std() < share
    assert kw.mean() == pytest.approx(100, abs=0.05)


def test_a_step_that_stands_out_of_the_noise_passes_at_once():
    readings_kw = np.random.default_rng(0).normal(100, 1, 200) + np.repeat([0, 10], 100)
    assert smoothed(readings_kw)[100] == readings_kw[100]
