"""The controller's state in the journal: one row of JSON, and a row for each array that it names."""

import hashlib
import json
import sqlite3
from collections.abc import Mapping
from io import BytesIO
from typing import Any, NamedTuple

import msgspec
import numpy as np

from controller.state import ControllerState
from hil.operate.journal.database import ON_TIMELINE


class SavedState(NamedTuple):
    """The state as a run left it."""

    controller: ControllerState
    time_s: float
    alarms_since_s: Mapping[str, float]
    notice_id: int
    """That of the last notice that it has taken in."""
    in_charge: bool
    """Whether the plant was left under its last command, and not by a shadow or to the fail-safe."""
    scenario: str
    """The site file of that run."""


class FrozenState(NamedTuple):
    """A copy of the state that later cycles cannot change, with each array replaced by its digest."""

    time_s: float
    plain: Any
    arrays: Mapping[str, bytes]
    alarms_since_s: Mapping[str, float]
    notice_id: int
    in_charge: bool


class StateFreezer:
    """Copies states. The controller never changes an array in place, so each is packed only once."""

    def __init__(self) -> None:
        self._packed: dict[int, tuple[Any, str, bytes]] = {}

    def freeze(self, state: ControllerState) -> tuple[Any, dict[str, bytes]]:
        """The state as plain values, and its arrays in NumPy's format by their digests."""
        before, packed = self._packed, {}

        def plain(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            packed[id(value)] = before.get(id(value)) or _pack(value)
            return packed[id(value)][1]

        values, self._packed = msgspec.to_builtins(state, str_keys=True, enc_hook=plain), packed
        return values, {digest: data for _, digest, data in packed.values()}


def _pack(array: Any) -> tuple[Any, str, bytes]:
    """The array is kept beside its digest, so that no other can take its `id`."""
    file = BytesIO()
    np.save(file, array, allow_pickle=False)
    return array, hashlib.blake2b(file.getvalue(), digest_size=16).hexdigest(), file.getvalue()


def write_state(db: sqlite3.Connection, run_id: int, frozen: FrozenState) -> None:
    """Replace the saved state, within the caller's transaction."""
    texts = json.dumps(frozen.plain), json.dumps(frozen.alarms_since_s)
    db.execute(
        "REPLACE INTO state (id, run, time_s, controller, alarms_since_s, notice_id, in_charge) "
        "VALUES (1, ?, ?, ?, ?, ?, ?)",
        (run_id, frozen.time_s, *texts, frozen.notice_id, frozen.in_charge),
    )
    stored = {digest for (digest,) in db.execute("SELECT digest FROM arrays")}
    db.executemany("DELETE FROM arrays WHERE digest = ?", [(one,) for one in stored - frozen.arrays.keys()])
    new = [(digest, data) for digest, data in frozen.arrays.items() if digest not in stored]
    db.executemany("INSERT INTO arrays (digest, npy) VALUES (?, ?)", new)


def read_state(db: sqlite3.Connection, timeline: str, now_s: float) -> SavedState | None:
    """The saved state, unless it is of another clock or of a later time. A damaged one raises ValueError."""
    row = db.execute(
        "SELECT controller, time_s, alarms_since_s, notice_id, in_charge, scenario FROM state "
        f"JOIN runs ON runs.id = run WHERE time_s <= :now_s AND {ON_TIMELINE}",
        {"timeline": timeline, "now_s": now_s},
    ).fetchone()
    if row is None:
        return None
    text, time_s, since, notice_id, in_charge, scenario = row
    arrays = dict(db.execute("SELECT digest, npy FROM arrays"))

    def array(_: type, digest: str) -> Any:
        try:
            return np.load(BytesIO(arrays[digest]), allow_pickle=False)
        except (KeyError, EOFError):
            raise ValueError(f"the array {digest} is missing or cut short") from None

    state = msgspec.convert(json.loads(text), ControllerState, strict=False, str_keys=True, dec_hook=array)
    return SavedState(state, time_s, json.loads(since), notice_id, bool(in_charge), scenario)
