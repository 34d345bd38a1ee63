"""The shipped suite, on our controller's quickest planner and with no network."""

import pytest

from keahole.testing.acceptance import run_python
from keahole.testing.cases import SUITE, open_cases
from keahole.workflows.own_controller.driver import OwnController

QUICK = ["controller.method=dp", "network.model=none"]


class Idle:
    def step(self, readings):
        return {}


@pytest.mark.parametrize("name", sorted(file.stem for file in SUITE.glob("*.toml")))
def test_our_controller_passes_and_one_that_does_nothing_fails(name):
    ((_, scenario),) = open_cases([name], sets=QUICK)
    assert [check for check in run_python(scenario).checks if check.status != "passed"] == []
    assert run_python(scenario, OwnController(Idle())).failures


def test_our_controller_passes_those_that_apply_to_a_fleet_with_no_battery(tmp_path):
    (tmp_path / "site.toml").write_text('extends = "village"\nbattery.rated_kw = 0')
    cases = [one for _, one in open_cases([], str(tmp_path / "site.toml")) if not isinstance(one, tuple)]
    assert len(cases) >= 5
    assert [run_python(scenario).failures for scenario in cases] == [[]] * len(cases)
