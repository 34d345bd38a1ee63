"""From signals and plans to the journal's rows, and back."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.planning.evaluate import Schedule
from controller.rationing.outlook import Endurance
from hil.operate.journal.database import Row
from hil.operate.journal.unmetered import Unmetered
from microgrid import columns
from microgrid.signals import Command, Measurement
from microgrid.site import Site

COARSE_SOC = "coarse_soc"
_PLAN_SERIES = tuple(column.name for column in columns.SCHEDULE)
# With one genset these are the totals, and are not kept twice.
_PLAN_BY_GENSET = {"gensets_on": "genset_on", "gensets_kw": "genset_kw", "gensets_litres": "fuel_litres"}


class CycleColumns:
    """A site's columns of each cycle. The totals have columns in the table, and the rest share its `units`."""

    def __init__(self, site: Site) -> None:
        self.site = site
        declared = (columns.READINGS, columns.SETPOINTS, columns.UNMETERED)
        self.readings, self.setpoints, self.unmetered = (
            [*columns.totals(site, group), *columns.by_unit(site, group)] for group in declared
        )
        self.unit_names = [column.name for group in declared for column in columns.by_unit(site, group)]
        self.unit_names += [
            column.name for priority in site.priorities for column in columns.endurance(priority)
        ]
        self.unit_names.append(COARSE_SOC)

    def values(
        self, reading: Measurement, command: Command | None, unmetered: Unmetered, endurance: Endurance | None
    ) -> dict[str, Any]:
        """What was read, decided and worked out, by column. There is no command until the devices first answer."""
        return {
            **columns.values(self.readings, reading._asdict()),
            COARSE_SOC: None if reading.soc is None else reading.coarse_soc,
            **(columns.values(self.setpoints, command._asdict()) if command else {}),
            **columns.values(self.unmetered, unmetered._asdict()),
            **({name: round(hours, 2) for name, hours in endurance.by_column().items()} if endurance else {}),
        }

    def ages_s(self, reading: Measurement) -> dict[str, float]:
        """For each column that was not read in this cycle, the age of its oldest part."""
        ages_s: dict[str, float] = {}
        for column in self.readings if reading.age_s else ():
            channels = [(column.field or column.name, index) for index in column.indices or [None]]
            if age_s := max(((reading.age_s or {}).get(channel, 0.0) for channel in channels), default=0.0):
                ages_s[column.name] = age_s
        return ages_s

    def row(
        self,
        time_s: float,
        values: Mapping[str, Any],
        ages_s: Mapping[str, float],
        overrides: tuple[str, ...],
    ) -> Row:
        """A row of `cycles`."""
        row = {"time_s": time_s, **values}
        units = [row.pop(name, None) for name in self.unit_names]
        return row | {
            "age_s": json.dumps(ages_s) if ages_s else None,
            "overrides": json.dumps(overrides) if overrides else None,
            "units": json.dumps([*map(_short, units)], separators=(",", ":")) if units else None,
        }


def _short(value: float | None) -> float | None:
    """A value in as few characters as its meaning needs."""
    return None if value is None else int(value) if value == int(value) else round(value, 4)


def plan_row(time_s: float, schedule: Schedule) -> Row:
    """The row of `plans` for a plan that came into force at `time_s`."""
    plan = {name: getattr(schedule, name).astype(float).round(4).tolist() for name in _PLAN_SERIES}
    plan |= {name: getattr(schedule, name) for name in ("soc_start", "cost", "objective", "broken", "notes")}
    if len(schedule.gensets_on) > 1:
        plan |= {name: getattr(schedule, name).astype(float).round(4).tolist() for name in _PLAN_BY_GENSET}
    text = json.dumps(plan, separators=(",", ":"))
    return {"time_s": time_s, "start_s": schedule.start_s, "step_s": schedule.step_s, "plan": text}


def schedule_from(start_s: float, step_s: float, text: str) -> Schedule:
    """A plan, read back from its row of `plans`."""
    plan = json.loads(text)
    series = {name: np.array(plan[name], bool if name == "genset_on" else float) for name in _PLAN_SERIES}
    for name, total in _PLAN_BY_GENSET.items():
        series[name] = np.array(plan.get(name, [plan[total]]), series[total].dtype)
    return Schedule(
        start_s=start_s,
        step_s=step_s,
        soc_start=plan["soc_start"],
        cost=plan["cost"],
        objective=plan["objective"],
        broken=tuple(plan["broken"]),
        notes=tuple(plan["notes"]),
        penalty=np.nan,  # not kept
        **series,
    )
