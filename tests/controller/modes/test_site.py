"""The site's machine: each transition, and where any facts lead from any mode."""

from itertools import product

import pytest

from controller.modes.site import (
    BLACK_START,
    DEAD_BUS,
    GRID,
    ISLAND,
    SiteFacts,
    SiteMode,
    next_mode,
)

QUIET = SiteFacts(grid=False, dead_bus=False, restoring=False)


@pytest.mark.parametrize(
    ("mode", "facts", "expected"),
    [
        (ISLAND, "", ISLAND),
        (ISLAND, "grid", GRID),
        (GRID, "grid dead_bus", GRID),
        (GRID, "", ISLAND),
        (GRID, "dead_bus", DEAD_BUS),
        (ISLAND, "restoring", BLACK_START),
        (ISLAND, "dead_bus", DEAD_BUS),
        (DEAD_BUS, "", ISLAND),
        (DEAD_BUS, "restoring", BLACK_START),
        (BLACK_START, "restoring dead_bus", DEAD_BUS),
        (BLACK_START, "restoring grid", GRID),
        (BLACK_START, "", ISLAND),
    ],
)
def test_a_transition(mode, facts, expected):
    assert next_mode(mode, *QUIET._replace(**dict.fromkeys(facts.split(), True))) is expected


def test_no_mode_is_left_behind_by_the_facts():
    for mode, facts in product(SiteMode, product([False, True], repeat=3)):
        by_rank = [one for one, fact in zip((GRID, DEAD_BUS, BLACK_START), facts, strict=True) if fact]
        assert next_mode(mode, *facts) is [*by_rank, ISLAND][0]
