"""A Modbus TCP server, and devices' registers as their makers' sources give them. It imports nothing of Keahole's."""

import socket
import socketserver
import struct
import threading
from typing import NamedTuple

from sunspec2.device import get_model_def

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class Written(NamedTuple):
    unit: int
    function: int
    address: int
    words: tuple[int, ...]


class Mock(socketserver.ThreadingTCPServer):
    """`units` has, for each unit id, runs of words by their first address, or by (table, address).

    An address that is not given is refused, and a unit that is not there gets exception 10, as from a Victron GX.
    `refuse` may give an exception code for a write.
    """

    daemon_threads = True

    def __init__(self, units, refuse=lambda write: None):
        super().__init__(("127.0.0.1", 0), _Session)
        self.port, self.refuse, self.writes, self.units = self.server_address[1], refuse, [], {}
        for unit, runs in units.items():
            self.put(unit, runs)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def put(self, unit, runs):
        for place, words in runs.items():
            table, first = place if isinstance(place, tuple) else ("holding", place)
            for address, word in enumerate(words, first):
                self.units.setdefault(unit, {})[table, address] = word & 0xFFFF

    def signed(self, unit, address):
        return (self.units[unit]["holding", address] ^ 0x8000) - 0x8000

    def written_to(self, address):
        return [write.words for write in self.writes if write.address == address]

    def answer(self, unit, request):
        function, address, number = struct.unpack(">BHH", request[:5])
        if unit not in self.units:
            return bytes([function | 0x80, 10])
        words = {5: (number >> 15,), 6: (number,)}.get(function)
        words = struct.unpack(f">{number}H", request[6:]) if function == 16 else words
        table = _READS.get(function, "coil" if function == 5 else "holding")
        places = [(table, address + n) for n in range(len(words) if words else number)]
        write = Written(unit, function, address, words)
        if code := (2 if set(places) - self.units[unit].keys() else words and self.refuse(write)):
            return bytes([function | 0x80, code])
        if words:
            self.writes.append(write)
            self.units[unit].update(zip(places, words, strict=True))
            return request[:5]
        values = [self.units[unit][place] for place in places]
        if function > 2:
            return struct.pack(f">BB{number}H", function, 2 * number, *values)
        data = sum(bit << n for n, bit in enumerate(values)).to_bytes(-(-number // 8), "little")
        return bytes([function, len(data)]) + data


class _Session(socketserver.BaseRequestHandler):
    def handle(self):
        while len(header := self.request.recv(7, socket.MSG_WAITALL)) == 7:
            request = self.request.recv(int.from_bytes(header[4:6]) - 1, socket.MSG_WAITALL)
            reply = self.server.answer(header[6], request)
            self.request.sendall(header[:4] + struct.pack(">HB", len(reply) + 1, header[6]) + reply)


def words32(number):
    return [number >> 16 & 0xFFFF, number & 0xFFFF]


def patched(first, count, values):
    """A run of zeros with these words, by address, laid over it."""
    return {first: [values.get(address, 0) for address in range(first, first + count)]}


class SunSpec(dict):
    """A chain of models at 40000, from raw values by model and point. `at` has each point's address."""

    def __init__(self, maker, models):
        words, self.at = [0x5375, 0x6E53], {}
        for number, values in {1: {"Mn": maker}, **models}.items():
            group, start = get_model_def(number)["group"], len(words)
            inner = [
                point for one in group.get("groups", ()) if "count" not in one for point in one["points"]
            ]
            for point in group["points"] + inner:
                self.at[f"{number}.{point['name']}"] = 40000 + len(words)
                words += _encoded(point, values.get(point["name"]))
            words[start : start + 2] = number, len(words) - start - 2
        super().__init__({40000: [*words, 0xFFFF, 0]})


def _encoded(point, value):
    size, kind = point["size"], point["type"]
    if kind == "string":
        return list(struct.unpack(f">{size}H", (value or "").encode().ljust(2 * size, b"\0")))
    if value is None:
        value = (
            0 if kind.startswith("acc") else 1 << 16 * size - 1 if kind.startswith(("int", "sunssf")) else -1
        )
    return [value >> 16 * place & 0xFFFF for place in reversed(range(size))]


VE_BUS, GX, BMS = 227, 100, 225


def victron(*, ac_in_w=0, load_w=6000, ac_pv_w=0, dc_pv_w=0, soc=60, phases=3, source=2):
    """A GX and its inverter, with the powers on three phases. `source` is 1 for the grid, 2 for a genset."""
    inverter = dict.fromkeys((12, 13, 14), ac_in_w // 30) | dict.fromkeys(
        (23, 24, 25), (load_w - ac_pv_w) // 30
    )
    inverter |= {21: 5000, 26: 5200, 28: phases, 30: 10 * soc, 31: 3 if ac_in_w else 9, 33: 3}
    system = dict.fromkeys((808, 809, 810), ac_pv_w // 3) | dict.fromkeys((817, 818, 819), load_w // 3)
    system |= {826: source, 843: soc, 850: dc_pv_w}
    return {VE_BUS: patched(3, 61, inverter), GX: patched(800, 52, system) | {2902: [1]}}


def deep_sea(*, power_w=0, on_bus=False, model=32832, keys=0xFFFF):
    """In auto. `keys` is the third word of the list of control keys that it has."""
    engine = {1027: 62, 1029: 252, 1030: 1500 * on_bus, 1031: 500 * on_bus}
    return {
        **patched(768, 7, {768: 1, 769: model, 772: 1}),
        **patched(1024, 8, engine),
        **patched(4096, 10, {4096: 0xFFFF, 4098: keys}),
        1408: [3 * on_bus],
        1536: words32(power_w),
        3328: [on_bus << 8],
    }


def sunny_island():
    return {30201: [0, 307], 30775: words32(2500), 30845: [0, 64], 40149: [0, 0, 0, 803]}


def deye_single_phase(*, ratio=1, load=4200, more=None):
    """3.3 kW of PV and 0.9 kW from the battery."""
    values = {178: load, 183: 5230, 184: 64, 186: 1000, 187: 2000, 188: 300, 190: 900, 192: 5000}
    return {54: [ratio]} | patched(150, 50, values | (more or {}))


def deye_three_phase(more=None):
    values = {587: 5230, 588: 64, 590: 900, 653: 4200, 672: 1000, 673: 2300}
    return patched(580, 120, values | (more or {}))


def comap(*, power_kw=0, alarms=0):
    return {1020: [power_kw], 1053: [252, 0, 62], 1382: [2], 4214: [alarms], ("coil", 4700): [0]}


def deif(*, alarms=0):
    (run,) = patched(500, 70, {558: alarms, 567: 262}).values()
    return {("discrete", 0): [0] * 9 + [1], ("input", 500): run}


def meter(power_w):
    return SunSpec("Meters", {203: {"W": power_w // 10, "W_SF": 1}})


def pv_inverter(maker="Inverters", power_w=14_000, models=None, limits=True):
    """Of 20 kW, with a limit in 123, in hundredths of a percent."""
    limit = {"WMaxLimPct": 10_000, "WMaxLimPct_RvrtTms": 0, "WMaxLim_Ena": 0, "WMaxLimPct_SF": -2}
    plain = {103: {"W": power_w, "W_SF": 0, "St": 4}, 121: {"WMax": 20_000, "WMax_SF": 0}}
    return SunSpec(maker, plain | ({123: limit} if limits else {}) | (models or {}))


def battery_inverter(maker="Batteries", power_w=0, soc=60, models=None):
    """Of 20 kW, with a setpoint in watts and a timer."""
    control = dict.fromkeys(
        ("WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms", "WSet_SF"), 0
    )
    plain = {
        701: {"W": power_w, "W_SF": 0, "InvSt": 3, "Alrm": 0},
        704: control,
        713: {"SoC": soc, "Pct_SF": 0, "Sta": 0},
    }
    return SunSpec(maker, plain | (models or {}))
