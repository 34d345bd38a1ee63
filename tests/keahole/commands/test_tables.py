"""Tables in a terminal, which is 80 columns wide when the output is piped."""

import pytest
from rich.console import Console
from typer.testing import CliRunner

from keahole.cli import app
from keahole.commands.tables import print_table
from keahole.report.page import PageTable

THREE_PRIORITIES = [
    "--set=time.hours=1",
    "--set=time.tick_seconds=900",
    "--set=network.model=none",
    "--set=battery.soc_start=0.1",
    "--set=pv.scale=0",
    "--set=tank.litres=20",
]


@pytest.mark.parametrize("width", [40, 80, 200])
def test_no_name_or_figure_is_broken_or_left_out(tmp_path, width):
    methods = ["--method=load-following", "--method=cycle-charging", "--engine=loop"]
    words = ["compare", "nelha", *THREE_PRIORITIES, *methods, f"--out={tmp_path / 'out'}"]
    done = CliRunner(env={"COLUMNS": str(width)}).invoke(app, words, catch_exceptions=False)
    rows = [line for line in done.output.splitlines() if line.startswith("load-following ")]
    cells = [cell for row in rows for cell in row.split()[1:]]
    assert (len(cells), cells[4]) == (10, "kept")
    assert all(cell.endswith("%") for cell in cells[:4])
    assert max(map(len, rows)) <= width
    assert (len(rows) == 1) == (width == 200)


def test_columns_close_up_before_any_is_carried_over(capsys):
    print_table(Console(width=17), PageTable("", ["Method", "Fuel, L", "Cost"], [["dp", "687", "339"]]))
    assert capsys.readouterr().out.splitlines() == ["       Fuel,", "Method     L Cost", "dp       687  339"]
