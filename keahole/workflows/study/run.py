"""Runs an outage study."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from controller.methods import RULES
from keahole.workflows.own_controller.driver import OwnController
from keahole.workflows.study import notes
from keahole.workflows.study.cases import StudyCase, batches, make_case
from keahole.workflows.study.cluster import check_cluster, open_cluster, run_batches
from keahole.workflows.study.data import SiteData, open_data
from keahole.workflows.study.options import Options
from keahole.workflows.study.outage import Outcome
from keahole.workflows.study.result import CRITICAL, FinishedStudy, Outcomes, build_study, priority_column
from keahole.workflows.study.starts import spread_starts
from keahole.workflows.study.store import Store, open_store
from keahole.workflows.study.target import Target
from keahole.workflows.study.variants import Variant, open_variants
from microgrid.arrays import Floats
from microgrid.errors import InputError


def run_study(
    scenario: str | Path,
    options: Options,
    *,
    overrides: Mapping[str, Any] | None = None,
    sweeps: Mapping[str, Sequence[Any]] | None = None,
    target: Target | None = None,
    own: OwnController | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: Path | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    tell: Callable[[str], None] = lambda text: None,
) -> FinishedStudy:
    """Run every variant of a scenario file or built-in through the same outages.

    `overrides` and `sweeps` are keyed by `table.key`. Finished outages are kept in the file `store`, and those
    found there are not run again; the caller deletes it once the study is safe. `tell` gets news for a waiting user.
    """
    check_cluster(workers, scheduler)
    if workers and scheduler:
        tell("--workers is ignored: the scheduler has its own.")
    if "time.hours" in (overrides or {}):
        tell(f"time.hours is ignored: --outage-hours makes each outage {options.outage_hours:g} h.")
    variants = open_variants(scenario, overrides or {}, sweeps or {}, options.outage_hours)
    if own:
        if "controller.method" in (sweeps or {}):
            raise InputError(
                "--sweep controller.method: your own controller has no method: drop one of the two."
            )
        own.check()
        variants = [replace(variant, controller=own) for variant in variants]
    data, span = open_data([variant.scenario for variant in variants], options.outage_hours)
    gaps_s = [gaps for one in data for gaps in one.gaps_s]
    starts = spread_starts(variants[0].scenario, span, gaps_s, options.outages)
    by_method = _cases(variants, data, options, starts.times_s)
    cases = {case.key: case for methods in by_method for case in methods.values()}

    with open_store(store) as kept:
        left = {key: sorted(set(range(options.outages)) - kept.numbers(key)) for key in cases}
        total = len(cases) * options.outages
        done = total - sum(map(len, left.values()))
        if done:
            tell(f"Resuming: {done:,} of {total:,} outages are done.")
        progress(done, total)
        if done < total:
            work = chain.from_iterable(
                batches(cases[key], options, starts.times_s, left[key]) for key in cases
            )
            with open_cluster(workers, scheduler, most=total - done) as client:
                for key, outcomes in run_batches(client, work, tell):
                    kept.add(key, outcomes)
                    done += len(outcomes)
                    progress(done, total)
        tables = {key: _table(kept, case) for key, case in cases.items()}

    results = []
    for variant, methods in zip(variants, by_method, strict=True):
        others = {method: tables[case.key] for method, case in methods.items()}
        results.append(Outcomes(variant, others.pop(variant.method), others))
    said = chain(
        notes.on_method(variants),
        notes.on_scenario(variants),
        notes.on_starts(span, starts, options),
        notes.on_outcomes(results, options),
        *(one.notes for one in data),
    )
    about = {
        "own_variant": next((one.label for one in variants if one.is_own), None),
        "starts_skipped_share": round(starts.skipped_share, 6),
        "notes": list(dict.fromkeys(said)),
    }
    return build_study(results, options, starts.times_s, about, target)


def _cases(
    variants: Sequence[Variant], data: Sequence[SiteData], options: Options, starts_s: Floats
) -> list[dict[str, StudyCase]]:
    """For each variant, its own case and its baselines. A rule's only baseline is one that is run anyway."""
    swept = {variant.method for variant in variants}
    by_method = []
    for variant, one in zip(variants, data, strict=True):
        rules = [rule for rule in RULES if variant.method not in RULES or rule in swept]
        cases = {variant.method: make_case(variant.scenario, one, options, starts_s, variant.controller)}
        cases |= {
            rule: make_case(variant.under(rule), one, options, starts_s)
            for rule in rules
            if rule not in cases
        }
        by_method.append(cases)
    return by_method


def _table(store: Store, case: StudyCase) -> pd.DataFrame:
    """A row an outage, with a column for each priority."""
    table = pd.DataFrame(store.outcomes(case.key), columns=list(Outcome._fields)).round(4)
    names = [priority_column(priority) for priority in case.scenario.site.priorities]
    hours = [
        json.loads(text) if isinstance(text, str) else [math.nan] * len(names)
        for text in table.pop("priority_hours")
    ]
    table[names] = hours if len(names) > 1 else table[["survived_hours"]]
    table["critical_survived_hours"] = table[names[0]]
    for name in CRITICAL[1:]:
        table[f"critical_{name}"] = table[name if len(names) == 1 else f"critical_{name}"]
    return table
