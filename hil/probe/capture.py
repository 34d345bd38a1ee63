"""Reading a device's registers into a dump that its owner can pass on."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from hil.config import Assignment
from hil.maps.registers import Registers, UnrecognisedError
from hil.maps.schema import DeviceMap
from hil.modbus.bus import LinkError, ModbusBus, RefusedError
from hil.modbus.dump import Dump, dump_text
from hil.modbus.points import MAX_READ
from hil.sunspec.discovery import Discovery
from hil.sunspec.layout import END, MARKER, is_known, layout
from microgrid.errors import InputError

_HEADER = (
    "Written by `keahole probe --save`. Serial numbers, network settings and makers' own models read as zero."
)
# Common, inverter, meter and DER models, and the battery's. The rest can hold addresses and serial numbers.
_OPEN_MODELS = {1, *range(101, 300), *range(701, 800), 802}
_OPEN_TEXTS = ("Mn", "Md", "Vr")
_PRIVATE_NAME = re.compile(r"serial|(^|[_-])(sn|mac|ip|password)($|[_\d-])", re.IGNORECASE)


def capture(bus: ModbusBus, assignment: Assignment, file_map: DeviceMap | None) -> Dump:
    """As much as the device gives of its map's points, or of its SunSpec models. Nothing private is even read."""
    dump: Dump = {}
    with suppress(LinkError, RefusedError, UnrecognisedError):
        if file_map:
            _capture_points(bus, assignment, file_map, dump)
        else:
            _capture_models(bus, assignment, dump)
    return dump


def save_dumps(dumps: Mapping[str, Dump], folder: Path) -> list[Path]:
    """Write a file for each label. One that this did not write is never written over."""
    paths = {folder / f"{re.sub(r'[^A-Za-z0-9._-]', '_', label)}.txt": dump for label, dump in dumps.items()}
    try:
        for path in paths:
            if path.exists() and _HEADER.encode() not in path.read_bytes():
                raise InputError(
                    f"{path}: this exists, and is no dump of ours. Move it, or give --save another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path, dump in paths.items():
            path.write_text(dump_text(dump, [_HEADER]), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Give --save another folder."
        ) from None
    return list(paths)


def _capture_models(bus: ModbusBus, assignment: Assignment, dump: Dump) -> None:
    chain = Discovery(bus, assignment, 0).patient_chain()
    if not chain:
        return
    words = dump["holding", None] = dict(enumerate(MARKER, chain[0][1] - len(MARKER)))
    for model, address, length in chain:
        words.update(enumerate([model, length, *[0] * length, END, 0], address))
    for model, address, length in chain:
        for span in _open_spans(model, length):
            try:
                words.update(
                    enumerate(
                        bus.read(assignment.device.unit, "holding", address + span.start, len(span)),
                        address + span.start,
                    )
                )
            except RefusedError:
                for offset in span:  # so that the dump refuses it too
                    del words[address + offset]


def _open_spans(model: int, length: int) -> Iterator[range]:
    """The offsets to read of a model, in runs of whole points."""
    if model not in _OPEN_MODELS or not is_known(model):
        return
    span = range(2, 2)
    for name, field in layout(model).items():
        end = field.offset + field.size
        if field.offset < 2 or end > length + 2 or (field.type == "string" and name not in _OPEN_TEXTS):
            continue
        if field.offset != span.stop or end - span.start > MAX_READ:
            yield from filter(None, [span])
            span = range(field.offset, field.offset)
        span = range(span.start, end)
    yield from filter(None, [span])


def _capture_points(bus: ModbusBus, assignment: Assignment, file_map: DeviceMap, dump: Dump) -> None:
    registers = Registers(bus, assignment.device.unit, file_map)
    tested = {name for key, name in file_map.section(assignment.role).references() if key != "identity"}
    lacking = set()
    for name, point in file_map.points.items():
        addresses = [address for span in point.spans for address in span]
        if _PRIVATE_NAME.search(name) or (point.type == "string" and name not in tested):
            registers.words[name] = [0] * point.size
        else:
            with suppress(RefusedError):
                registers.read([name])
        read = dict(zip(addresses, registers.words.get(name, ()), strict=False))
        lacking |= {(point.table, point.unit_id, address) for address in addresses if address not in read}
        if read:
            dump.setdefault((point.table, point.unit_id), {}).update(read)
    for (table, unit_id), words in dump.items():  # a poll reads across the gaps between points
        gaps = [range(one + 1, other) for one, other in pairwise(sorted(words))]
        spanned = [address for gap in gaps if len(gap) <= file_map.max_gap for address in gap]
        words.update({address: 0 for address in spanned if (table, unit_id, address) not in lacking})
