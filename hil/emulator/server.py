"""The emulated devices on one TCP port, with the faults that belong to connections."""

import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from hil.emulator.device import EmulatedDevice
from hil.emulator.device_list import LOOPBACK
from hil.emulator.lockstep import Lockstep
from hil.emulator.protocol import answer
from hil.emulator.site import EmulatedSite
from microgrid.errors import InputError

_HEADER = struct.Struct(">HHHB")
_MAX_PDU = 253
_MAX_CONNECTIONS = 128
_LATE_TIMEOUTS = 1.5
_DESYNC_TICKS, _DESYNC_IDS = 3, 300
_LOCKOUT_TICKS = 2


@dataclass(eq=False)
class _Connection:
    link: socket.socket
    first_tick: dict[int, int] = field(default_factory=dict)
    """When it first addressed each unit."""
    last_reply: bytes | None = None


@dataclass
class _Queue:
    """A device takes its requests one at a time, from whichever connection."""

    turn: threading.Lock = field(default_factory=threading.Lock)
    owner: _Connection | None = None
    free_tick: int = 0
    late_tick: int = 0
    drops_done: bool = False


class _HangUpError(Exception):
    """Close this connection without a word."""


class Server:
    """Serve an emulated site over Modbus TCP.

    It has its port from the moment it is made, and answers once started. With a `lockstep`, each request waits
    until that admits it.
    """

    def __init__(
        self, site: EmulatedSite, host: str = LOOPBACK, port: int = 0, lockstep: Lockstep | None = None
    ) -> None:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family, backlog=_MAX_CONNECTIONS)
        except OSError as error:
            reason = str(error.strerror).split(" (while")[0]
            raise InputError(
                f"cannot listen on {host} port {port} ({reason}). Choose another --port or --host."
            ) from None
        self.site, self.host, self.port = site, host, int(self._listener.getsockname()[1])
        self.ever_connected = False
        self._lockstep = lockstep
        self._queues = {unit: _Queue() for unit in site.devices}
        self._connections: dict[_Connection, threading.Thread] = {}
        self._stop = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, name="emulator", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        self._acceptor.start()

    def close(self) -> None:
        self._stop.set()
        if self._lockstep:
            self._lockstep.close()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # on Linux this wakes accept() at once
        if self._acceptor.is_alive():
            self._acceptor.join()
        self._listener.close()
        for connection, thread in self._connections.copy().items():
            with suppress(OSError):
                connection.link.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        self._listener.settimeout(0.2)
        while not self._stop.is_set():
            with suppress(OSError):
                link, _ = self._listener.accept()
                self.ever_connected = True
                if len(self._connections) >= _MAX_CONNECTIONS:
                    link.close()
                    continue
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection = _Connection(link)
                thread = threading.Thread(
                    target=self._serve, args=[connection], name="emulator-client", daemon=True
                )
                self._connections[connection] = thread
                thread.start()

    def _serve(self, connection: _Connection) -> None:
        with suppress(OSError, _HangUpError), connection.link, connection.link.makefile("rb") as stream:
            while len(header := stream.read(_HEADER.size)) == _HEADER.size:
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if (
                    protocol
                    or not 1 <= length - 1 <= _MAX_PDU
                    or len(pdu := stream.read(length - 1)) != length - 1
                ):
                    break
                transaction, reply = self._reply_in_step(connection, transaction, unit, pdu)
                if reply:
                    connection.link.sendall(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        for unit, queue in self._queues.items():
            if queue.owner is connection:
                queue.owner, queue.free_tick = None, self.site.devices[unit].ticks + _LOCKOUT_TICKS
        del self._connections[connection]

    def _reply_in_step(
        self, connection: _Connection, transaction: int, unit: int, pdu: bytes
    ) -> tuple[int, bytes | None]:
        if self._lockstep and not self._lockstep.admit(unit, pdu):
            raise _HangUpError
        reply = None
        try:
            transaction, reply = self._reply(connection, transaction, unit, pdu)
        finally:
            if self._lockstep and reply is None:
                self._lockstep.note_unanswered(unit, pdu)
        return transaction, reply

    def _reply(
        self, connection: _Connection, transaction: int, unit: int, pdu: bytes
    ) -> tuple[int, bytes | None]:
        if unit not in self._queues:
            return transaction, answer(self.site, unit, pdu)
        device, queue = self.site.devices[unit], self._queues[unit]
        with queue.turn:
            self._admit(connection, unit, device, queue)
            reply = answer(self.site, unit, pdu)
            if "late_reply" in device.faults and device.ticks % 3 == 0 and queue.late_tick != device.ticks:
                queue.late_tick = device.ticks
                self._stop.wait(_LATE_TIMEOUTS * self.site.settings.timeout_seconds)
            if "id_desync" in device.faults and device.ticks - connection.first_tick[unit] >= _DESYNC_TICKS:
                transaction, reply = (transaction - _DESYNC_IDS) % 65536, connection.last_reply
            else:
                connection.last_reply = reply
        return transaction, reply

    def _admit(self, connection: _Connection, unit: int, device: EmulatedDevice, queue: _Queue) -> None:
        if device.powered_down:
            raise _HangUpError
        new = unit not in connection.first_tick
        connection.first_tick.setdefault(unit, device.ticks)
        if "one_connection" in device.faults:
            if queue.owner is None and (not new or device.ticks >= queue.free_tick):
                queue.owner = connection
            if queue.owner is not connection:
                raise _HangUpError
        first_since_onset = not queue.drops_done
        queue.drops_done = "lost_on_reconnect" in device.faults
        if queue.drops_done and new:
            with self.site.lock:
                device.forget()
        elif queue.drops_done and first_since_onset:
            raise _HangUpError
