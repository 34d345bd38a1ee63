"""What `sdp` keeps of hindsight's saving over load following, and what it costs in time.

    python -m benchmarks.uncertainty [weeks] [weeks_dp] [ranges] [chevak_month] [study] [year]

It was tuned on other weeks than these: thirty under Kona's sun of 2019 and 2021, and thirty under that of the second
and third Australian plants. Times are CPU time.
"""

import os
import sys
from functools import partial

import numpy as np

import keahole
from benchmarks.real_data import chevak, cloudy_week, real_scenario
from keahole.workflows.schedule import schedule_scenario
from tests.closed_loop import play

KONA = [partial(real_scenario, day, 168) for day in range(11, 365, 30)]
CLOUDY = [partial(cloudy_week, day) for day in range(30, 361, 30)]


def cost(scenario):
    """A run's adjusted cost, and whatever went wrong in it."""
    summary = play(scenario, watched=False)[0].summary
    return summary["adjusted_cost"], summary["limits_broken"] + ["load unserved"] * (
        summary["unserved_kwh"] > 0
    )


def kept(name, spans, runs):
    best = [schedule_scenario(span(method="dp")).summary["adjusted_cost"] for span in spans]
    rule = [cost(span(method="load-following"))[0] for span in spans]
    print(f"{name}: hindsight saves {1 - sum(best) / sum(rule):.1%} of the rule's cost")
    for keys in runs:
        costs, faults = zip(*(cost(span(**keys)) for span in spans), strict=True)
        saved, most = np.subtract(rule, costs), np.subtract(rule, best)
        draws = np.random.default_rng(0).integers(len(spans), size=(10_000, len(spans)))
        low, high = np.quantile(saved[draws].sum(axis=1) / most[draws].sum(axis=1), (0.025, 0.975))
        print(
            f"  {keys}: keeps {saved.sum() / most.sum():.1%} (95% bootstrap {low:.0%} to {high:.0%}), "
            f"{min(saved / most):.0%} to {max(saved / most):.0%} a span, dearer than the rule in {sum(saved < 0)}, "
            f"faults {[one for one in faults if one]}",
            flush=True,
        )


def weeks(method="sdp"):
    kept("Kona", KONA, [{"method": method}])
    kept("Cloudy", CLOUDY, [{"method": method}, {"method": method, "forecast": "file"}])


def weeks_dp():
    weeks("dp")


def ranges():
    """How often the SOC lies in the range that `sdp` expected, which should be four times in five."""
    for name, spans in (("Kona", KONA), ("Cloudy", CLOUDY)):
        tables = (play(span(method="sdp"))[0].timeseries for span in spans[::3])
        shares = [one.soc.between(one.soc_planned_low, one.soc_planned_high).mean() for one in tables]
        print(f"{name}: in the range for", ", ".join(f"{share:.0%}" for share in shares), flush=True)


def chevak_month():
    """The one-minute file begins on 31 January, so the first three days of February go to make a history."""
    span = partial(chevak, "2017-02-04", 25 * 24, "chevak_2017-02_1min.csv", reserve_minutes=10)
    kept("Chevak", [span], [{"method": "sdp"}, {"method": "dp", "replan_minutes": 60}])


def seconds(job, *args, **keys):
    """With those of any workers."""
    began = sum(os.times()[:4])
    job(*args, **keys)
    return sum(os.times()[:4]) - began


def study(outages=876):
    job = partial(keahole.study, "nelha", outage_hours=72, workers=1)
    job(outages=2, method="sdp")
    rule_s, policy_s = (seconds(job, outages=outages, method=method) for method in ("load-following", "sdp"))
    print(
        f"{outages:,} outages: one rule {rule_s:.0f} s, sdp and both rules {policy_s:.0f} s ({policy_s / rule_s:.1f})"
    )


def year():
    def run(hours):
        keys = {"time.hours": hours, "network.model": "none", "genset.tank_litres": 1e7}
        return seconds(keahole.run, "nelha", method="sdp", engine="loop", overrides=keys)

    _, tenth_s, whole_s = run(24), run(876), run(8760)
    print(f"A year of minutes {whole_s:.0f} s, a tenth {tenth_s:.1f} s ({whole_s / tenth_s:.1f})")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (weeks, weeks_dp, ranges, chevak_month, study, year)}
    for name in sys.argv[1:] or parts:
        parts[name]()
