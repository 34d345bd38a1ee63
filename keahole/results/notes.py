"""What a result rests on that its figures do not show."""

from collections.abc import Iterator

import pandas as pd

from microgrid import columns, limits
from microgrid.site import Site


def result_notes(site: Site, table: pd.DataFrame) -> Iterator[str]:
    """Notes on a time series."""
    overload_kw = table.get(columns.OVERLOAD.name, pd.Series(dtype=float))
    if times := limits.count_starts(overload_kw.to_numpy() > 0, False) if len(overload_kw) else 0:
        what = (
            f"The load went over the ratings of the units on the bus {'once' if times == 1 else f'{times} times'}, "
            f"by up to {overload_kw.max():.3g} kW, first at {overload_kw.gt(0).idxmax():%Y-%m-%d %H:%M}"
        )
        yield (
            f"{what}. This result relies on fast shedding to keep the bus live: if the site has no relay for that, "
            "set protection.fast_shedding = false."
            if site.fast_shedding
            else f"{what}. With no fast shedding, the bus tripped."
        )
    if (dip_pct := table.get(columns.START_DIP.name)) is not None and dip_pct.any():
        yield (
            f"The deepest dip of a motor's start was {dip_pct.max():.1f}%, at {dip_pct.idxmax():%Y-%m-%d %H:%M}. "
            "Starts are judged by algebra on typical reactances, and not by a model of the motors."
        )
    battery, lowest = site.battery, table["soc"].min()
    if battery.soc_lowest <= lowest < min(battery.soc_min, battery.soc_start) - 1e-4:
        yield f"The battery went under soc_min, to {lowest:.1%}, as battery.soc_emergency allows the first priority."
