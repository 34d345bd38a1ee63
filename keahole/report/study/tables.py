"""The tables of a study, for its page and for the terminal."""

from collections.abc import Iterable

from keahole.report.page import PageTable
from keahole.report.study.headline import percent
from keahole.report.study.subject import ONE_IN_TWENTY, Subject, Summary, name_of, with_interval

_CAUSES = {"grid": "Lasted", "fuel": "Short of fuel", "genset": "Genset down", "power": "Short of power"}


def target_table(subject: Subject) -> PageTable | None:
    """Give the share of outages in which each variant reaches the target's hours."""
    if not (target := subject.summary["target"]):
        return None
    variants, rows, missed = [one for one in subject.variants if one["target_share"]], [], []
    for number, variant in enumerate(variants):
        share = variant["target_share"]
        is_met, is_sure = ((share[figure] or 0) >= target["share"] for figure in ("mean", "low"))
        standing = "met" if is_sure else "met, not surely" if is_met else "missed"
        standing += "; smallest" if variant["variant"] in target["smallest"] and len(variants) > 1 else ""
        spread = "none" if share["low"] is None else f"{percent(share['low'])} to {percent(share['high'])}"
        rows.append([name_of(variant), percent(share["mean"]), spread, standing])
        missed += [] if is_met else [number]
    return PageTable(
        title=f"The target: {subject.load} for {target['hours']:g} h, in {100 * target['share']:g}% of outages",
        columns=["Variant", f"Lasted {target['hours']:g} h", "95% interval", "Target"],
        rows=rows,
        caption="It is met surely if the whole interval reaches it.",
        bad_rows=missed,
    )


def survival_table(subject: Subject) -> PageTable:
    """Give the hours survived under each variant and its baselines."""
    named = ((name, figures) for name, figures, _ in subject.runs())
    return _hours_table(subject, f"How long {subject.load} is served", subject.load.capitalize(), named)


def priorities_table(subject: Subject) -> PageTable | None:
    """Give the hours until each priority is first short, on sites that have several."""
    is_swept = len(subject.variants) > 1
    rows = [
        (
            f"{priority}: {' + '.join(figures['loads'])}" + (f", {name_of(variant)}" if is_swept else ""),
            figures,
        )
        for variant in sorted(subject.variants, key=lambda one: one is not subject.own)
        for priority, figures in variant["priorities"].items()
        if len(variant["priorities"]) > 1 and figures["survived_hours"]
    ]
    return _hours_table(subject, "How long each priority lasts", "Priority", rows) if rows else None


def _hours_table(
    subject: Subject, title: str, heading: str, named: Iterable[tuple[str, Summary]]
) -> PageTable:
    marks = {"min": "Least seen, h", "p5": "5th percentile, h", "median": "Median, h"}
    if subject.summary["outages"] < ONE_IN_TWENTY:
        del marks["p5"]
    rows = [
        [
            name,
            with_interval(figures["survived_hours"], ".1f"),
            *(f"{figures['survived_hours'][key]:.1f}" for key in marks),
            percent(figures["lasted_share"]["mean"]),
        ]
        for name, figures in named
    ]
    return PageTable(title, [heading, "Mean, h (95% interval)", *marks.values(), "Lasted to the end"], rows)


def gains_table(subject: Subject) -> PageTable | None:
    """Give the paired differences, if there is anything to compare."""
    is_swept = len(subject.variants) > 1
    rules = list(dict.fromkeys(rule for variant in subject.variants for rule in variant["rules"]))
    columns = [f"over {rule}" for rule in rules] + (["over the first variant"] if is_swept else [])
    rows = []
    for variant in subject.variants:
        figures = subject.figures(variant)
        under = [figures["rules"].get(rule) for rule in rules]
        gains = [_gain(one["hours_gained"], figures, one) if one else "" for one in under]
        if is_swept:
            gains.append(
                _gain(figures["hours_gained_over_first"], figures, subject.figures(subject.variants[0]))
            )
        rows.append([name_of(variant), *gains])
    caption = "The mean difference on the same outages, with its 95% interval."
    caption += " Each rule runs on that variant's site." if rules else ""
    title = f"Hours gained for {subject.load}"
    return (
        PageTable(title=title, columns=["Hours gained", *columns], rows=rows, caption=caption)
        if columns
        else None
    )


def _gain(gain: Summary | None, *compared: Summary) -> str:
    if gain and all(one["lasted_share"]["mean"] == 1 for one in compared):
        return "both lasted"
    return with_interval(gain, "+.1f") if gain else ""


def causes_table(subject: Subject) -> PageTable:
    """Count the outages by how they ended."""
    rows = [
        [
            name,
            *(f"{figures['ended_by'][cause]:,}" for cause in _CAUSES),
            f"{figures['fuel_litres']:,.0f}",
            f"{figures['genset_starts']:.1f}",
        ]
        for name, figures, _ in subject.runs()
        if figures["fuel_litres"] is not None
    ]
    why = "the critical load was first short" if subject.is_critical else "load was first short"
    return PageTable(
        title="How the outages ended",
        columns=["", *_CAUSES.values(), "Litres", "Genset starts"],
        rows=rows,
        caption=f"Counts of outages, by why {why}. Litres and starts are means for one outage, up to that moment.",
    )
