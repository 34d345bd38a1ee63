"""A genset's name, such as "small", does not say that it is a genset."""

from dataclasses import replace
from datetime import UTC

from keahole.status.page import render
from keahole.status.watch import Watch
from scenarios.loading import load_scenario
from tests.hil.operate.bench import Bench, Plant


def test_the_page_and_the_log_say_which_names_are_gensets(tmp_path):
    bench = Bench(tmp_path, soc=0.1)
    fleet = load_scenario("village").site.gensets
    bench.site = replace(bench.site, gensets=fleet, named=bench.site.named | {"genset"})
    bench.plant = Plant(bench.site)
    bench.run(5)
    page = render(Watch("village", "dp", True, bench.site, UTC, 1, lambda: bench.recorder.snapshot))
    assert all(f"<h2>Genset {genset.name} " in page for genset in fleet)
    commands = bench.told("command")
    assert any(" run" in text for text in commands)
    assert all(text.startswith("genset") for text in commands)
