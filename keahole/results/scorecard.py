"""What `keahole test` found, and its files."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from keahole.results.expectations import Check, Status
from keahole.results.result import FORMAT_VERSION, Result, summary_json, versions

OURS, HINDSIGHT = "Keahole", "hindsight"
_GRAVEST_FIRST: tuple[Status, ...] = ("refused", "failed", "passed", "skipped")
_JUNIT_TAGS = {"failed": "failure", "refused": "error", "skipped": "skipped"}
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_FIGURES = ("fuel_litres", "stored_fuel_litres", "genset_starts", "limits_broken", "cost", "adjusted_cost")


def status_of(checks: Sequence[Check]) -> Status:
    """The gravest that any of them has. With none that was judged, nothing has passed."""
    return min((check.status for check in checks), key=_GRAVEST_FIRST.index, default="skipped")


@dataclass(frozen=True)
class CaseOutcome:
    """How one file fared.

    Attributes:
        name: Short, and unlike that of any other case in the test.
        result: That of the controller under test, if it ran to the end.
        beside: Those of `OURS` and of `HINDSIGHT`, where there are any.
    """

    name: str
    title: str
    checks: Sequence[Check]
    result: Result | None = None
    beside: dict[str, Result] = field(default_factory=dict)
    seconds: float = 0.0

    @property
    def status(self) -> Status:
        return status_of(self.checks)

    @property
    def troubles(self) -> list[Check]:
        """The checks that failed or were refused."""
        return [check for check in self.checks if check.status in ("failed", "refused")]


@dataclass(frozen=True)
class Scorecard:
    """A controller's outcome in each case."""

    controller: str
    cases: Sequence[CaseOutcome]

    @cached_property
    def counts(self) -> Counter[Status]:
        """Of the cases."""
        return Counter(case.status for case in self.cases)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "kind": "test",
            "controller": self.controller,
            **{status: self.counts[status] for status in _GRAVEST_FIRST},
            "cases": [
                {
                    "name": case.name,
                    "title": case.title,
                    "status": case.status,
                    "checks": [check._asdict() for check in case.checks],
                    "figures": case.result and _figures(case.result),
                    "beside": {name: _figures(result) for name, result in case.beside.items()},
                }
                for case in self.cases
            ],
            "versions": versions(),
        }

    def files(self) -> dict[str, str]:
        """The text of each file of the folder, but for the reports."""
        runs = {
            f"runs/{case.name}/{name}": text
            for case in self.cases
            if case.result
            for name, text in case.result.files().items()
        }
        return {"summary.json": summary_json(self.summary), "junit.xml": self.junit(), **runs}

    def junit(self) -> str:
        """JUnit's XML: a suite for each case, and a test for each check."""

        def add(parent: ElementTree.Element, tag: str, **keys: str) -> ElementTree.Element:
            return ElementTree.SubElement(
                parent, tag, {key: _NOT_XML.sub("?", one) for key, one in keys.items()}
            )

        root = ElementTree.Element(
            "testsuites", _tally([check for case in self.cases for check in case.checks])
        )
        for case in self.cases:
            suite = add(root, "testsuite", name=case.name, time=f"{case.seconds:.3f}", **_tally(case.checks))
            for check in case.checks:
                test = add(suite, "testcase", classname=case.name, name=check.title)
                if tag := _JUNIT_TAGS.get(check.status):
                    add(test, tag, message=check.detail)
        ElementTree.indent(root)
        return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _tally(checks: Sequence[Check]) -> dict[str, str]:
    counts = Counter(check.status for check in checks)
    named = {"failures": counts["failed"], "errors": counts["refused"], "skipped": counts["skipped"]}
    return {key: str(count) for key, count in {"tests": len(checks), **named}.items()}


def _figures(result: Result) -> dict[str, Any]:
    served = {
        priority: {key: one[key] for key in ("load_kwh", "unserved_kwh")}
        for priority, one in result.summary["priorities"].items()
    }
    return {"priorities": served, **{key: result.summary[key] for key in _FIGURES}}
