"""Alarms: how grave each is, and which stand."""

import re
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from microgrid.signals import Event

Severity = Literal["warning", "urgent", "critical"]
SEVERITIES: tuple[Severity, ...] = ("warning", "urgent", "critical")
"""From the least grave: look into it, act now, and the critical load is off."""

OF_THE_SUPPLY = (
    *("blackout", "critical_load_lost", "critical_load_at_risk", "tank_empty", "start_attempts_spent"),
    *("readings_lost", "fuel_low", "shedding_ahead", "load_shed", "genset_running_needlessly"),
    *("renewable_lost", "reserve_given_up", "signal_silent", "meters_in_doubt", "grid_bit_in_doubt"),
    *("load_meter_in_doubt", "renewable_meter_in_doubt", "genset_meter_in_doubt", "battery_meter_in_doubt"),
    *("genset_state_in_doubt", "battery_state_in_doubt", "soc_in_doubt", "gauge_in_doubt", "switch_in_doubt"),
)
"""The alarms of any run under our controller. An `[[expect]]` may name these, and over Modbus those below."""
OF_THE_ADAPTER = ("power_balance", "battery_wrong_sign", "meter_misplaced", "genset_minimum_load")
OF_A_DEVICE = (
    *(
        "offline",
        "read_refused",
        "unrecognised",
        "reverse_power",
        "implausible",
        "overrated",
        "frozen",
        "fault",
    ),
    *("warning", "local_mode", "read_only", "not_configured", "no_reversion", "reversion_broken"),
    *("heartbeat_ignored", "write_refused", "write_unanswered", "write_ignored", "overwritten"),
    *("setting_not_kept", "not_following", "failed_to_start", "failed_to_stop", "not_left_safe"),
)
"""Each follows its device's label, as in `battery_offline`."""

_GRAVER: dict[str, Severity] = {
    "critical_load_lost": "critical",
    "blackout": "critical",
    "critical_load_at_risk": "urgent",
    "tank_empty": "urgent",
    "readings_lost": "urgent",
    "grid_bit_in_doubt": "urgent",
    "start_attempts_spent": "urgent",
}


def title(name: str) -> str:
    """An alarm's name in words."""
    return name.replace("_", " ").replace(".", " ").capitalize().replace("Pv", "PV").replace("Soc", "SOC")


def in_plain_words(text: str) -> str:
    """An alarm's event, with its name in words."""
    return re.sub(r"^[\w.]+(?=: | cleared$)", lambda name: title(name[0]), text)


def gravest(names: Iterable[str]) -> Severity | None:
    """The severity of the gravest of some alarms."""
    return max(map(severity, names), key=SEVERITIES.index, default=None)


def severity(name: str) -> Severity:
    """How grave the alarm of this name is."""
    return "urgent" if name.endswith("not_left_safe") else _GRAVER.get(name, "warning")


def raised_alarms(events: Iterable[Event]) -> list[str]:
    """The name of each alarm that these events raise, in order of first coming."""
    texts = (event.text for event in events if event.kind == "alarm")
    return list(dict.fromkeys(text.partition(": ")[0] for text in texts if ": " in text))


class Alarm(NamedTuple):
    """An alarm that stands, and since when."""

    since_s: float
    text: str


class Alarms:
    """The alarms that stand, and an event for each that comes or goes."""

    def __init__(self) -> None:
        self.active: dict[str, Alarm] = {}
        self.earlier_s: Mapping[str, float] = {}
        """Since when alarms that the next update raises have really stood."""

    def update(self, time_s: float, standing: Mapping[str, str]) -> list[Event]:
        """Take the alarms that stand now, by name."""
        earlier_s, self.earlier_s = self.earlier_s, {}
        if not (standing or self.active):
            return []
        before = self.active
        self.active = {
            name: Alarm(before[name].since_s if name in before else earlier_s.get(name, time_s), text)
            for name, text in standing.items()
        }
        raised = [f"{name}: {text}" for name, text in standing.items() if name not in before]
        cleared = [f"{name} cleared" for name in before if name not in standing]
        return [Event(time_s, "alarm", text) for text in raised + cleared]
