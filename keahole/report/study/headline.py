"""A study's answer in a sentence, and the tiles under it."""

from collections.abc import Iterator
from datetime import datetime

from keahole.report.formatting import listing, on_day
from keahole.report.page import KeyFigure, Verdict
from keahole.report.study.subject import ONE_IN_TWENTY, Subject, Summary, name_of
from keahole.workflows.study.target import sizes, smallest

_SAME_HOURS = 0.05


def verdict(summary: Summary) -> Verdict:
    """Say whether the target is met, or with no target how long the site lasts."""
    subject = Subject(summary)
    if summary["target"] and all(one["target_share"] for one in subject.variants):
        return _on_target(subject)
    if all(one["lasted_share"]["mean"] == 1 for one in subject.variants):
        return Verdict(f"All load is served through every outage of {summary['outage_hours']:g} h.", True)

    def hours(variant: Summary) -> float:
        return float(subject.figures(variant)["survived_hours"]["mean"])

    most = max(map(hours, subject.variants))
    by_hours = sorted(subject.variants, key=hours, reverse=True)
    longest = smallest([one for one in by_hours if hours(one) > most - _SAME_HOURS])[0]
    at_best = (
        f"With {name_of(longest)}, {subject.load} is served {_how_long(subject, subject.figures(longest))}"
    )
    at_best += ", and no variant does better."
    if subject.own is None:
        absent = "The site as it is written is not among the variants: add its values to the sweep to see it."
        return Verdict(at_best, detail=absent)
    details = []
    if subject.is_critical:
        details.append(f"All load is served {_how_long(subject, subject.own)}.")
    elif len(subject.own["priorities"]) > 1 and subject.own["critical"]:
        details.append(f"The critical load is served {_how_long(subject, subject.own['critical'])}.")
    if most > hours(subject.own) + _SAME_HOURS:
        details.append(at_best)
    return Verdict(_as_it_is(subject, subject.own), detail=" ".join(details))


def _as_it_is(subject: Subject, own: Summary) -> str:
    figures = subject.figures(own)
    what = (
        subject.load.capitalize() if len(subject.variants) == 1 else f"On the site as it is, {subject.load}"
    )
    worst = "" if figures["lasted_share"]["mean"] == 1 else f"; {_worst(subject, figures)}"
    return f"{what} is served {_how_long(subject, figures)}{worst}."


def _worst(subject: Subject, figures: Summary) -> str:
    return (
        f"the least in {subject.summary['outages']:,} outages was {figures['survived_hours']['min']:.1f} h, with the "
        f"grid lost {on_day(datetime.fromisoformat(figures['worst_start']))}"
    )


def _how_long(subject: Subject, figures: Summary) -> str:
    if figures["lasted_share"]["mean"] == 1:
        return f"through every outage of {subject.summary['outage_hours']:g} h"
    floor = "at least " if figures["lasted_share"]["mean"] else ""
    return f"for {floor}{figures['survived_hours']['mean']:.1f} h on average"


def _on_target(subject: Subject) -> Verdict:
    target, by_label = subject.summary["target"], {one["variant"]: one for one in subject.variants}
    met, sure = ([by_label[label] for label in target[key]] for key in ("smallest", "smallest_sure"))
    goal = f"{target['hours']:g} h in {100 * target['share']:g}% of outages"
    named = met[0] if met else max(subject.variants, key=lambda one: one["target_share"]["mean"])
    does = f"{subject.load} lasts {target['hours']:g} h in {_share(named['target_share'])}"
    if len(subject.variants) == 1:
        text = f"The site {'meets' if met else 'misses'} the target of {goal}: {does}."
    elif not met:
        text = f"No variant meets the target of {goal}. The nearest is {name_of(named)}, with which {does}."
    else:
        which = "The smallest variant that meets" if sizes(named) else "The variant that best meets"
        which = which if len(met) == 1 else "One of the smallest variants that meet"
        text = f"{which} the target of {goal} is {name_of(named)}: {does}."
    details = []
    if met and named not in sure:
        surely = f"It is shown of {listing([name_of(one) for one in sure], ' and of ')}." if sure else ""
        details.append(
            f"These outages do not show it with 95% confidence. {surely or 'More outages, over more weeks, may.'}"
        )
    if named["target_share"]["mean"] < 1:
        details.append(
            f"{'With it, t' if len(subject.variants) > 1 else 'T'}{_worst(subject, subject.figures(named))[1:]}."
        )
    if others := [f"{name_of(one)}, in {_share(one['target_share'])}" for one in met[1:]]:
        details.append(f"Also meeting it, and smaller in another way: {'; '.join(others)}.")
    if subject.own and subject.own is not named:
        details.append(_as_it_is(subject, subject.own))
    return Verdict(text, (named in sure or None) if met else False, " ".join(details))


def _share(estimate: Summary) -> str:
    spread = (
        ""
        if estimate["low"] is None
        else f" (95% interval {percent(estimate['low'])} to {percent(estimate['high'])})"
    )
    return f"{percent(estimate['mean'])}{spread}"


def percent(share: float) -> str:
    """Spell a share, rounded down so that a near miss never reads as the target."""
    return f"{(1000 * share + 1e-6) // 1 / 10:g}%"


def key_figures(subject: Subject) -> Iterator[KeyFigure]:
    """Give the tiles of the site as it is written, if that is among the variants."""
    if subject.own is None:
        return
    summary, figures = subject.summary, subject.figures(subject.own)
    hours = figures["survived_hours"]
    whose = "the median" + (", on the site as it is" if len(subject.variants) > 1 else "")
    yield KeyFigure(f"{subject.load.capitalize()} is served for", f"{hours['median']:.1f} h", whose)
    if summary["outages"] >= ONE_IN_TWENTY:
        yield KeyFigure("19 outages in 20 last", f"{hours['p5']:.1f} h", "or longer")
    else:
        yield KeyFigure(
            f"The least of {summary['outages']}", f"{hours['min']:.1f} h", "another may be shorter"
        )
    yield KeyFigure(
        f"Lasted all {summary['outage_hours']:g} h", percent(figures["lasted_share"]["mean"]), "of outages"
    )
    for rule, under in figures["rules"].items():
        if gain := under["hours_gained"]:
            spread = "" if gain["low"] is None else f"95%: {gain['low']:+.1f} to {gain['high']:+.1f}"
            yield KeyFigure(f"Over {rule}", f"{gain['mean']:+.1f} h", spread)
    if figures["fuel_litres"] is not None:
        yield KeyFigure(
            "Fuel", f"{figures['fuel_litres']:,.0f} L", f"while {subject.load} is served, on average"
        )
