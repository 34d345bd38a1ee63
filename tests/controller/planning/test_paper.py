"""Against the paper's own tables."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import keahole
from controller.planning.dp.bound import lower_bound
from controller.planning.dp.planner import DpPlanner
from controller.planning.evaluate import evaluate
from keahole.cli import app
from keahole.workflows import reproduce as paper
from tests.browser import flaws_on_a_phone, open_page

# These two break the trend of the paper's own column.
OUTLIERS = {(1, "MILP 92%"), (1, "MILP 94%")}


@pytest.mark.parametrize("number", paper.CASES)
def test_table_2_and_our_methods(number):
    case = paper.Case(number)
    milps = {method: case.judge(plan) for method, plan in zip(paper.TABLE_2, case.milps, strict=False)}
    assert len(milps) == 11
    for percent, (method, (cost, violation)) in enumerate(milps.items(), 90):
        if (number, method) not in OUTLIERS:
            assert cost == pytest.approx(paper.TABLE_2[method][number - 1][0], rel=0.003), method
        assert violation > 0 if percent >= 95 else violation < (1 if percent == 94 else 1e-9), method

    bound = lower_bound(case.problem)
    exact = evaluate(case.problem, DpPlanner().plan(case.problem))
    assert exact.broken == ()
    assert bound <= exact.cost <= 1.0005 * bound
    best_milp = min(cost for cost, violation in milps.values() if violation == 0)
    for seed in range(3):
        cost, violation = case.judge(case.repairing(seed))
        assert violation == 0
        assert bound <= cost <= min(1.001 * bound, best_milp)
    for boundary in ("clip", "reflect"):
        cost, violation = case.judge(case.as_printed(0, boundary=boundary, particles=200, iterations=300))
        assert violation < 0.2
        assert cost <= best_milp


def test_the_plain_swarm_does_badly_and_reports_its_imbalance():
    result = keahole.schedule("paper-1", method="pso", overrides={"controller.swarm.particles": 100})
    assert not result.ok or result.summary["gap"] > 0.01
    assert "out of balance by" in result.summary["notes"][0]


def test_reproduce(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "FIGURE_8", ((20, 1000), (1000, 20)))
    monkeypatch.setattr(
        paper.paper_swarm, "PAPER", paper.paper_swarm.PAPER.model_copy(update={"particles": 50})
    )
    done = CliRunner().invoke(app, ["reproduce", "--repeats", "2", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0
    assert "42 of Table 2's 44" in done.output
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["milp_costs_reproduced"] == 42
    assert pd.read_csv(tmp_path / "out" / "table3.csv")["runs"].tolist() == [1000, 2, 2] * 2
    with open_page((tmp_path / "out" / "report.html").as_uri()) as (page, errors, _):
        page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length > 0")
        assert "669,945" in page.inner_text("body")
        assert flaws_on_a_phone(page) == []
    assert errors == []
