"""The scenarios in cases/, each judged by its own `[[expect]]`. `keahole test tests/controller/cases` runs them too."""

from pathlib import Path

import pytest

from keahole.testing.acceptance import run_python
from keahole.testing.cases import open_cases
from tests.closed_loop import imbalance_kw

CASES = dict(open_cases([str(Path(__file__).parent / "cases")]))


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    result = run_python(CASES[name])
    assert [check for check in result.checks if check.status != "passed"] == []
    assert imbalance_kw(result.timeseries) < 1e-5
