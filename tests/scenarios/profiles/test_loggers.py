"""A known load comes back from every kind of log, or the reader says why it cannot."""

import os

import numpy as np
import pytest

from microgrid.errors import InputError
from tests.scenarios.profiles import loggers
from tests.scenarios.profiles.files import means
from tests.scenarios.profiles.loggers import FIRST, ROWS_A_DAY

SEEDS = range(int(os.environ.get("KEAHOLE_SEEDS", 25)))


def known_load(rng):
    """Three to five days of steady intervals, and up to three times that the logger was off, away from the ends."""
    count = ROWS_A_DAY * rng.integers(3, 6)
    kw = np.repeat(rng.integers(10, 60, count), rng.integers(1, 12, count))[:count]
    firsts = rng.choice(np.arange(8, count - 60, 55), rng.integers(0, 4), replace=False) + rng.integers(0, 8)
    return kw, [range(first, first + rng.choice([1, 3, rng.integers(5, 44)])) for first in firsts]


@pytest.mark.parametrize("write", loggers.WRITERS)
def test_a_known_load_comes_back(read, write):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        kw, outages = known_load(rng)
        off = {row for outage in outages for row in outage}
        content, keys = write(kw, off, rng)
        profile = read(content, **keys).profile
        found = profile.means(
            FIRST.timestamp() + 0.004 * ("last_changed" in content), 900, len(kw), strict=False
        )
        assert np.nanmin(profile.values) >= 0, seed

        # Away from an outage each hour is exact. A counter's gap takes in the row before.
        is_near = np.isin(np.arange(len(kw)), [*off, *(outage[0] - 1 for outage in outages)])
        hours = ~is_near.reshape(-1, 4).any(axis=1)
        assert found.reshape(-1, 4)[hours].sum(axis=1) == pytest.approx(
            kw.reshape(-1, 4)[hours].sum(axis=1), abs=0.01
        ), seed

        if np.isnan(found).any():
            with pytest.raises(InputError, match=r"a gap of .* load\.fill"):
                profile.means(FIRST.timestamp() + 0.004 * ("last_changed" in content), 900, len(kw))
        elif found.sum() != pytest.approx(kw.sum(), abs=0.1):
            # Only a short gap may be guessed at, within the load's range, and it is told. A restart may cut one in two.
            guessed = sum(
                len(outage) + 1
                for outage in outages
                if len(outage) <= (8 if write is loggers.daily_counter else 4)
            )
            assert abs(found.sum() - kw.sum()) <= 50 * guessed, seed
            assert any("short gap" in note or "restarts" in note for note in profile.notes), seed


def test_a_log_of_changes_with_no_key_is_never_read_as_ramps(read):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        kw = np.repeat(np.tile([0, 1], 40) * rng.integers(20, 40, 80), rng.choice([1, 1, 1, 4], 80))
        content, keys = loggers.on_change(kw, (), rng)
        assert means(read(content, **keys), len(kw), 15) == pytest.approx(kw)
        with pytest.raises(InputError, match=r'only on a change.*load\.fill = "hold"'):
            read(content)


def test_home_assistants_columns_in_any_order_with_an_hour_of_statistics_absent(read):
    rows = [
        ("00:00:00.000", 5),
        ("01:00:00.000", 6),
        ("04:00:00.000", 7),
        ("04:30:00.120", 9),
        ("09:00:00.120", 1),
    ]
    content = "last_changed,state,entity_id\n" + "".join(f"2023-03-13T{time}Z,{kw},s\n" for time, kw in rows)
    found = means(read(content, unit="kW"), 9, strict=False)
    assert found == pytest.approx([5, 6, np.nan, np.nan, 8, 9, 9, 9, 9], nan_ok=True, abs=0.001)


def test_a_level_in_a_log_of_changes_holds_but_not_through_an_outage(read):
    rows = [("00:00:01", 50), ("02:00:01", "unavailable"), ("03:30:01", 40), ("06:00:01", 30)]
    content = "entity_id,state,last_changed\n" + "".join(
        f"s,{soc},2023-03-13T{time}Z\n" for time, soc in rows
    )
    (column,) = read(content, table="", unit="%").columns
    levels = column.levels(FIRST.timestamp() + 1800 * np.arange(2, 11, 2))
    assert levels == pytest.approx([0.5, 0.5, np.nan, 0.4, 0.4], nan_ok=True)


def test_watts_with_points_between_semicolons_are_not_guessed_at(read):
    content = "time;L1 (W)\n2023-03-13 00:00;3.000\n2023-03-13 01:00;2.500\n"
    with pytest.raises(InputError, match=r"load\.decimal"):
        read(content)
    assert means(read(content, decimal=","), 2) == [3, 2.5]
