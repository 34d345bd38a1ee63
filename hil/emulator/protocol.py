"""One Modbus request in, one reply out.

This is not pymodbus's server. That one runs requests concurrently and has no hold on single connections,
which the faults need; and the adapter, being pymodbus, would share its mistakes.
"""

import struct
from typing import NamedTuple

from hil.emulator.device import (
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    NO_SUCH_UNIT,
    EmulatedDevice,
    NoAnswerError,
    RefusalError,
)
from hil.emulator.site import EmulatedSite, Write

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITES = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
_MAX_COUNT = {1: 2000, 2: 2000, 3: 125, 4: 125, 15: 1968, 16: 123}


class _Request(NamedTuple):
    function: int
    address: int
    size: int
    words: tuple[int, ...] = ()


def answer(site: EmulatedSite, unit: int, pdu: bytes) -> bytes | None:
    """The reply to a request, or None if the device stays silent."""
    function, device = pdu[0], site.devices.get(unit)
    request, reply, outcome = _Request(function, 0, 0), None, "unanswered"
    with site.lock:
        faults = device.faults if device else frozenset()
        try:
            request = _parse(pdu)
            if device is None:
                raise RefusalError(NO_SUCH_UNIT)
            if "silence" in faults or device.powered_down or (function == 6 and "silent_on_fc6" in faults):
                raise NoAnswerError
            device.take_request()
            outcome = "ignored" if "acknowledge_and_ignore" in faults else "accepted"
            reply = _serve(device, request, pdu, ignore=outcome == "ignored")
        except NoAnswerError:
            pass
        except RefusalError as refusal:
            reply, outcome = bytes([function | 0x80, refusal.code]), f"exception {refusal.code}"
        site.note_request()
        if function in _WRITES:
            site.log(
                Write(
                    time_s=site.time_s,
                    unit=unit,
                    function=function,
                    address=request.address,
                    words=request.words,
                    outcome=outcome,
                )
            )
    return reply


def registers_read(pdu: bytes) -> list[tuple[str, int]]:
    """The table and address of each register that a request reads. A malformed one reads none."""
    try:
        function, first, size, _ = _parse(pdu)
    except RefusalError:
        return []
    return [(_READS[function], each) for each in range(first, first + size) if function in _READS]


def _parse(pdu: bytes) -> _Request:
    function = pdu[0]
    if function not in _READS and function not in _WRITES:
        raise RefusalError(ILLEGAL_FUNCTION)
    if len(pdu) < 5 or (function < 15 and len(pdu) > 5):
        raise RefusalError(ILLEGAL_VALUE)
    address, number = struct.unpack_from(">HH", pdu, 1)
    if function == 6 or (function == 5 and number in (0, 0xFF00)):
        return _Request(
            function=function, address=address, size=1, words=(number if function == 6 else number >> 15,)
        )
    if not 1 <= number <= _MAX_COUNT.get(function, 0):
        raise RefusalError(ILLEGAL_VALUE)
    if function in _READS:
        return _Request(function, address, number)
    data, length = pdu[6:], 2 * number if function == 16 else -(-number // 8)
    if len(data) != length or pdu[5] != length:
        raise RefusalError(ILLEGAL_VALUE)
    if function == 16:
        return _Request(
            function=function, address=address, size=number, words=struct.unpack(f">{number}H", data)
        )
    return _Request(
        function=function,
        address=address,
        size=number,
        words=tuple(data[bit // 8] >> bit % 8 & 1 for bit in range(number)),
    )


def _serve(device: EmulatedDevice, request: _Request, pdu: bytes, ignore: bool) -> bytes:
    if request.function not in device.functions:
        raise RefusalError(ILLEGAL_FUNCTION)
    if request.function in _WRITES:
        if not ignore:
            device.serve_write(_WRITES[request.function], request.address, request.words)
        return pdu[:5]
    values = device.serve_read(_READS[request.function], request.address, request.size)
    if request.function > 2:
        data = struct.pack(f">{request.size}H", *values)
    else:
        data = sum(bit << place for place, bit in enumerate(values)).to_bytes(-(-request.size // 8), "little")
    return bytes([request.function, len(data)]) + data
