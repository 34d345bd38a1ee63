import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import keahole

NIGHT = {"time.hours": 2, "time.tick_seconds": 300, "pv.kw": 0, "network.model": "none"}
SITES = {
    "pumps": ("nelha", {}),
    "fleet": ("village", {"load.kw": 100}),
    "a trickle of load, and no battery": ("nelha", {"load.kw": 1, "battery.rated_kw": 0, "genset.min_kw": 0}),
}


def make(site, **keys):
    base, changes = SITES[site]
    return keahole.gym_environment(base, overrides=NIGHT | changes | keys)


def play(env, act):
    """The return, and the result."""
    _, info = env.reset()
    total, tick, over = 0.0, 0, False
    while not over:
        action = act(tick, info["readings"])
        _, reward, ended, over, info = env.step([action.get(name, 0) for name in env.action_names])
        total, tick = total + reward, tick + 1
        assert not ended
    return total, info["result"]


@pytest.mark.parametrize("site", SITES)
def test_gymnasiums_own_check_passes(site):
    check_env(make(site), skip_render_check=True)


@pytest.mark.parametrize("site", SITES)
@settings(max_examples=8)
@given(
    ticks=st.sets(st.integers(0, 23), min_size=1),
    share=st.floats(0.001, 1),
    stops=st.booleans(),
    data=st.data(),
)
def test_dropping_load_never_pays(site, ticks, share, stops, data):
    """Not even beside a policy that wastes fuel, or where the genset is stopped along with the load."""
    env = make(site, **{"gensets.small.running" if site == "fleet" else "genset.running": True})
    run = env.action_names[0]
    switch = data.draw(st.sampled_from([name for name in env.action_names if "shed" in name]))
    served, result = play(env, lambda tick, readings: {run: 1})
    dropped, worse = play(
        env, lambda tick, readings: {run: not stops, switch: share} if tick in ticks else {run: 1}
    )
    assert (result.ok, worse.summary["unserved_kwh"] > 0) == (True, True)
    assert dropped < served


def test_while_all_is_well_the_return_is_in_step_with_the_adjusted_cost():
    env, ratios = make("pumps"), []
    for start, charge in ((0, 0), (4, -0.1), (8, -0.3)):
        total, result = play(
            env,
            lambda tick, _, start=start, charge=charge: {
                "set_genset_run": tick >= start,
                "set_battery_kw": charge,
            },
        )
        assert result.ok
        ratios.append(total / result.summary["adjusted_cost"])
    assert ratios == pytest.approx([ratios[0]] * 3)
    assert ratios[0] < 0


def test_a_missing_reading_is_not_zero_and_options_last_for_one_episode():
    env = make("pumps")
    soc, silent = (
        env.observation_names.index("soc"),
        [{"kind": "signal_fault", "signal": "soc", "how": "silent"}],
    )
    assert [env.reset(options=options)[0][soc] for options in ({"event": silent}, None)] == [
        -2,
        np.float32(0.6),
    ]
    with pytest.raises(keahole.InputError, match="a finite number for each"):
        env.step(np.full(len(env.action_names), np.nan))
