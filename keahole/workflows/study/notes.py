"""What a reader must know to judge a study's figures."""

from collections.abc import Iterator, Sequence

from controller.methods import RULES
from keahole.workflows.study.data import DataSpan
from keahole.workflows.study.options import Options
from keahole.workflows.study.outage import GRID_EVENTS
from keahole.workflows.study.result import Outcomes
from keahole.workflows.study.starts import Starts
from keahole.workflows.study.variants import Variant


def on_method(variants: Sequence[Variant]) -> Iterator[str]:
    """Notes on the tick, the method and the baselines that the study used."""
    for variant in variants:
        time, settings = variant.scenario.time, variant.scenario.controller
        replan = (
            ""
            if variant.controller or settings.method in RULES
            else f", a new plan every {settings.replan_minutes:g} min or on a surprise"
        )
        yield f"The study used a tick of {time.tick_seconds:g} s{replan}, and no network, so no losses."
        if variant.controller and not variant.controller.guard:
            yield (
                f"{variant.method} ran with no guard, and a study judges no limit. It may have gained hours by "
                "draining the battery under soc_min, as the rules do not: `keahole test` would tell."
            )
        if "controller.method" in variant.defaults and not variant.controller:
            yield f"No method was named, so it used {settings.method}, the quickest that plans. --method names another."
    if all(variant.method in RULES for variant in variants) and len({one.method for one in variants}) == 1:
        yield f"Under a rule no baseline is run. To compare the two, add --sweep controller.method={','.join(RULES)}."


def on_scenario(variants: Sequence[Variant]) -> Iterator[str]:
    """Notes on what became of the scenario's own settings."""
    for variant in variants:
        scenario = variant.scenario
        kinds = dict.fromkeys(event.kind for event in scenario.event)
        if kept := [kind for kind in kinds if kind not in GRID_EVENTS]:
            yield f"The scenario's events ({', '.join(kept)}) happen in every outage, timed from its start."
        if scenario.grid.present or len(kept) < len(kinds):
            yield "The grid is absent throughout: grid.present and the scenario's grid events are left out."
        could_ration = scenario.controller.rations(scenario.site) and not variant.controller
        if could_ration and scenario.controller.protect_hours is None:
            yield "Nothing is rationed, so every load runs while it can. Set controller.protect_hours to ration."
        if scenario.plant_site.tank.litres is None:
            yield "genset.tank_litres is not set, so the fuel never runs out."
        if "pv.rated_kw" in variant.values and scenario.pv and scenario.pv.sky is None:
            yield "pv.rated_kw scales irradiance, but only caps PV that is given as power: for that, sweep pv.scale."


def on_starts(span: DataSpan, starts: Starts, options: Options) -> Iterator[str]:
    """Notes on where in the data the outages lie."""
    if span.modelled:
        yield "Neither load nor PV is measured: the outages are spread over a modelled year."
    elif span.last_s - span.first_s + options.outage_hours * 3600 < 360 * 86400:
        yield "The data cover less than a year, so the figures speak only for that season."
    if starts.skipped_share:
        yield (
            f"{100 * starts.skipped_share:.3g}% of the possible starts were skipped, for a gap in the data within "
            f"{options.outage_hours:g} h. Others of the same month stand in, where it has any. "
            "To use them all, set load.fill or pv.fill."
        )
    if starts.repeats:
        yield f"The data have too few starts, so in {starts.repeats:,} of the outages one is used again."


def on_outcomes(results: Sequence[Outcomes], options: Options) -> Iterator[str]:
    """Notes on what limits the figures: outages that were outlasted, and planners in trouble."""
    tables = [table for each in results for table in (each.own, *each.rules.values())]
    if any(
        (table["critical_survived_hours"].fillna(table["survived_hours"]) >= options.outage_hours).any()
        for table in tables
    ):
        yield (
            f"Some outages were survived to their end, and count as {options.outage_hours:g} h. So mean hours are "
            "a floor, and hours gained leave out whatever comes later: raise --outage-hours to see it."
        )
    for each in results:
        if unknown := each.own.filter(regex=r"^priority\.").isna().any(axis=1).sum():
            yield (
                f"{unknown:,} outages were run by an earlier Keahole, which stopped at the first unserved load. "
                "The hours of single priorities leave them out."
            )
        if untold := each.own["critical_ended_by"].isna().sum() - unknown:
            yield (
                f"{untold:,} outages were run by an earlier Keahole, which counted fuel only until the first "
                "unserved load. The critical load's fuel, starts and causes leave them out."
            )
        if each.variant.scenario.site.fast_shedding and (overloaded := (each.own["overloaded"] == 1).sum()):
            yield (
                f"{each.variant.label}: {overloaded:,} of the outages rode through an overload on fast shedding. "
                "If the site has no relay for that, set protection.fast_shedding = false."
            )
        troubles = each.own["trouble"][each.own["trouble"] != ""]
        if len(troubles):
            yield (
                f"{each.variant.label}: planning had trouble in {len(troubles):,} of the outages, "
                f"first: {troubles.iloc[0]}"
            )
