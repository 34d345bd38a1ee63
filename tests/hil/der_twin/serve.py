"""Serve a DER Twin site on loopback, faster than real time. It imports nothing of Keahole's.

usage: serve.py FOLDER SPEED
It prints its ports, and then its own state, as lines of JSON. It is night until a file FOLDER/noon exists.
"""

import asyncio
import json
import sys
import time
from pathlib import Path

from dertwin.controllers.site_controller import SiteController

STEP_S = 1.0
# Its register lists are not in its wheel. These name its own fields, with a scale; the addresses are in map.toml.
READ = {
    "bess": {"active_power": 0.1, "system_soc": 0.01, "fault_code": 1},
    "inverter": {"total_active_power": 0.1},
    "chp": {"actual_power_kw": 0.1, "unit_state": 1},
    "energy_meter": {"total_active_power": 0.1},
}
WRITTEN = {
    "bess": {"start_stop_standby": 1, "active_power_setpoint": 0.1},
    "inverter": {"active_power_rate": 1},
    "chp": {"start_stop": 1, "power_setpoint_percent": 0.1},
    "energy_meter": {},
}
ASSETS = {
    "bess": {"capacity_kwh": 400, "initial_soc": 30, "max_charge_kw": 40, "max_discharge_kw": 40},
    "inverter": {"rated_kw": 120},
    "chp": {"rated_kw": 60, "min_load_percent": 30},
    "energy_meter": {},
}


def asset(folder, kind, first_address):
    registers = [
        {"name": name, "internal_name": name, "address": address, "func": function, "direction": direction}
        | {"type": "int16", "count": 1, "scale": scale}
        for direction, function, fields in (("read", 4, READ[kind]), ("write", 6, WRITTEN[kind]))
        for address, (name, scale) in enumerate(fields.items(), first_address)
    ]
    path = folder / f"{kind}.yaml"
    path.write_text(json.dumps({"registers": registers}))
    return {"type": kind, "ip": "127.0.0.1", "port": 0, "register_map": str(path)} | ASSETS[kind]


async def serve(folder, speed):
    assets = [asset(folder, kind, 10 * n) for n, kind in enumerate(ASSETS)]
    models = {"power": {"base_load_w": 30_000}}
    site = SiteController({"step": STEP_S, "real_time": False, "external_models": models, "assets": assets})
    site.build()
    await site.start()
    await site.engine.step_once()
    while not all(one._server and one._server.transport for one in site.protocols):
        await asyncio.sleep(0.01)
    ports = [one._server.transport.sockets[0].getsockname()[1] for one in site.protocols]
    print(json.dumps(dict(zip(ASSETS, ports, strict=True))), flush=True)
    battery, pv, genset, meter = (one.device for one in site.controllers)
    due_s = time.monotonic()
    while True:
        site.clock.time = 12 * 3600 * (folder / "noon").exists()
        await site.engine.step_once()
        state = {
            "battery_kw": battery.get_telemetry().active_power,
            "pv_kw": pv.get_telemetry().total_active_power,
            "pv_limit_pct": pv.inverter.active_power_rate,
            "genset_kw": genset.electrical_power_kw,
            "genset_running": genset.is_running,
            "grid_kw": meter.get_telemetry().total_active_power,
        }
        print(json.dumps(state), flush=True)
        due_s += STEP_S / speed
        await asyncio.sleep(max(due_s - time.monotonic(), 0.001))


asyncio.run(serve(Path(sys.argv[1]), float(sys.argv[2])))
