"""A finished study: its table of outages, its survival curves and its summary."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from controller.methods import RULES
from keahole.results.result import FORMAT_VERSION, as_text, iso, provenance, summary_json, time_index
from keahole.workflows.study.options import Options
from keahole.workflows.study.statistics import (
    LEAST_BLOCK_HOURS,
    Blocks,
    Estimate,
    blocks_of,
    mean_of,
    share_of,
)
from keahole.workflows.study.variants import Variant
from microgrid.arrays import Floats
from scenarios.schema import Scenario

CAUSES = ("grid", "fuel", "genset", "power")
_CURVE_POINTS = 300


@dataclass(frozen=True)
class Outcomes:
    """A variant's outcomes, a row an outage, and those of each rule that was run on the same site."""

    variant: Variant
    own: pd.DataFrame
    rules: Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Study:
    """`outages` has a row for each outage of each variant. `survival` has variant, method, hours, share, low, high."""

    outages: pd.DataFrame
    survival: pd.DataFrame
    summary: dict[str, Any]

    def files(self) -> dict[str, str]:
        """The text of each file of a result folder, but for the report."""
        table = self.outages.assign(start=iso(self.outages["start"]))
        for name in table.select_dtypes(object).columns:
            table[name] = table[name].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
        return {
            "summary.json": summary_json(self.summary),
            "outages.csv": table.rename(columns=as_text).to_csv(
                index=False, float_format="%.12g", lineterminator="\n"
            ),
        }


def rule_column(rule: str) -> str:
    """The column of outages.csv that holds the hours survived under a rule."""
    return f"{rule.replace('-', '_')}_hours"


def priority_column(priority: int) -> str:
    """The column of outages.csv that holds the hours for which a priority was served."""
    return f"priority.{priority}.survived_hours"


def build_study(
    results: Sequence[Outcomes], options: Options, starts_s: Floats, about: Mapping[str, Any]
) -> Study:
    """Sum up the outcomes. `about` adds to the summary."""
    scenario = results[0].variant.scenario
    longest_hours = max(
        float(one["survived_hours"].max()) for each in results for one in (each.own, *each.rules.values())
    )
    block_hours = max(LEAST_BLOCK_HOURS, longest_hours)
    blocks, starts = blocks_of(starts_s, block_hours), time_index(scenario, starts_s)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "study",
        "name": scenario.name,
        "method": scenario.controller.method,
        **asdict(options),
        **_rhythm(results[0].variant),
        "network": "none",
        "first_start": starts[0].isoformat(),
        "last_start": starts[-1].isoformat(),
        "block_hours": block_hours,
        "blocks": int(blocks.max() + 1),
        "variants": [_sum_up(each, results[0], blocks) for each in results],
        **about,
        **provenance(scenario),
    }
    outages = pd.concat([_rows(each, starts) for each in results], ignore_index=True)
    hours = np.linspace(0, min(options.outage_hours, 1.05 * longest_hours + 1), _CURVE_POINTS + 1)
    return Study(outages, _survival(results, hours, blocks), summary)


def _rhythm(variant: Variant) -> dict[str, float | None]:
    time, settings = variant.scenario.time, variant.scenario.controller
    return {
        "tick_seconds": time.tick_seconds,
        "replan_minutes": None if settings.method in RULES else settings.replan_minutes,
    }


def _rows(each: Outcomes, starts: pd.DatetimeIndex) -> pd.DataFrame:
    variant = each.variant
    by_priority = [priority_column(priority) for priority in variant.scenario.site.priorities]
    rows = each.own.drop(columns=["trouble", "overloaded", *by_priority])
    rows.insert(0, "start", starts)
    for rule, outcomes in each.rules.items():
        rows[rule_column(rule)] = outcomes["survived_hours"]
    for key, value in variant.values.items():
        rows[key] = value if isinstance(value, int | float | str) else str(value)
    rows = rows.assign(variant=variant.label) if variant.values else rows
    return rows.join(each.own[by_priority])


def _survival(results: Sequence[Outcomes], hours: Floats, blocks: Blocks) -> pd.DataFrame:
    rows = []
    for each in results:
        for method, outcomes in {each.variant.method: each.own, **each.rules}.items():
            survived = outcomes["survived_hours"].to_numpy()
            rows += [
                (each.variant.label, method, hour, *share_of(survived >= hour, blocks)) for hour in hours
            ]
    return pd.DataFrame(rows, columns=["variant", "method", "hours", "share", "low", "high"])


def _sum_up(each: Outcomes, first: Outcomes, blocks: Blocks) -> dict[str, Any]:
    survived, scenario = each.own["survived_hours"].to_numpy(), each.variant.scenario
    most = scenario.time.hours

    def gained(other: pd.DataFrame) -> dict[str, float | None]:
        return _rounded(mean_of(survived - other["survived_hours"].to_numpy(), blocks, -most, most))

    return {
        "variant": each.variant.label,
        "values": each.variant.values,
        "method": each.variant.method,
        **_rhythm(each.variant),
        **_figures(each.own, blocks, most),
        "protect_hours": scenario.controller.protect_hours or 0,
        "priorities": {
            str(priority): _priority(
                each.own[priority_column(priority)].to_numpy(), scenario, priority, blocks
            )
            for priority in scenario.site.priorities
        },
        "rules": {
            rule: {**_figures(outcomes, blocks, most), "hours_gained": gained(outcomes)}
            for rule, outcomes in each.rules.items()
        },
        "hours_gained_over_first": None if each is first else gained(first.own),
    }


def _priority(hours: Floats, scenario: Scenario, priority: int, blocks: Blocks) -> dict[str, Any]:
    known = ~np.isnan(hours)
    hours, blocks = hours[known], np.unique(blocks[known], return_inverse=True)[1]
    return {
        "loads": [load.name for load in scenario.site.loads if load.priority == priority],
        "survived_hours": _spread(hours, blocks, scenario.time.hours) if len(hours) else None,
        "lasted_share": _rounded(share_of(hours >= scenario.time.hours - 1e-4, blocks))
        if len(hours)
        else None,
    }


def _spread(hours: Floats, blocks: Blocks, outage_hours: float) -> dict[str, float | None]:
    # The 5th percentile is read as a promise, so it is never interpolated upward.
    marks = hours.min(), np.quantile(hours, 0.05, method="lower"), np.median(hours), hours.max()
    quantiles = dict(zip(("min", "p5", "median", "max"), np.round(marks, 4).tolist(), strict=True))
    return {**_rounded(mean_of(hours, blocks, 0.0, outage_hours)), **quantiles}


def _figures(outcomes: pd.DataFrame, blocks: Blocks, outage_hours: float) -> dict[str, Any]:
    survived, litres = outcomes["survived_hours"].to_numpy(), outcomes["fuel_litres"].to_numpy()
    return {
        "survived_hours": _spread(survived, blocks, outage_hours),
        "lasted_share": _rounded(share_of((outcomes["ended_by"] == "grid").to_numpy(), blocks)),
        "ended_by": {cause: int((outcomes["ended_by"] == cause).sum()) for cause in CAUSES},
        "fuel_litres": round(float(litres.mean()), 4),
        "litres_per_hour": round(float(litres.sum() / survived.sum()), 4) if survived.any() else None,
        "genset_starts": round(float(outcomes["genset_starts"].mean()), 4),
    }


def _rounded(estimate: Estimate) -> dict[str, float | None]:
    return {
        name: None if value is None else round(value, 4) + 0.0 for name, value in estimate._asdict().items()
    }
