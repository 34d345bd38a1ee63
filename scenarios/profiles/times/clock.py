"""Settling a file's zone and the meaning of its stamps, between what it says and what the keys say."""

import re
from datetime import UTC, datetime, tzinfo

import numpy as np

from scenarios.profiles.cells.calendar_names import END_NAME, plain
from scenarios.profiles.cells.stamps import DAY_S
from scenarios.profiles.cells.zones import (
    fixed,
    header_zone,
    offsets_around_s,
    parse_zone,
    standard_time,
    zone_name,
)
from scenarios.profiles.columns.extract import Extract
from scenarios.profiles.log import FileLog
from scenarios.profiles.profile import Floats
from scenarios.profiles.source import SHARE_BEFORE, FileSource, Stamping


def choose_zone(
    rows: Extract,
    wall_s: Floats,
    offsets_s: Floats,
    typical: bool,
    source: FileSource,
    anchor: datetime | None,
    log: FileLog,
) -> tuple[tzinfo, bool]:
    """Give the zone, and whether it is known. `offsets_s` are the stamps' own, and `anchor` lends its zone."""
    named = parse_zone(source.timezone, log) if source.timezone else None
    bare, some = np.isnan(offsets_s), slice(None, None, len(wall_s) // 1000 + 1)

    def offsets_in(zone: tzinfo) -> Floats:
        return offsets_around_s(wall_s[some], standard_time(zone, 2020) if typical else zone)[0]

    if not bare.any():
        if named and np.mean(offsets_in(named) != offsets_s[some]) > 0.1:
            log.note(f"the stamps carry their own offset, so {log.key('timezone')} does not move them")
        return named or fixed(offsets_s[np.argmin(rows.lines)]), True
    stated = rows.stated
    in_header = None if stated.zone_is_certain else header_zone(rows.layout.time_label)
    if own := in_header or stated.zone:
        if named and (offsets_in(named) != offsets_in(own)).any():
            if stated.zone_is_certain:
                log.note(
                    f"this {stated.format} file keeps {zone_name(own)}, so {log.key('timezone')} is not used"
                )
            else:
                log.note(
                    f"the header gives the zone as {zone_name(own)}, but {log.key('timezone')} overrides it"
                )
        return own if stated.zone_is_certain else named or own, True
    if named:
        return named, True
    if not bare.all():
        raise log.error(
            f"this stamp has no offset, though others have. Name its zone with {log.key('timezone')}.",
            int(rows.lines[bare][0]),
        )
    if anchor and anchor.tzinfo:
        log.note(
            f"no zone is stated, so {zone_name(anchor.tzinfo)} is assumed; if not, set {log.key('timezone')}"
        )
        return anchor.tzinfo, False
    log.note(f"no zone is stated: a run would assume its own, unless {log.key('timezone')} is set")
    return UTC, False


def choose_stamping(rows: Extract, source: FileSource, log: FileLog) -> tuple[Stamping, bool]:
    """Give what a stamp means, and whether the file says so itself."""
    own, reason = _own_stamping(rows)
    if own and source.stamps and SHARE_BEFORE[own] != SHARE_BEFORE[source.stamps]:
        log.note(f"the stamps are {own}s, as {reason}, but {log.key('stamps', source.stamps)} overrides that")
    elif own not in (None, "start") and not (source.stamps or rows.stated.format):
        log.note(
            f"stamps are taken as the {own}s of their intervals, as {reason}; {log.key('stamps')} overrides this"
        )
    return source.stamps or own or "start", own is not None


def _own_stamping(rows: Extract) -> tuple[Stamping | None, str]:
    layout, stated, clock_s = rows.layout, rows.stated, rows.stamps["clock_s"]
    if own := stated.stamps_by_column.get(rows.index, stated.stamps):
        return own, f"this is a {stated.format} file" if stated.format else "the lines above the table say"
    if layout.has_ranges:
        return "start", "each is read from a range"
    if (clock_s == DAY_S).any() and not (clock_s == 0).any():
        return "end", "the days run to 24:00"
    label = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", layout.time_label))
    if re.search(r"start|begin|from|von", label):
        return "start", "the header says so"
    return "end" if END_NAME.search(label) else None, "the header says so"
