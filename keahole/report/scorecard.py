"""The report of `keahole test`. The terminal shows the same verdict and totals."""

from collections.abc import Callable, Iterator, Sequence, Sized

from keahole.report.formatting import number, share_served
from keahole.report.page import KeyFigure, PageTable, Verdict, render_page
from keahole.results.expectations import Status
from keahole.results.result import Result
from keahole.results.scorecard import HINDSIGHT, OURS, CaseOutcome, Scorecard, status_of

MAX_REPORTS = 5
"""Of single runs, each of which takes 5 MB."""


def scorecard_report(card: Scorecard) -> str:
    """The text of report.html."""
    sections = [*totals(card), _troubles(card), _cases(card), _skipped(card)]
    return render_page(
        f"Tests of {card.controller}",
        verdict(card),
        list(_key_figures(card)),
        [section for section in sections if section.rows],
        subtitle="Simulated cases in closed loop",
        footer=f"Keahole {card.summary['versions']['keahole']}. Beside this page, runs/ holds each case's result.",
    )


def reported(card: Scorecard) -> list[CaseOutcome]:
    """The failed cases whose runs get a report of their own."""
    return [case for case in card.cases if case.result and case.troubles][:MAX_REPORTS]


def verdict(card: Scorecard) -> Verdict:
    """How many cases passed, and whether our own controller passes those that did not."""
    counts = card.counts
    tried, bad = len(card.cases) - counts["skipped"], counts["failed"] + counts["refused"]
    text = f"{counts['passed']} of {tried} {'case' if tried == 1 else 'cases'} passed"
    words: dict[Status, str] = {"failed": "failed", "refused": "could not be judged", "skipped": "skipped"}
    text += "".join(f", {counts[status]} {word}" for status, word in words.items() if counts[status])
    hard = [
        one.name for one in card.cases if one.troubles and OURS in one.beside and _fails(one.beside[OURS])
    ]
    detail = (
        f"Keahole's controller also fails {', '.join(hard)}: the site itself may fall short." if hard else ""
    )
    return Verdict(text, bool(tried and not bad), detail)


def totals(card: Scorecard) -> Iterator[PageTable]:
    """Sums over the cases that ran, and again over those for which there is a plan in hindsight."""
    ran = [case for case in card.cases if case.result]
    known = [case for case in ran if HINDSIGHT in case.beside]
    if ran:
        caption = "P1 is the load of priority 1. Stored is what the battery gained, as fuel at the genset's best rate."
        yield _sums(card, ran, f"Scorecard of the {_count(ran)} that ran to the end", caption)
    if 0 < len(known) < len(ran):
        caption = "Hindsight is the best plan with the load and the weather known."
        yield _sums(
            card, known, f"Of those, the {_count(known)} in which nothing happens to the plant", caption
        )


def _count(cases: Sized) -> str:
    return "one case" if len(cases) == 1 else f"{len(cases)} cases"


def _sums(card: Scorecard, cases: Sequence[CaseOutcome], title: str, caption: str) -> PageTable:
    priorities, each, rows = _priorities(cases), [_runs(card, case) for case in cases], []
    for name in each[0]:
        if len(results := [runs[name] for runs in each if name in runs]) == len(each):
            broken = _broken(results)
            rows.append([name, *_cells(results, priorities), f"broken in {broken}" if broken else "kept"])
    return PageTable(title, ["Under", *_headings(priorities)], rows, caption)


def _runs(card: Scorecard, case: CaseOutcome) -> dict[str, Result]:
    return {OURS if card.controller == OURS else "yours": case.result, **case.beside} if case.result else {}


def _broken(results: Sequence[Result]) -> int:
    return sum(bool(result.summary["limits_broken"]) for result in results)


def _fails(result: Result) -> bool:
    return status_of(result.checks) in ("failed", "refused")


def _priorities(cases: Sequence[CaseOutcome]) -> list[str]:
    return sorted(
        {key for case in cases if case.result for key in case.result.summary["priorities"]}, key=int
    )


def _headings(priorities: Sequence[str]) -> list[str]:
    return [
        *(f"P{priority} served" for priority in priorities),
        "Fuel, L",
        "Stored, L",
        "Starts",
        "Limits",
    ]


def _sum(results: Sequence[Result], key: str) -> float:
    return float(sum(result.summary[key] for result in results))


def _served(results: Sequence[Result], priority: str) -> str:
    each = [one for result in results if (one := result.summary["priorities"].get(priority))]
    return (
        share_served(*(sum(one[key] for one in each) for key in ("load_kwh", "unserved_kwh"))) if each else ""
    )


def _cells(results: Sequence[Result], priorities: Sequence[str]) -> list[str]:
    return [
        *(_served(results, priority) for priority in priorities),
        number(_sum(results, "fuel_litres")),
        number(round(_sum(results, "stored_fuel_litres"), 1)),
        f"{_sum(results, 'genset_starts'):,.0f}",
    ]


def _key_figures(card: Scorecard) -> Iterator[KeyFigure]:
    ran = [case for case in card.cases if case.result]
    if not ran:
        return
    results, ours = (
        [case.result for case in ran if case.result],
        [one.beside[OURS] for one in ran if OURS in one.beside],
    )
    first = _priorities(ran)[0]
    figures: dict[str, Callable[[Sequence[Result]], str]] = {
        f"Priority {first} served": lambda runs: _served(runs, first),
        "Fuel": lambda runs: f"{number(_sum(runs, 'fuel_litres'))} L",
        "Genset starts": lambda runs: f"{_sum(runs, 'genset_starts'):,.0f}",
        "Cases that broke a limit": lambda runs: str(_broken(runs)),
    }
    for label, figure in figures.items():
        yield KeyFigure(label, figure(results), f"{OURS}: {figure(ours)}" if ours else "")


def _troubles(card: Scorecard) -> PageTable:
    rows = [(case.name, check.title, check.detail) for case in card.cases for check in case.troubles]
    pages = ", ".join(case.name for case in reported(card))
    caption = f"runs/NAME/report.html shows the course of {pages}." if pages else ""
    return PageTable(
        f"What failed: {len(rows)} in all", ("Case", "Expected", "Found"), rows, caption, text_columns=3
    )


def _cases(card: Scorecard) -> PageTable:
    priorities, bad = _priorities(card.cases), []
    rows: list[list[str]] = []
    for case in card.cases:
        for place, (name, result) in enumerate(_runs(card, case).items()):
            bad += [len(rows)] * _fails(result)
            outcome = name if name == HINDSIGHT else f"{name}: {status_of(result.checks)}"
            limits = "broken" if result.summary["limits_broken"] else "kept"
            rows.append(["" if place else case.name, outcome, *_cells([result], priorities), limits])
    return PageTable(
        "Each case", ["Case", "Under", *_headings(priorities)], rows, text_columns=2, bad_rows=bad
    )


def _skipped(card: Scorecard) -> PageTable:
    rows = [
        (case.name, check.title, check.detail)
        for case in card.cases
        for check in case.checks
        if check.status == "skipped"
    ]
    return PageTable("What was skipped", ("Case", "Expected", "Why"), rows, text_columns=3)
