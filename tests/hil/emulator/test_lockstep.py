"""In lockstep, a tick passes each time that a client reads the SOC again, and at no other time."""

import socket
import struct
import subprocess
import threading
from contextlib import ExitStack, suppress

import pytest

from benchmarks.devices import map_cases
from hil.emulator.lockstep import Lockstep
from hil.emulator.server import Server
from keahole.workflows.emulate import emulated_site
from scenarios.loading import load_scenario
from tests.hil.rig import Wire, need
from tests.one_of_each import reading

SOC, PACK_SOC = 40348, 40393
MAPS = {case.name: case.plant | case.wiring for case in map_cases()}


class Paced(ExitStack):
    """An emulator that moves on whenever it is asked to. Its SOC, in percent, is 50 plus the ticks that have passed."""

    def __init__(self, keys=()):
        super().__init__()
        scenario = load_scenario("nelha", dict(keys))
        self._site, self.ticks, self._over = scenario.site, 0, False
        self._emulated = emulated_site(scenario, automation=False)
        self._lockstep = Lockstep(self._emulated)
        self._show()
        self.port = self.enter_context(Server(self._emulated, lockstep=self._lockstep)).port
        self.wire = self.enter_context(Wire(self.port))
        plant = threading.Thread(target=self._run)
        plant.start()
        self.callback(plant.join)
        self.callback(setattr, self, "_over", True)

    def _show(self):
        self._emulated.publish(
            reading(self._site, 60 * self.ticks, soc=0.5 + self.ticks / 100, grid_present=False)
        )

    def _run(self):
        while not self._over:
            if self._lockstep.wait(0.02):
                self.ticks += 1
                self._show()
                self._lockstep.release()


def test_the_read_that_moves_the_plant_gets_the_new_tick_and_nothing_else_moves_it():
    with Paced() as paced:
        wire = paced.wire
        assert [wire.read(1, SOC) for _ in range(3)] == [[5000], [5100], [5200]]
        for _ in range(3):
            wire.read(1, SOC - 3, 3), wire.read(1, SOC + 1), wire.read(2, SOC), wire.read(3, 40088)
            (
                wire.read(1, SOC, function=4),
                wire.write(1, SOC, 1),
                wire.write(1, 40299, 1),
                wire.ask(1, b"\x03\x9d"),
            )
        assert (paced.ticks, wire.read(1, SOC - 4, 9)[4]) == (2, 5300)


def test_one_scan_may_read_the_soc_of_two_models_and_two_batteries():
    with Paced(MAPS["pools"]) as paced:
        second = paced._emulated.unit_ids["battery.2"]
        for scan in range(3):
            for unit, address in ((1, SOC), (1, PACK_SOC), (second, SOC), (second, PACK_SOC)):
                paced.wire.read(unit, address)
                assert paced.ticks == scan


@pytest.mark.parametrize(
    ("keys", "unit", "address"),
    [
        (MAPS["victron-gx"], 100, 843),
        (MAPS["sma-sunny-island"], 1, 30845),
        (MAPS["deye-three-phase"], 1, 588),
        ({"battery.rated_kw": 0}, 3, 40088),
    ],
    ids=["at another unit id", "of two words", "from a map", "no battery"],
)
def test_any_battery_sets_the_pace_or_else_the_meter(keys, unit, address):
    with Paced(keys) as paced:
        for _ in range(3):
            paced.wire.read(unit, address - 1), paced.wire.read(unit, address), paced.wire.read(10, 1536)
        assert paced.ticks == 2


def test_time_passes_for_a_client_that_gives_up_on_a_silent_battery_before_its_soc():
    with Paced({"fault": [{"kind": "silence", "device": "battery", "minutes": 2}]}) as paced:
        answered = []
        for _ in range(3):
            paced.wire.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 40000, 2))
            paced.wire.sendall(
                struct.pack(">HHHBBHH", 2, 0, 6, 3, 3, 40000, 2)
            )  # the meter answers in any case
            answered.append(paced.wire.recv(13, socket.MSG_WAITALL)[6])
        assert (answered, paced.ticks) == ([3, 3, 1], 2)


def test_mbpoll_sets_the_pace_though_it_connects_anew_each_time():
    with Paced() as paced:
        command = [need("mbpoll"), *f"-m tcp -0 -1 -o 10 -p {paced.port} -a 1 -r {SOC} 127.0.0.1".split()]
        said = [subprocess.run(command, capture_output=True, text=True, timeout=30).stdout for _ in range(3)]
    assert [text.split()[-1] for text in said] == ["5000", "5100", "5200"]


def test_closing_lets_go_of_a_client_that_is_held():
    emulated = emulated_site(load_scenario("nelha"), automation=False)
    lockstep = Lockstep(emulated)
    with ExitStack() as stack:
        with Server(emulated, lockstep=lockstep) as server:
            wire = stack.enter_context(Wire(server.port))
            wire.read(1, SOC)
            wire.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, SOC, 1))
            assert lockstep.wait(30)
        with suppress(ConnectionResetError):
            assert wire.recv(1) == b""
