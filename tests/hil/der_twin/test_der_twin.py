"""`probe` and `operate --arm` against DER Twin, a plant and a Modbus server that others wrote.

Its site is never an island: the grid takes up whatever is left over. So Keahole, which runs it as one, has it right
when the grid's meter reads nothing.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import tomli_w

from tests.hil.rig import absent
from tests.processes import Keahole

HERE, SPEED = Path(__file__).parent, 25
SITE = {
    "extends": "nelha",
    "load": {"kw": 30},
    "pv": {"rated_kw": 120},
    "battery": {"capacity_kwh": 400, "rated_kw": 40, "soc_min": 0.3, "soc_start": 0.3},
    "genset": {"rated_kw": 60, "min_kw": 18, "start_delay_seconds": 120, "min_up_minutes": 600},
    "controller": {"method": "cycle-charging", "stale_seconds": 300},
    "operate": {"cycle_seconds": 0.2, "speed": SPEED},
}


@pytest.fixture
def twin(tmp_path):
    """Writes a site file for it, and gives a list that grows by its own account of each second."""
    library = Path(os.environ.get("KEAHOLE_DER_TWIN", HERE.parents[2] / ".venv" / "der-twin"))
    if not (library / "dertwin").is_dir():
        absent(f"DER Twin is not installed: see {HERE / 'requirements.txt'}")
    command = [sys.executable, "-S", HERE / "serve.py", tmp_path, str(SPEED)]
    environment = os.environ | {"PYTHONPATH": str(library)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        states = []
        reader = threading.Thread(target=lambda: states.extend(map(json.loads, server.stdout)), daemon=True)
        try:
            ports = json.loads(server.stdout.readline()).values()
            devices = {
                role: {"host": "127.0.0.1", "port": port, "unit": 1, "map": str(HERE / "map.toml")}
                for role, port in zip(("battery", "pv", "genset", "grid_meter"), ports, strict=True)
            }
            devices["battery"]["require_reversion"] = False  # it has no timer
            times = {"timeout_seconds": 10, "settle_seconds": 60}
            (tmp_path / "site.toml").write_text(tomli_w.dumps(SITE | {"devices": devices | times}))
            reader.start()
            yield states
        finally:
            server.kill()
            if reader.is_alive():
                reader.join(60)


def test_probe_passes_and_then_the_genset_starts_the_battery_follows_and_pv_is_limited(twin, tmp_path):
    def holds(condition):
        return lambda: len(twin) > 20 and all(condition(**state) for state in twin[-20:])

    with Keahole("probe", tmp_path / "site.toml") as probe:
        assert probe.finish() == 0
    assert "make a load of 30.0 kW" in probe.output
    assert {(state["battery_kw"], state["genset_running"], state["pv_limit_pct"]) for state in twin} == {
        (0, False, 100)
    }

    with Keahole("operate", tmp_path / "site.toml", "--arm") as operate:
        operate.wait_for(
            holds(
                lambda battery_kw, genset_kw, grid_kw, **_: (
                    battery_kw < -10 and genset_kw > 40 and abs(grid_kw) < 2
                )
            )
        )
        (tmp_path / "noon").touch()
        operate.wait_for(
            holds(
                lambda pv_kw, pv_limit_pct, grid_kw, **_: (
                    pv_kw > 40 and pv_limit_pct < 60 and abs(grid_kw) < 2
                )
            )
        )
        assert (twin[-1]["genset_kw"], twin[-1]["battery_kw"]) == pytest.approx((18, -40), abs=1.5)
        assert operate.finish(signal.SIGTERM) == 0
