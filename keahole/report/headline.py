"""What mattered most in one result, and when."""

from collections import Counter

import numpy as np

from keahole.report.formatting import duration, listing, number, on_day
from keahole.report.page import Verdict
from keahole.report.timeline import TimeAxis
from keahole.results.result import Result
from keahole.results.summary import first_breaches
from microgrid.arrays import Floats
from microgrid.limits import SOC_LIMITS, soc_excess


def verdict(result: Result, axis: TimeAxis) -> Verdict:
    """Say how the critical load fared, then the rest of the load, the limits, the steadiness and the expectations."""
    summary, breaches = result.summary, broken_limits(result, axis)
    unserved_kwh, details = summary["unserved_kwh"], []
    served = "All load was served"
    if unserved_kwh:
        served = f"{number(unserved_kwh)} kWh of load went unserved"
        critical, *lesser = summary.get("priorities", {}).values() or [{}]
        first = f"first {first_short(result, axis)}"
        if not lesser or critical["unserved_kwh"] is None:
            served = f"{served}, {first}"
        elif critical["unserved_kwh"]:
            lost = on_day(axis.after_hours(critical["first_short_hours"]))
            length = duration(3600 * critical["short_hours"])
            served = f"The critical load was short for {length}, first {lost}; {served}"
        else:
            served = f"The critical load was served throughout; {served}, {first}"
        details.append(_shortage(result, axis))
    limits = f"a limit was broken ({'; '.join(breaches)})" if breaches else "no limit was broken"
    if SOC_LIMITS in summary["limits_broken"]:
        battery = result.site.battery
        excess = soc_excess(axis.column("soc"), battery.soc_min, battery.soc_max)
        worst = int(np.nanargmax(excess))
        details.append(
            f"The SOC was furthest outside {battery.soc_min:.1%} to {battery.soc_max:.1%} "
            f"{on_day(axis.at_row(worst + 1))}, by {number(100 * excess[worst])} points."
        )
    if "network" in summary["limits_broken"]:
        details.append(f"Network: {result.events['text'][result.events['kind'] == 'network'].iloc[0]}.")
    if gap_hours := summary.get("gap_hours"):
        details.append(f"Readings are missing for {duration(gap_hours * 3600)}, which this does not cover.")
    text = f"{served}, {'and' if bool(unserved_kwh) == bool(breaches) else 'but'} {limits}"
    findings, failed = swings_in_words(result, axis), [one for one in result.checks if one.status == "failed"]
    if findings:
        text += ". The control was not steady"
        details.append(f"{findings}.")
    if result.checks:
        text += f". {expectations_in_words(result).capitalize()}"
    is_clear = not (gap_hours or findings or any(one.status == "refused" for one in result.checks))
    return Verdict(text, result.ok and not failed and (is_clear or None), " ".join(details))


def swings_in_words(result: Result, axis: TimeAxis) -> str:
    """Say which powers swung back and forth, if any did."""
    if not result.summary.get("swings"):
        return ""
    worst, *others = result.summary["swings"]
    also = f", and so did {listing([one['column'] for one in others])}" if others else ""
    return (
        f"{worst['column']} swung back and forth by {number(worst['kw'])} kW, {worst['legs']:,} times, first "
        f"{on_day(axis.after_hours(worst['first_hours']))}{also}"
    )


def expectations_in_words(result: Result) -> str:
    """Count the expectations by how they fared."""
    counts = Counter(check.status for check in result.checks)
    return f"expectations: {', '.join(f'{count} {status}' for status, count in sorted(counts.items()))}"


def first_short(result: Result, axis: TimeAxis) -> str:
    """Say when some load first went unserved."""
    return on_day(axis.at_row(int(np.argmax(axis.column("unserved_kw") > result.site.genset.nothing_kw))))


def broken_limits(result: Result, axis: TimeAxis) -> list[str]:
    """Name each limit that was broken, by which genset of a fleet, and when it first was."""
    broken = result.summary["limits_broken"]
    if not broken:
        return []
    firsts = {
        limit: (genset, axis.at_row(row))
        for limit, (genset, row) in first_breaches(result.site, result.timeseries, axis.row_s).items()
    }
    for time in result.events["time"][result.events["kind"] == "network"][:1]:
        firsts["network"] = None, time.tz_convert(axis.zone)
    texts = []
    for limit in broken:
        genset, time = firsts.get(limit, (None, None))
        whose = f" of {genset}" if genset and len(result.site.gensets) > 1 else ""
        texts.append(f"{limit}{whose}, first {on_day(time)}" if time else limit)
    return texts


def peak_unserved_kw(axis: TimeAxis) -> Floats:
    """Give the most that was short within each row. An overload may last only a part of one."""
    mean_kw = axis.column("unserved_kw")
    return np.where(mean_kw > 0, np.fmax(mean_kw, axis.column("overload_kw")), mean_kw)


def _shortage(result: Result, axis: TimeAxis) -> str:
    mean_kw, peak_kw = axis.column("unserved_kw"), peak_unserved_kw(axis)
    short = mean_kw > result.site.genset.nothing_kw
    length = duration(short.sum() * axis.row_s)
    if (peak_kw[short] > 1.01 * mean_kw[short]).any():
        length = f"up to {length}"
    worst = on_day(axis.at_row(int(np.nanargmax(peak_kw))))
    return f"Load was short for {length} in all, by {number(np.nanmax(peak_kw))} kW at most, {worst}."
