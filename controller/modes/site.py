"""The site's mode, which decides the limits that the guard applies."""

from collections.abc import Callable
from enum import StrEnum
from functools import cache
from typing import NamedTuple


class SiteMode(StrEnum):
    """What carries the site."""

    GRID = "grid"
    ISLAND = "island"
    DEAD_BUS = "dead_bus"
    BLACK_START = "black_start"


GRID, ISLAND, DEAD_BUS, BLACK_START = SiteMode


class SiteFacts(NamedTuple):
    """All that the mode depends on."""

    grid: bool
    dead_bus: bool
    restoring: bool
    """Loads that a trip put off are still coming back."""


class SiteTransition(NamedTuple):
    """A row of the table."""

    sources: tuple[SiteMode, ...]
    target: SiteMode
    label: str
    when: Callable[[SiteFacts], bool]


TRANSITIONS = (
    SiteTransition((ISLAND, DEAD_BUS, BLACK_START), GRID, "grid steady", lambda now: now.grid),
    SiteTransition((GRID,), ISLAND, "grid lost", lambda now: not now.grid),
    SiteTransition((ISLAND, BLACK_START), DEAD_BUS, "bus dead", lambda now: now.dead_bus),
    SiteTransition((DEAD_BUS,), ISLAND, "bus live", lambda now: not now.dead_bus),
    SiteTransition((ISLAND,), BLACK_START, "loads to restore", lambda now: now.restoring),
    SiteTransition((BLACK_START,), ISLAND, "loads restored", lambda now: not now.restoring),
)


@cache
def next_mode(mode: SiteMode, *facts: bool) -> SiteMode:
    """The mode for this tick, given that of the last and the `SiteFacts`."""
    for row in TRANSITIONS:
        if mode in row.sources and row.when(SiteFacts(*facts)):
            mode = row.target
    return mode
