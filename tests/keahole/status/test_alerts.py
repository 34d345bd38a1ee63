"""The shipped alert rules, judged by Prometheus's own tool on what a site really serves."""

import json
import re
import shutil
import subprocess
from datetime import UTC
from importlib.resources import files

import pytest
from prometheus_client import CollectorRegistry, generate_latest

from keahole.status.metrics import SiteCollector
from keahole.status.watch import Watch
from microgrid.units import Tank
from tests.browser import absent
from tests.hil.operate.bench import Bench

RULES = files("keahole.status") / "alerts.yml"


def promtool(*arguments, text=None):
    if shutil.which("promtool") is None:
        absent("promtool is not on PATH")
    done = subprocess.run(["promtool", *map(str, arguments)], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def scrape(folder, litres, soc, hidden=()):
    bench = Bench(folder, soc=soc, tank=Tank(litres=litres, capacity_litres=9000))
    bench.plant.before_read = lambda minutes: setattr(bench.plant, "hidden", hidden * (minutes > 1))
    bench.run(5)
    registry = CollectorRegistry()
    registry.register(
        SiteCollector(Watch("site", "dp", True, bench.site, UTC, 60, lambda: bench.recorder.snapshot))
    )
    return generate_latest(registry).decode()


def firing(folder, metrics, expected, up=1):
    """Hold a scrape for a quarter of an hour, and have promtool check which alerts then fire."""
    target = 'job="keahole",instance="site"'
    samples = [*re.findall(r"^(\w+)(?:\{(.*)\})? (\S+)$", metrics, re.MULTILINE), ("up", "", up)]
    test = {
        "interval": "1m",
        "input_series": [
            {"series": f"{name}{{{target},{labels}}}", "values": f"{float(value):f}+0x15"}
            for name, labels, value in samples
        ],
        "promql_expr_test": [
            {
                "expr": 'group by (alertname, severity, name) (ALERTS{alertstate="firing"})',
                "eval_time": "15m",
                "exp_samples": [
                    {
                        "labels": f'{{alertname="Keahole{alert}",severity="{severity}",name="{name}"}}'.replace(
                            ',name=""', ""
                        ),
                        "value": 1,
                    }
                    for alert, severity, name in expected
                ],
            }
        ],
    }
    (folder / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", folder / "test.yml")


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        ((9000, 0.8), []),
        ((1750, 0.9), [("Warning", "warning", "fuel_low"), ("Warning", "warning", "shedding_ahead")]),
        (
            (0, 0.1),
            [
                ("CriticalLoadLost", "critical", ""),
                ("UrgentAlarm", "urgent", "tank_empty"),
                ("Warning", "warning", "load_shed"),
                ("ShortEndurance", "warning", ""),
            ],
        ),
        (
            (9000, 0.8, ("soc", "battery_kw", "load_kw")),
            [("NotInControl", "urgent", ""), ("UrgentAlarm", "urgent", "readings_lost")],
        ),
    ],
)
def test_what_fires(tmp_path, site, expected):
    firing(tmp_path, scrape(tmp_path, *site), expected)


def test_a_controller_that_is_down_fires(tmp_path):
    firing(tmp_path, "", [("Down", "urgent", "")], up=0)


def test_the_rules_and_the_metrics_pass_promtools_checks(tmp_path):
    promtool("check", "rules", RULES)
    promtool("check", "metrics", text=scrape(tmp_path, 1000, 0.5))
