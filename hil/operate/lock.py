"""Keeping a second copy on this computer off a site's devices, and off its journal."""

import errno
import hashlib
import ipaddress
import os
import socket
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from hil.config import Device, Devices
from microgrid.errors import InputError


@contextmanager
def lock_devices(devices: Devices) -> Iterator[None]:
    """Hold every device, by whatever name another site file may call it. Any exit, even a kill, lets go."""
    held = {name: role for role, device in devices.configured.items() for name in _names(device)}
    with ExitStack() as stack:
        # In one order for everybody, so that of two copies started together one wins.
        for name in sorted(held):
            if not _take(stack, name):
                raise InputError(
                    f"devices.{held[name]}: another armed `keahole operate` is driving {name}. "
                    "Stop it first, or leave out --arm to watch"
                )
        yield


@contextmanager
def lock_journal(path: Path) -> Iterator[None]:
    """Hold a journal: the cycles of two copies must not be shuffled into one record."""
    with ExitStack() as stack:
        if not _take(stack, os.path.realpath(path)):
            raise InputError(
                f"{path}: another `keahole operate` is writing this journal. "
                "Stop it first, or give this one its own with --set operate.journal=FILE"
            )
        yield


def _names(device: Device) -> set[str]:
    """The unit id is left out, because many devices answer to any."""
    if device.serial is not None:
        return {os.path.realpath(device.serial)}
    hosts = {str(device.host).lower()}
    try:
        found = socket.getaddrinfo(device.host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        found = []  # the adapter will say that it cannot be reached
    for *_, (host, *_) in found:
        address = ipaddress.ip_address(host)
        hosts.add(str(getattr(address, "ipv4_mapped", None) or address))
    return {f"{host}:{device.tcp_port}" for host in hosts}


def _take(stack: ExitStack, name: str) -> bool:
    key = "keahole-" + hashlib.sha256(os.fsencode(name)).hexdigest()[:32]
    return take_socket(stack, key) if sys.platform == "linux" else take_file(stack, key)


def take_socket(stack: ExitStack, key: str) -> bool:
    """An abstract socket is seen by every user and through systemd's private /tmp, and needs no disk."""
    holder = stack.enter_context(socket.socket(socket.AF_UNIX))
    try:
        holder.bind("\0" + key)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True


def take_file(stack: ExitStack, key: str) -> bool:
    """SQLite knows how each system locks a file."""
    path = Path(tempfile.gettempdir(), f"{key}.lock")
    holder = stack.enter_context(closing(sqlite3.connect(path, timeout=0)))
    try:
        holder.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True
