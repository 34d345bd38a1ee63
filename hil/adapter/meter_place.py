"""Telling a meter at the grid connection from one on the load, while the site is on the grid."""

from microgrid.site import Site

# A step of the sources counts from this share of the site's largest source, and the meter mirrors it to within this.
_STEP_SHARE, _MIRROR_ERROR = 0.05, 0.2

MISPLACED = (
    "it falls by what the sources gain, and rises by what they lose, so it is at the grid connection. "
    "Make it [devices.grid_meter]"
)


class MeterPlace:
    """Count the steps of the sources that the load's meter has mirrored in a row. A load takes no notice of them."""

    def __init__(self, site: Site) -> None:
        self._step_kw = _STEP_SHARE * max(
            site.battery.rated_kw, site.renewable_rated_kw, site.genset_rated_kw
        )
        self._last_kw: tuple[float, float] | None = None
        self.mirrored = 0

    def update(self, meter_kw: float, sources_kw: float) -> None:
        """Take one reading of the meter, and of the site's own sources together."""
        last_meter_kw, last_sources_kw = self._last_kw = self._last_kw or (meter_kw, sources_kw)
        step_kw = sources_kw - last_sources_kw
        if abs(step_kw) >= self._step_kw:
            mirrors = abs(meter_kw - last_meter_kw + step_kw) <= _MIRROR_ERROR * abs(step_kw)
            self.mirrored = self.mirrored + 1 if mirrors else 0
            self._last_kw = meter_kw, sources_kw
