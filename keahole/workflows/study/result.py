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
    MeanWithInterval,
    blocks_of,
    mean_of,
    share_of,
)
from keahole.workflows.study.target import Target
from keahole.workflows.study.variants import Variant
from microgrid.arrays import Floats

CAUSES = ("grid", "fuel", "genset", "power")
CRITICAL = ("survived_hours", "ended_by", "fuel_litres", "genset_starts")
"""The columns of an outcome that it has for the critical load too, after `critical_`."""
_CURVE_POINTS = 300

_Figures = dict[str, float | None]


@dataclass(frozen=True)
class Outcomes:
    """A variant's outcomes, a row an outage, and those of each rule that was run on the same site."""

    variant: Variant
    own: pd.DataFrame
    rules: Mapping[str, pd.DataFrame]

    def of_the_critical_load(self) -> "Outcomes":
        """The same outages, each counted until the critical load is first short. Some may be unknown."""

        def critical(table: pd.DataFrame) -> pd.DataFrame:
            return table[[f"critical_{name}" for name in CRITICAL]].set_axis(list(CRITICAL), axis=1)

        return Outcomes(
            self.variant, critical(self.own), {rule: critical(one) for rule, one in self.rules.items()}
        )


@dataclass(frozen=True)
class FinishedStudy:
    """`outages` has a row for each outage of each variant.

    `survival` has variant, method, hours, share, low and high for all load, and `critical_survival` for priority 1.
    """

    outages: pd.DataFrame
    survival: pd.DataFrame
    summary: dict[str, Any]
    critical_survival: pd.DataFrame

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
    results: Sequence[Outcomes],
    options: Options,
    starts_s: Floats,
    about: Mapping[str, Any],
    target: Target | None = None,
) -> FinishedStudy:
    """Sum up the outcomes. `about` adds to the summary."""
    scenario = results[0].variant.scenario
    critical = [each.of_the_critical_load() for each in results]
    block_hours = max(LEAST_BLOCK_HOURS, _longest_hours([*results, *critical]))
    blocks, starts = blocks_of(starts_s, block_hours), time_index(scenario, starts_s)
    sample = _Sample(blocks, starts, options.outage_hours)
    variants = [_sum_up(each, results[0], sample, target) for each in results]
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "study",
        "name": scenario.name,
        "method": results[0].variant.method,
        **asdict(options),
        **_rhythm(results[0].variant),
        "network": "none",
        "first_start": starts[0].isoformat(),
        "last_start": starts[-1].isoformat(),
        "block_hours": block_hours,
        "blocks": int(blocks.max() + 1),
        "variants": variants,
        "target": target and target.answer(variants),
        **about,
        **provenance(scenario),
    }
    outages = pd.concat([_rows(each, starts) for each in results], ignore_index=True)
    return FinishedStudy(outages, _survival(results, sample), summary, _survival(critical, sample))


def _longest_hours(results: Sequence[Outcomes]) -> float:
    tables = (table for each in results for table in (each.own, *each.rules.values()))
    return max(float(table["survived_hours"].astype(float).fillna(0).max()) for table in tables)


def _rhythm(variant: Variant) -> dict[str, float | None]:
    time, settings = variant.scenario.time, variant.scenario.controller
    return {
        "tick_seconds": time.tick_seconds,
        "replan_minutes": None if variant.controller or settings.method in RULES else settings.replan_minutes,
    }


def _rows(each: Outcomes, starts: pd.DatetimeIndex) -> pd.DataFrame:
    variant = each.variant
    by_priority = [priority_column(priority) for priority in variant.scenario.site.priorities]
    critical = [f"critical_{name}" for name in CRITICAL]
    rows = each.own.drop(columns=["trouble", "overloaded", *by_priority, *critical])
    rows.insert(0, "start", starts)
    for rule, outcomes in each.rules.items():
        rows[rule_column(rule)] = outcomes["survived_hours"]
    for key, value in variant.values.items():
        rows[key] = value if isinstance(value, int | float | str) else str(value)
    rows = rows.assign(variant=variant.label) if variant.values else rows
    return rows.join(each.own[[*by_priority, *critical]])


@dataclass(frozen=True)
class _Sample:
    """The study's outages. An estimate leaves out those whose figure is not known, and is None if none is."""

    blocks: Blocks
    starts: pd.DatetimeIndex
    outage_hours: float

    def known(self, figures: "pd.Series[Any]") -> tuple[Floats, Blocks]:
        values = figures.to_numpy(float, na_value=np.nan)
        is_known = ~np.isnan(values)
        return values[is_known], np.unique(self.blocks[is_known], return_inverse=True)[1]

    def lasting(self, hours: "pd.Series[Any]", at_least: float) -> _Figures | None:
        """Estimate the share of outages that last so long."""
        values, blocks = self.known(hours)
        return _rounded(share_of(values >= at_least - 1e-4, blocks)) if len(values) else None

    def spread(self, hours: "pd.Series[Any]") -> _Figures | None:
        values, blocks = self.known(hours)
        if not len(values):
            return None
        # The 5th percentile is read as a promise, so it is never interpolated upward.
        marks = values.min(), np.quantile(values, 0.05, method="lower"), np.median(values), values.max()
        quantiles = dict(zip(("min", "p5", "median", "max"), np.round(marks, 4).tolist(), strict=True))
        return {**_rounded(mean_of(values, blocks, 0.0, self.outage_hours)), **quantiles}

    def gained(self, own: pd.DataFrame, other: pd.DataFrame) -> _Figures | None:
        values, blocks = self.known(own["survived_hours"] - other["survived_hours"])
        return (
            _rounded(mean_of(values, blocks, -self.outage_hours, self.outage_hours)) if len(values) else None
        )


def _survival(results: Sequence[Outcomes], sample: _Sample) -> pd.DataFrame:
    hours = np.linspace(0, min(sample.outage_hours, 1.05 * _longest_hours(results) + 1), _CURVE_POINTS + 1)
    rows = []
    for each in results:
        for method, outcomes in {each.variant.method: each.own, **each.rules}.items():
            survived, blocks = sample.known(outcomes["survived_hours"])
            if len(survived):
                rows += [
                    (each.variant.label, method, hour, *share_of(survived >= hour, blocks)) for hour in hours
                ]
    return pd.DataFrame(rows, columns=["variant", "method", "hours", "share", "low", "high"])


def _sum_up(each: Outcomes, first: Outcomes, sample: _Sample, target: Target | None) -> dict[str, Any]:
    scenario, critical = each.variant.scenario, each.of_the_critical_load()
    is_known = all(
        table["survived_hours"].notna().any() for table in (critical.own, *critical.rules.values())
    )
    return {
        "variant": each.variant.label,
        "values": each.variant.values,
        "method": each.variant.method,
        **_rhythm(each.variant),
        **_compared(each, first, sample),
        "protect_hours": scenario.controller.protect_hours or 0,
        "priorities": {
            str(priority): {
                "loads": [load.name for load in scenario.site.loads if load.priority == priority],
                "survived_hours": sample.spread(each.own[priority_column(priority)]),
                "lasted_share": sample.lasting(each.own[priority_column(priority)], sample.outage_hours),
            }
            for priority in scenario.site.priorities
        },
        "critical": _compared(critical, first.of_the_critical_load(), sample) if is_known else None,
        "target_share": target and sample.lasting(critical.own["survived_hours"], target.hours),
    }


def _compared(each: Outcomes, first: Outcomes, sample: _Sample) -> dict[str, Any]:
    """Give a variant's figures, those of its rules, and its gains."""
    return {
        **_figures(each.own, sample),
        "rules": {
            rule: {**_figures(outcomes, sample), "hours_gained": sample.gained(each.own, outcomes)}
            for rule, outcomes in each.rules.items()
        },
        "hours_gained_over_first": None
        if each.variant is first.variant
        else sample.gained(each.own, first.own),
    }


def _figures(outcomes: pd.DataFrame, sample: _Sample) -> dict[str, Any]:
    hours, told = outcomes["survived_hours"], outcomes.dropna(subset="ended_by")
    litres, told_hours = told["fuel_litres"].sum(), told["survived_hours"].sum()
    return {
        "survived_hours": sample.spread(hours),
        "worst_start": sample.starts[int(hours.argmin())].isoformat(),
        "lasted_share": sample.lasting(
            hours.mask(outcomes["ended_by"].isin(CAUSES[1:]), 0), sample.outage_hours
        ),
        "ended_by": {cause: int((told["ended_by"] == cause).sum()) for cause in CAUSES},
        "fuel_litres": round(float(litres / len(told)), 4) if len(told) else None,
        "litres_per_hour": round(float(litres / told_hours), 4) if told_hours else None,
        "genset_starts": round(float(told["genset_starts"].mean()), 4) if len(told) else None,
    }


def _rounded(estimate: MeanWithInterval) -> _Figures:
    return {
        name: None if value is None else round(value, 4) + 0.0 for name, value in estimate._asdict().items()
    }
