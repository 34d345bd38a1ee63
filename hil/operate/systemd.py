"""systemd's notification protocol (sd_notify). Outside a service it does nothing."""

import os
import socket
import sys
from contextlib import suppress


def notify(message: str) -> None:
    """Send a line such as `READY=1` or `WATCHDOG=1`. It never waits and never fails."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address or sys.platform != "linux":
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
