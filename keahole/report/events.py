"""A result's events as tables, in which routine never buries a fault."""

import pandas as pd

from keahole.report.page import PageTable
from keahole.report.timeline import TimeAxis
from microgrid.alarms import in_plain_words

MAX_EVENTS = 500
_MOST_ROUTINE_AMONG_FAULTS = 50
_ROUTINE_KINDS = ("override", "command", "would")
_ROUTINE_PLANT = (" on the bus", " off the bus")


def event_tables(events: pd.DataFrame, axis: TimeAxis) -> list[PageTable]:
    """Give one table of events, or the faults and sheds apart if there is much routine."""
    is_switching = (events["kind"] == "plant") & events["text"].str.endswith(_ROUTINE_PLANT)
    is_routine = events["kind"].isin(_ROUTINE_KINDS) | (
        is_switching & ~events["text"].str.startswith("overload")
    )
    if is_routine.all() or (is_routine.sum() <= _MOST_ROUTINE_AMONG_FAULTS and len(events) <= MAX_EVENTS):
        return [_table("Events", events, MAX_EVENTS, axis)]
    faults = _table(
        "Faults and sheds",
        events[~is_routine],
        MAX_EVENTS - min(is_routine.sum(), _MOST_ROUTINE_AMONG_FAULTS),
        axis,
    )
    routine = _table("Routine events", events[is_routine], MAX_EVENTS - len(faults.rows), axis)
    return [faults, routine] if routine.rows else [faults]


def _table(title: str, events: pd.DataFrame, most: int, axis: TimeAxis) -> PageTable:
    caption = "" if len(events) else "There were none."
    if len(events) > most:
        caption = f"{most} of {len(events):,}: the first and the last of each sort. events.csv has them all."
        sorts = events.groupby(events["text"].str.replace(r"[\d.,]+", "", regex=True))
        from_an_end = pd.concat([sorts.cumcount(), sorts.cumcount(ascending=False)], axis=1).min(axis=1)
        events = events.loc[from_an_end.nsmallest(most).index.sort_values()]
    times = events["time"].dt.tz_convert(axis.zone).dt.strftime("%Y\u2011%m\u2011%d\xa0%H:%M:%S")
    texts = events["text"].mask(events["kind"] == "alarm", events["text"].map(in_plain_words))
    rows = list(zip(times, events["kind"], texts, strict=True))
    bad = [
        n
        for n, (_, kind, text) in enumerate(rows)
        if kind == "network"
        or (kind == "alarm" and not text.endswith(" cleared"))
        or text.startswith("blackout")
    ]
    return PageTable(
        title=title,
        columns=("Time", "Kind", "What happened"),
        rows=rows,
        caption=caption,
        text_columns=3,
        bad_rows=bad,
    )
