"""Which load a study's page follows, and how it names variants and estimates."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from keahole.report.formatting import setting

Summary = Mapping[str, Any]

ONE_IN_TWENTY = 20
"""With fewer outages than this, nothing is said of 19 in 20."""


class Subject:
    """The critical load if the study rations or has a target, and otherwise all load.

    Rationing sheds the lesser loads early on purpose, so the time for all load would make it look a failure.
    """

    def __init__(self, summary: Summary) -> None:
        self.summary, self.variants = summary, summary["variants"]
        self.is_critical = (
            all(one["critical"] for one in self.variants)
            and any(len(one["priorities"]) > 1 for one in self.variants)
            and bool(summary["target"] or any(one["protect_hours"] for one in self.variants))
        )
        self.load = "the critical load" if self.is_critical else "all load"
        self.own = next((one for one in self.variants if one["variant"] == summary["own_variant"]), None)
        """The variant that is the site as it is written."""

    def figures(self, variant: Summary) -> Summary:
        """Give a variant's figures, its rules' and its gains, for this load."""
        return variant["critical"] if self.is_critical else variant

    def runs(self) -> Iterator[tuple[str, Summary, bool]]:
        """Give the name and figures of each variant, and then of its baselines that are not variants, with True."""
        swept = {variant["method"] for variant in self.variants}
        for variant in self.variants:
            yield name_of(variant), self.figures(variant), False
            for rule, figures in self.figures(variant)["rules"].items():
                if rule not in swept:
                    yield f"… under {rule}" if variant["values"] else rule, figures, True


def name_of(variant: Summary) -> str:
    """Name a variant by its values, without the folders of any paths, which would crowd out the rest."""
    values = {
        key: Path(value).name if isinstance(value, str) else value for key, value in variant["values"].items()
    }
    return ", ".join(setting(key, value) for key, value in values.items()) or Path(variant["method"]).name


def with_interval(estimate: Summary, form: str) -> str:
    """Spell an estimate, and its interval if it has one."""
    spread = "" if estimate["low"] is None else f" ({estimate['low']:{form}} to {estimate['high']:{form}})"
    return f"{estimate['mean']:{form}}{spread}"
