"""One socket or serial line. Nothing else in the adapter touches pymodbus, so the arming is enforced here."""

import logging
import math
import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

import serial
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from hil.config import Device, Tls
from microgrid.errors import InputError

# Every failure comes back as an exception here, so pymodbus need not print it too.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "the gateway has no path",
    11: "no such unit behind the gateway",
}
_MAX_REST_TIMEOUTS = 16


class LinkError(Exception):
    """No usable answer came. A write may or may not have been carried out."""


class DroppedError(LinkError):
    """The other end closed a connection that had been working."""


class UnreachableError(LinkError):
    """No connection could be made."""


class SilenceError(LinkError):
    """A request went out, and neither a device nor its gateway had an answer for it."""


class NoUnitError(SilenceError):
    """A gateway says that it has no such unit, or that the unit did not answer."""


class RefusedError(Exception):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int, request: str) -> None:
        super().__init__(
            f"{request} was refused with exception {code} ({_EXCEPTIONS.get(code, 'see its manual')})"
        )
        self.code = code

    @property
    def lasting(self) -> bool:
        """Whether the request itself is at fault, and not the moment."""
        return self.code in (1, 2, 3)


class NotArmedError(RuntimeError):
    """Something tried to write through a bus that was opened for reading."""


def tls_context(tls: Tls) -> ssl.SSLContext:
    """A context that checks the device's certificate and name against the site's own authority."""
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        # From Python 3.13 this is on, and refuses an authority made with openssl's defaults.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if tls.cert_file:
            # Without a password OpenSSL would stop and ask for one at the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except OSError as error:
        files = ", ".join(str(file) for file in (tls.ca_file, tls.cert_file, tls.key_file) if file)
        raise InputError(
            f"{files}: cannot be used for TLS ({error.strerror or error}). "
            "Name PEM files that exist, with a key that has no passphrase."
        ) from None
    return context


class ModbusBus:
    """Read and write over one socket or serial line.

    Requests go one at a time, and none is ever sent twice. It connects when first used.
    """

    def __init__(self, device: Device, timeout_s: float, *, armed: bool, shared: bool = False) -> None:
        self._device, self._timeout_s, self._armed, self._shared = device, timeout_s, armed, shared
        self._tls = tls_context(device.tls) if device.tls else None
        self._lock = threading.Lock()
        self._closed = False
        self._silences: dict[int, int] = {}
        self._functions: dict[tuple[int, int], int] = {}
        """By unit and address, the function that a lone register has been found to take."""
        self._rest_until: dict[int, float] = {}
        self.gaps_s: dict[int, float] = {}
        """For each unit that needs it, how long the line must have been quiet before a request."""
        self._quiet_from_s = -math.inf
        framer = FramerType.RTU if device.is_rtu else FramerType.SOCKET
        self._client: ModbusSerialClient | ModbusTcpClient = (
            ModbusSerialClient(device.serial, baudrate=device.baud, timeout=timeout_s, retries=0)
            if device.serial is not None
            else ModbusTcpClient(
                str(device.host), port=device.tcp_port, framer=framer, timeout=timeout_s, retries=0
            )
        )

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        """Exactly `count` registers, or bits as 0 and 1."""
        function, call = {
            "coil": (1, self._client.read_coils),
            "discrete": (2, self._client.read_discrete_inputs),
            "holding": (3, self._client.read_holding_registers),
            "input": (4, self._client.read_input_registers),
        }[table]
        what = f"reading {count} from {table} address {address}"
        with self._lock:
            if self._device.is_rtu and unit in self._silences:
                self._realign(unit, address, 2 if count == 1 else 1)
            reply = self._request(unit, function, what, partial(call, address, count=count, device_id=unit))
            bits = table in ("coil", "discrete")
            values = [int(bit) for bit in reply.bits] if bits else list(reply.registers)
            if len(values) != (-(-count // 8) * 8 if bits else count):
                raise self._lost(unit, f"{what} brought {len(values)}")
            self._silences.pop(unit, None)
            return values[:count]

    def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None:
        """One write by function 5, 6, 15 or 16."""
        if not self._armed:
            raise NotArmedError(f"{self._device.endpoint} is not armed: nothing may be written")
        client = self._client
        calls: dict[int, Callable[[], ModbusPDU]] = {
            5: lambda: client.write_coil(address, bool(words[0]), device_id=unit),
            6: lambda: client.write_register(address, words[0], device_id=unit),
            15: lambda: client.write_coils(address, [bool(word) for word in words], device_id=unit),
            16: lambda: client.write_registers(address, list(words), device_id=unit),
        }
        what = f"writing {list(words)} to address {address} by function {function}"
        with self._lock:
            if self._request(unit, function, what, calls[function]).address != address:
                raise self._lost(unit, f"{what} was acknowledged for another address")

    def write_register(self, unit: int, address: int, word: int) -> None:
        """Write one register by function 16, or by 6 on a device that refuses 16 and takes 6."""
        place = unit, address
        try:
            self.write(unit, self._functions.get(place, 16), address, [word])
        except RefusedError as refusal:
            if place in self._functions or not refusal.lasting:
                raise
            try:
                self.write(unit, 6, address, [word])
            except RefusedError:
                raise refusal from None
            except LinkError:
                self._functions[place] = 16  # some devices are silent on 6, and each try costs a timeout
                raise
            self._functions[place] = 6
        else:
            self._functions.setdefault(place, 16)

    def wake(self, unit: int) -> None:
        """Let the next request to a silent unit go out at once."""
        self._rest_until.pop(unit, None)

    def close(self) -> None:
        """Close for good, once the request under way has ended."""
        self._closed = True
        with self._lock:
            self._hang_up()

    def _request(self, unit: int, function: int, what: str, call: Callable[[], ModbusPDU]) -> ModbusPDU:
        if self._closed or time.monotonic() < self._rest_until.get(unit, 0):
            raise LinkError(f"no answer in {self._timeout_s:g} s")
        was_connected = self._client.connected
        if not was_connected:
            self._connect()
        if (early_s := self._quiet_from_s + self.gaps_s.get(unit, 0) - time.monotonic()) > 0:
            time.sleep(early_s)
        try:
            reply = call()
        except (ModbusIOException, struct.error):
            raise self._lost(unit, f"no answer in {self._timeout_s:g} s to {what}", SilenceError) from None
        except (ModbusException, OSError) as error:
            self._hang_up()
            reason = f" ({error.reason})" if isinstance(error, ssl.SSLError) else ""
            raise (DroppedError if was_connected else LinkError)(
                f"the connection was closed{reason}"
            ) from None
        finally:
            self._quiet_from_s = time.monotonic()
        if reply.function_code & 0x7F != function:
            raise self._lost(unit, f"{what} brought the reply to another request")
        if not reply.isError():
            return reply
        refusal = RefusedError(reply.exception_code, what)
        if refusal.code in (10, 11):
            raise NoUnitError(str(refusal))
        raise refusal

    def _hang_up(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _connect(self) -> None:
        """Open the socket or the line.

        pymodbus would connect by itself, but it would keep the reason for a failure to its log.
        """
        device, client = self._device, self._client
        try:
            if isinstance(client, ModbusSerialClient):
                client.socket = serial.Serial(
                    device.serial,
                    device.baud,
                    parity=device.parity[0].upper(),
                    stopbits=device.stop_bits,
                    timeout=self._timeout_s,
                    write_timeout=self._timeout_s,
                    exclusive=True,
                )
            else:
                plain = socket.create_connection((device.host, device.tcp_port), self._timeout_s)
                plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.socket = (
                    self._tls.wrap_socket(plain, server_hostname=device.host) if self._tls else plain
                )
        except Exception as error:  # pyserial lets through errors of termios, which are no OSError
            raise UnreachableError(f"cannot connect ({getattr(error, 'strerror', None) or error})") from None

    def _lost(self, unit: int, problem: str, kind: type[LinkError] = LinkError) -> LinkError:
        """See to it that a reply still on its way is not taken for the next one."""
        if self._device.is_rtu:
            time.sleep(self._timeout_s)
        if self._device.serial is None:
            self._hang_up()
        silences = self._silences[unit] = self._silences.get(unit, 0) + 1
        if self._shared and silences > 1:  # its neighbours need the line
            rest_s = self._timeout_s * min(2 ** min(silences, 10), _MAX_REST_TIMEOUTS)
            self._rest_until[unit] = time.monotonic() + rest_s
        return kind(problem)

    def _realign(self, unit: int, address: int, count: int) -> None:
        """Check that RTU replies, which carry no id, are in step: ask for another length first."""
        what = f"reading {count} from holding address {address}"
        call = partial(self._client.read_holding_registers, address, count=count, device_id=unit)
        try:
            if len(self._request(unit, 3, what, call).registers) != count:
                raise self._lost(unit, "its replies are out of step with the requests")
        except RefusedError:
            pass  # no late reading looks like a refusal


def open_buses(devices: dict[str, Device], timeout_s: float, *, armed: bool) -> dict[str, ModbusBus]:
    """A bus for each role. Over TCP each unit has its own connection, so that none waits for another."""
    keys = {
        role: (device.endpoint, None if device.is_rtu or device.one_connection else device.unit)
        for role, device in devices.items()
    }
    buses = {}
    for role, key in keys.items():
        if key not in buses:
            units = {devices[other].unit for other in keys if keys[other] == key}
            buses[key] = ModbusBus(devices[role], timeout_s, armed=armed, shared=len(units) > 1)
    return {role: buses[key] for role, key in keys.items()}
