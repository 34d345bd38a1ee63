"""How the loads will fare, as the page, the health check and the metrics all say it."""

from typing import Any, NamedTuple

from controller.alarms import in_words
from hil.operate.snapshot import Snapshot
from microgrid.alarms import gravest, severity
from microgrid.signals import SWITCHES
from microgrid.site import Site


class Priority(NamedTuple):
    """A row of the page's table of endurance."""

    number: int
    loads: list[tuple[str, str]]
    """Each load's name, and `on`, `off` or how much of it is off."""
    expected: str
    poor: str
    short: bool


def critical_load_served(snapshot: Snapshot) -> bool | None:
    """None while the controller cannot tell."""
    if "critical_load_lost" in snapshot.alarms or "blackout" in snapshot.alarms:
        return False
    return None if snapshot.command is None or "readings_lost" in snapshot.alarms else True


def for_monitors(snapshot: Snapshot | None) -> dict[str, Any]:
    """What `/health` adds to its status. What is not known is None."""
    alarms, endurance = (snapshot.alarms, snapshot.endurance) if snapshot else ({}, None)
    return {
        "severity": gravest(alarms),
        "severities": {name: severity(name) for name in alarms},
        "critical_load_served": snapshot and critical_load_served(snapshot),
        "tank_litres": snapshot and snapshot.values["tank_litres"],
        "endurance_hours": endurance
        and {
            str(priority): {"expected": round(hours, 2), "poor": round(endurance.poor_hours[priority], 2)}
            for priority, hours in endurance.expected_hours.items()
        },
    }


def priorities(site: Site, snapshot: Snapshot) -> list[Priority]:
    """Most important first."""
    dark, endurance, rows = "blackout" in snapshot.alarms, snapshot.endurance, []
    for number in site.priorities:
        shares = {
            index: 1.0
            if dark
            else 0.0
            if index in snapshot.loads_defying
            else snapshot.in_force.loads_shed[index]
            for index, load in enumerate(site.loads)
            if load.priority == number
        }
        short, hours = any(shares.values()), ["not known"] * 2
        if short:
            hours = ["short now"] * 2
        elif endurance:
            hours = [in_words(one[number]) for one in (endurance.expected_hours, endurance.poor_hours)]
        states = [(site.loads[index].name, _state(snapshot, index, share)) for index, share in shares.items()]
        rows.append(Priority(number=number, loads=states, expected=hours[0], poor=hours[1], short=short))
    return rows


def _state(snapshot: Snapshot, index: int, share_off: float) -> str:
    if not share_off and (index in snapshot.loads_defying or (SWITCHES, index) in snapshot.doubted):
        return "on, by the meters: its switch is in doubt"
    return "on" if not share_off else "off" if share_off == 1 else f"{share_off:.0%} off"
