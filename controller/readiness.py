"""Whether a site on the grid has the backup that it was built with."""

from controller import tuning
from controller.estimation.estimator import Estimate
from controller.rationing.lookout import Premises
from microgrid.site import Site


def backup_lacks(site: Site, estimate: Estimate, premises: Premises, was_short: bool) -> str | None:
    """Say what is missing from the backup. None means that it is whole, however long it would last."""
    battery, tank = site.battery, site.tank
    if tank.capacity_litres != 0:  # which is a site with no genset
        if not premises.genset_ok:
            return "no genset is ready"
        if False in premises.available:
            return "a genset is not ready"
    if site.has_battery and not premises.battery_ok:
        return "the battery is unavailable"
    if estimate.fuel_litres is None:
        return None
    kwh_a_litre = site.genset.fuel_price / site.genset.best_rate

    def stock_kwh(soc: float, litres: float) -> float:
        return (
            max(soc - battery.soc_min, 0.0) * battery.capacity_kwh * site.has_battery + litres * kwh_a_litre
        )

    standby_soc = battery.soc_max if battery.soc_standby is None else battery.soc_standby
    full_kwh = stock_kwh(standby_soc, (tank.capacity_litres or 0.0) - tank.reserve_litres)
    share = tuning.READY_SHARE * (tuning.CLEAR_FACTOR if was_short else 1.0)
    is_low = stock_kwh(estimate.soc.low, estimate.fuel_litres) < share * full_kwh
    return "fuel and stored energy are low" if is_low else None
