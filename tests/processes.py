"""`keahole` as a process, and an emulated site in this one, where a test can see the plant's true flows."""

import json
import re
import subprocess
import sys
import threading
from datetime import UTC, datetime
from http.client import HTTPConnection

import tomli_w

from hil.emulator.server import Server
from hil.emulator.site import EmulatedSite
from scenarios.inputs import build_inputs
from scenarios.loading import load_scenario
from simulators.gateway import WallClockLink
from simulators.loop import step_through
from tests.waiting import wait_for

SPEED, TICK_S = 20, 2

# Slow enough, and with a battery so large, that a machine that stalls for a minute changes no outcome.
SITE = {
    "extends": "nelha",
    "time": {"tick_seconds": TICK_S},
    "pv": {"kw": 40},
    "battery": {"capacity_kwh": 5000},
    "genset": {"start_delay_seconds": 4, "min_up_minutes": 0, "min_down_minutes": 0},
    "controller": {"method": "load-following", "stale_seconds": 60, "horizon_hours": 4},
    "devices": {"revert_seconds": 3600, "timeout_seconds": 10, "settle_seconds": 200, "frozen_seconds": 0},
}


class Keahole:
    """A command under way. It is killed on leaving the block, if it has not ended."""

    def __init__(self, *arguments, cwd=None):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "keahole", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            cwd=cwd,
        )
        self._lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.finish()
        self.process.stdout.close()
        print(self.output)  # pytest shows it if the test fails

    def _read(self):
        for line in self.process.stdout:
            self._lines.append(line)

    @property
    def output(self):
        return "".join(self._lines)

    def wait_for(self, condition):
        def met():
            ended = not self._reader.is_alive()
            value = condition()
            assert value or not ended, "it ended too soon"
            return value

        return wait_for(met, 180)

    def expect(self, pattern):
        return self.wait_for(lambda: re.search(pattern, self.output, re.DOTALL))

    def finish(self, signal=None):
        """The exit status."""
        if signal:
            self.process.send_signal(signal)
        status = self.process.wait(600)
        self._reader.join(60)
        return status

    def health(self):
        connection = HTTPConnection("127.0.0.1", int(self.expect(r"status page: http://127.0.0.1:(\d+)/")[1]))
        connection.request("GET", "/health")
        with connection.getresponse() as response:
            return json.load(response)


class Emulation:
    """Serves a site until the block ends, and writes `site.toml` for it."""

    def __init__(self, folder, site=SITE):
        self._site = site
        self.site_file, self.journal = folder / "site.toml", folder / "site.journal.sqlite"
        self.site_file.write_text(tomli_w.dumps(site))
        self._scenario = load_scenario(self.site_file)
        self.devices = EmulatedSite(self._scenario.site, TICK_S, (), self._scenario.devices)
        self._server = Server(self.devices)
        self._link = WallClockLink(self.devices, TICK_S, SPEED, lambda _: None)
        self._thread = threading.Thread(
            target=self._simulate, args=[build_inputs(self._scenario)], daemon=True
        )
        self.flows, self._over = [], threading.Event()

    def __enter__(self):
        reach = self.devices.as_devices(self._server.host, self._server.port)
        clock = {"clock_origin": datetime.now(UTC), "clock_start": self._scenario.time.start}
        tables = {
            "devices": reach.model_dump(mode="json", exclude_none=True),
            "operate": {"cycle_seconds": TICK_S / SPEED, "speed": SPEED} | clock,
        }
        self.site_file.write_text(tomli_w.dumps(self._site | tables))
        self._thread.start()
        wait_for(lambda: self.flows)
        self._server.__enter__()
        return self

    def __exit__(self, *_):
        self._over.set()
        self._thread.join()
        self._server.__exit__()

    def _simulate(self, inputs):
        for tick in step_through(self._scenario.site, inputs, self._link.exchange):
            if self._over.is_set():
                return
            self.flows.append(tick.flows)

    def operate(self, *arguments):
        return Keahole("operate", self.site_file, *arguments)

    def wait_ticks(self, count):
        until = len(self.flows) + count
        wait_for(lambda: len(self.flows) >= until)

    @property
    def unserved_kw(self):
        return max(flows.unserved_kw for flows in self.flows)
