"""An outage over Modbus beside a direct run: with each quirk, with seeded mixtures, and through each shipped map.

    python -m benchmarks.devices [--tick 10] [--method cycle-charging] [--mixtures 50] [quirks] [mixtures] [maps]

The outage is NELHA's from 14:30 to 19:30, with a smaller battery that starts full. Under the default method PV is
curtailed, the sun sets, and the genset starts, stops and starts again.
"""

import argparse
import random
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from hil.emulator.config import QUIRKS
from keahole.results.result import Result
from keahole.workflows.run import run_scenario
from scenarios.loading import load_scenario

OUTAGE = {
    "time.start": "2021-03-01T14:30:00-10:00",
    "time.hours": 5,
    "battery.capacity_kwh": 300,
    "battery.rated_kw": 400,
    "battery.soc_start": 0.89,
    "network.model": "none",
    "devices.timeout_seconds": 2,
}
NO_SETPOINT = {"battery.takes_setpoint": False, "battery.charge_kw": 300}
# A twentieth of NELHA, for the makers whose registers end at 32 kW.
SMALL = {
    "load.scale": 0.05,
    "pv.rated_kw": 30,
    "battery.capacity_kwh": 15,
    "battery.rated_kw": 20,
    "genset.rated_kw": 37.5,
    "genset.min_kw": 11.25,
    "genset.cost_curve": (1600, 210, 1.94),
    "genset.start_cost": 500,
    "genset.tank_litres": 200,
}
SMALL_NO_SETPOINT = SMALL | NO_SETPOINT | {"battery.charge_kw": 15}
# The emulator's gap is on the wall clock. A real one, 50 ms, would make each run take minutes.
_SHORT_GAP_S = 0.001


class Case(NamedTuple):
    """`plant` holds for both runs, and `wiring` only for the one over Modbus."""

    name: str
    plant: dict[str, Any]
    wiring: dict[str, Any]


class Outcome(NamedTuple):
    """Over Modbus. The costs are as shares above the direct run's; the second counts the charge that is left."""

    unserved_kwh: float
    alarms: set[str]
    """All that were ever raised, and were not in the direct run."""
    cost: float
    adjusted_cost: float


def _with_quirks(name: str, quirks: list[tuple[str, str]]) -> Case:
    tables = [
        {"kind": kind, "device": device} | ({"seconds": _SHORT_GAP_S} if kind == "needs_gap" else {})
        for kind, device in quirks
    ]
    plant = NO_SETPOINT if any(kind == "old_storage_model" for kind, _ in quirks) else {}
    return Case(name, plant, {"quirk": tables})


def quirk_cases() -> Iterator[Case]:
    """Each quirk alone, on every device that can have it."""
    for kind, about in QUIRKS.items():
        yield _with_quirks(kind, [(kind, device) for device in about.roles])
    yield Case("no_setpoint", NO_SETPOINT, {})


def mixture(seed: int) -> Case:
    """Each quirk on each device with a chance of a third, unless the device already has its rival."""
    rng = random.Random(seed)
    pairs = [(kind, device) for kind, about in QUIRKS.items() for device in about.roles]
    rng.shuffle(pairs)
    chosen = {
        (QUIRKS[kind].rivals or kind, device): (kind, device)
        for kind, device in pairs
        if rng.random() < 1 / 3
    }
    return _with_quirks(f"mixture {seed}", list(chosen.values()))


def map_cases() -> Iterator[Case]:
    """Each shipped map in each of its roles, and pools."""

    def at(driver: str, **keys: Any) -> dict[str, Any]:
        return {"host": "127.0.0.1", "unit": 1, "driver": driver, **keys}

    def roles(driver: str, *names: str) -> dict[str, Any]:
        return {f"devices.{name}": at(driver) for name in names}

    relay = {"devices.genset": at("gencomm", starter=at("victron-gx"))}
    yield Case("victron-gx", SMALL_NO_SETPOINT, roles("victron-gx", "battery", "pv", "meter", "grid") | relay)
    yield Case("victron-gx-ess", SMALL, roles("victron-gx-ess", "battery", "meter"))
    tried = at("sma-sunny-island", override={"watchdog_seconds": 60})
    yield Case("sma-sunny-island", SMALL, {"devices.battery": tried})
    for driver in ("deye-three-phase", "sol-ark", "deye-single-phase-x10"):
        yield Case(driver, SMALL_NO_SETPOINT, roles(driver, "battery", "pv", "meter"))
    yield Case("deif-agc-150", {}, {"devices.genset": at("deif-agc-150", starter=at("example-relay"))})
    yield Case("comap-intelilite-4", {}, roles("comap-intelilite-4", "genset"))
    yield Case("gencomm", {}, roles("gencomm", "genset"))
    yield Case("example-genset", {"battery.forms_grid": "always"}, roles("example-genset", "genset"))
    counts = {"pv": 10, "battery": 2, "meter": 3}
    yield Case("pools", {}, {f"devices.{role}": [at("sunspec")] * count for role, count in counts.items()})


@cache
def direct_run(keys: tuple[tuple[str, Any], ...]) -> Result:
    """With no wire. Many cases share one."""
    return run_scenario(load_scenario("nelha", dict(keys)), engine="loop")


def _alarms(result: Result) -> set[str]:
    texts = result.events.query("kind == 'alarm'")["text"]
    return {text.split(":")[0] for text in texts if not text.endswith("cleared")}


def ride_out(case: Case, tick_s: float, method: str) -> Outcome:
    """Run a case both ways."""
    keys = OUTAGE | {"time.tick_seconds": tick_s, "controller.method": method} | case.plant
    direct = direct_run(tuple(keys.items()))
    wired = run_scenario(load_scenario("nelha", keys | case.wiring), via="modbus", engine="loop")
    return Outcome(
        unserved_kwh=wired.summary["unserved_kwh"],
        alarms=_alarms(wired) - _alarms(direct),
        cost=wired.summary["cost"] / direct.summary["cost"] - 1,
        adjusted_cost=wired.summary["adjusted_cost"] / direct.summary["adjusted_cost"] - 1,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", nargs="*", default=["quirks", "maps", "mixtures"])
    parser.add_argument("--tick", type=float, default=10, help="seconds")
    parser.add_argument("--method", default="cycle-charging")
    parser.add_argument("--mixtures", type=int, default=50)
    options = parser.parse_args()
    sets = {"quirks": quirk_cases(), "maps": map_cases(), "mixtures": map(mixture, range(options.mixtures))}
    print(f"{'':22} {'unserved':>12} {'cost':>8} {'adjusted':>8}  alarms")
    for case in (case for name in options.sets for case in sets[name]):
        unserved_kwh, alarms, cost, adjusted = ride_out(case, options.tick, options.method)
        print(
            f"{case.name:22} {unserved_kwh:8.2f} kWh {cost:+8.2%} {adjusted:+8.2%}  {' '.join(sorted(alarms))}",
            flush=True,
        )


if __name__ == "__main__":
    main()
