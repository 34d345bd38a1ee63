"""The running log. A terminal that is paused or a pipe that is full loses lines, and holds up nothing."""

import os
import queue
import threading
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Self

from microgrid.signals import Command, Event
from microgrid.site import Site

_BACKLOG_LINES = 1000


def describe(command: Command, site: Site) -> str:
    """A command in a line."""
    output = f" at {command.genset_kw:.0f} kW" if command.genset_kw else ""
    limits_kw = [f"{kw:.0f}" for kw in command.renewables_limit_kw if kw is not None]
    running = [genset.name for genset, run in zip(site.gensets, command.gensets_run, strict=True) if run]
    which = f"genset {' + '.join(running)}" if len(site.gensets) > 1 else "genset"
    parts = [
        f"{which} run{output}" if running else "genset off",
        *[f"battery {round(command.battery_kw):+d} kW"] * site.has_battery,
        "PV unlimited" if not limits_kw else f"PV limit {' + '.join(limits_kw)} kW",
        f"shed {command.shed_fraction:.0%}" if command.shed_fraction else "no shedding",
    ]
    return ", ".join(parts)


def printable(text: str) -> str:
    """Text from a device or a file, with nothing left in it that a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class Log:
    """Prints events to a file descriptor from a thread of its own."""

    def __init__(self, zone: tzinfo | None, descriptor: int = 1) -> None:
        self._zone = zone
        self._descriptor = descriptor
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="log", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._events.put(None)
        self._thread.join(2)

    def __call__(self, event: Event) -> None:
        if self._events.qsize() < _BACKLOG_LINES:
            self._events.put(event)

    def _work(self) -> None:
        while (event := self._events.get()) is not None:
            stamp = datetime.fromtimestamp(event.time_s, self._zone).isoformat(timespec="seconds")
            line = f"{stamp} {event.kind:<8} {printable(event.text)}\n"
            # Not through sys.stdout, whose lock a stuck write would hold against the interpreter's exit.
            with suppress(OSError):
                os.write(self._descriptor, line.encode())
