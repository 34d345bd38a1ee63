import json
import time
from datetime import UTC
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from keahole.status.server import StatusServer
from keahole.status.watch import Watch
from simulators.plant.inputs import Conditions
from tests.browser import flaws_on_a_phone, open_page
from tests.hil.operate.bench import Bench, Charger

MARKUP = "<script>document.title='x'</script><img src=x>"


class Shown:
    """A server whose snapshot a test can change. The snapshot never grows old unless it is told to."""

    def __init__(self, bench):
        self.bench, self.age_s = bench, 0
        self.server = StatusServer(Watch(MARKUP, "dp", True, bench.site, UTC, 1, self._latest), 0)

    def _latest(self):
        return self.bench.recorder.snapshot._replace(ended_at_s=time.monotonic() - self.age_s)

    def lose_the_soc(self):
        plant = self.bench.plant
        lost = ["soc", "battery_kw", "load_kw"]  # so that it cannot be counted either
        plant.before_read = lambda minutes: setattr(plant, "hidden", lost * (minutes > 21))
        self.bench.run(3, planner=Charger())

    def ask(self, path, method="GET", **headers):
        connection = HTTPConnection(*self.server.server_address, timeout=60)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            return response.status, response.read().decode()

    def metrics(self):
        families = text_string_to_metric_families(self.ask("/metrics")[1])
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.fixture
def shown(tmp_path):
    bench = Bench(tmp_path, pv_kw=50.0)
    bench.plant.alarms = {"battery.fault": MARKUP}
    bench.run(20, planner=Charger())
    shown = Shown(bench)
    with shown.server:
        yield shown


def test_the_page_in_chromium(shown):
    with open_page(shown.server.url) as (page, errors, requests):
        assert page.inner_text("h1") == MARKUP
        assert MARKUP in page.inner_text("#alarms")
        assert page.locator("main img, main script").count() == 0
        values = [page.inner_text(f"#{unit} .value") for unit in ("pv", "genset", "battery", "load")]
        assert values == ["50 kW", "350 kW", "-100 kW", "300 kW"]
        assert page.inner_text("#soc .value") == f"{shown.bench.recorder.snapshot.measurement.soc:.1%}"
        assert page.locator("#plan polyline").count() == 5
        assert flaws_on_a_phone(page) == []

        shown.lose_the_soc()
        page.wait_for_selector("#reading-soc:has-text('stale, 90 s')")
        assert page.inner_text("#soc .value") == "no reading"
        assert page.inner_text("#health") == "Readings lost"
        assert errors == []
        assert all(url.startswith((shown.server.url, "data:")) for url in requests)

        shown.server.shutdown()
        shown.server.server_close()
        page.wait_for_selector("#offline", state="visible")


def test_health_fails_when_the_site_is_out_of_control_and_not_for_any_alarm(shown):
    status, body = shown.ask("/health")
    released = {"status": "alarm", "armed": True, "alarms": {"battery.fault": MARKUP}}
    assert (status, {key: json.loads(body)[key] for key in released}) == (200, released)
    shown.lose_the_soc()
    for shown.age_s, expected in ((0, "blind"), (6, "stalled")):
        status, body = shown.ask("/health")
        assert (status, json.loads(body)["status"]) == (503, expected)


def test_the_supply_has_a_check_of_its_own(shown):
    status, body = shown.ask("/health/supply")
    assert (status, json.loads(body)["endurance_hours"]["2"]) == (200, {"expected": 336, "poor": 336})
    shown.bench.plant.conditions = Conditions(gensets_tripped={"genset"})
    shown.bench.run(3)
    (controlled, _), (supplied, body) = shown.ask("/health"), shown.ask("/health/supply")
    assert (controlled, supplied, json.loads(body)["severities"]["critical_load_at_risk"]) == (
        200,
        503,
        "urgent",
    )
    assert shown.metrics()["keahole_healthy",] == shown.metrics()["keahole_critical_load_served",] == 1


def test_on_the_grid_a_dead_genset_pages_before_any_outage(shown):
    for tripped, expected in (((), 200), (("genset",), 503), ((), 200)):
        shown.bench.plant.conditions = Conditions(grid_present=True, gensets_tripped=set(tripped))
        shown.bench.run(5)
        status, body = shown.ask("/health/supply")
        assert status == expected
        assert ("if the grid failed now" in body) == bool(tripped)


def test_metrics_leave_out_what_is_missing(shown):
    metrics = shown.metrics()
    assert metrics["keahole_power_watts", "load"] == 300_000
    assert metrics["keahole_alarm", "battery.fault"] == 1
    assert (metrics["keahole_cycles_total",], metrics["keahole_plans_total",]) == (40, 2)
    assert 0.5 < metrics["keahole_soc_ratio",] < 0.6
    shown.lose_the_soc()
    metrics = shown.metrics()
    assert ("keahole_soc_ratio",) not in metrics
    assert (metrics["keahole_reading_age_seconds", "soc"], metrics["keahole_healthy",]) == (90, 0)


def test_it_is_read_only_and_answers_only_as_loopback(shown):
    assert shown.server.server_address[0] == "127.0.0.1"
    assert [shown.ask("/", method)[0] for method in ("HEAD", "POST", "PUT", "DELETE")] == [200, 501, 501, 501]
    assert shown.ask("/server.py")[0] == 404
    assert shown.ask("/", Host="localhost.example")[0] == 403


def test_every_route_answers_before_the_first_cycle(shown):
    shown.server.watch = Watch("site", "dp", False, shown.bench.site, UTC, 1, lambda: None)
    assert "Waiting for the devices" in shown.ask("/")[1]
    assert shown.ask("/health")[0] == 503
