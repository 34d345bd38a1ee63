"""docs/control.md shows the limits and the machines as the code has them. Run this file to rewrite those parts."""

import re
from pathlib import Path

from controller.guard.limits import ANY, LIMITS, OFF_GRID, Reported, Stage
from controller.modes import genset, site

PAGE = Path(__file__).parents[2] / "docs" / "control.md"
MODES = {ANY: "all", OFF_GRID: ""}


def diagram(transitions):
    arrows = [f"    {source} --> {one.target}: {one.label}" for one in transitions for source in one.sources]
    return "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])


def limit_tables():
    lines = []
    for stage in Stage:
        lines += [f"**{stage.value}**", "", "| | Limit | Modes | Override |", "|--:|---|---|---|"]
        for place, one in enumerate(LIMITS, 1):
            if one.stage is stage:
                told = "" if one.reported is Reported.NEVER else one.reason.value.format("…")
                lines.append(
                    f"| {place} | {one.bound.__doc__} | {MODES.get(one.modes, one.modes[0])} | {told} |"
                )
        lines.append("")
    return "\n".join(lines).rstrip()


def up_to_date(page):
    parts = {
        "site": diagram(site.TRANSITIONS),
        "genset": diagram((*genset.ON_RUN, *genset.ON_READING, *genset.ON_STOP)),
        "limits": limit_tables(),
    }
    for name, text in parts.items():
        page, count = re.subn(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1{text}\n\2", page)
        assert count == 1, name
    return page


def test_the_manual_has_the_limits_in_their_order_and_both_machines():
    assert PAGE.read_text() == up_to_date(PAGE.read_text()), "run python -m tests.controller.test_manual"


def test_the_list_is_in_the_order_in_which_it_is_applied():
    assert [one.stage for one in LIMITS] == sorted((one.stage for one in LIMITS), key=list(Stage).index)


def test_the_manual_says_what_each_mode_is():
    page = PAGE.read_text()
    assert [mode for mode in (*site.SiteMode, *genset.GensetMode) if f"| `{mode}` |" not in page] == []


if __name__ == "__main__":
    PAGE.write_text(up_to_date(PAGE.read_text()))
