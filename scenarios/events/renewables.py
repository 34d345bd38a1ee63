"""What can happen to a renewable."""

from microgrid.site import Site
from scenarios.events.base import Script, UnitEvent


class PvTrip(UnitEvent):
    """All the PV gives nothing, or the one renewable named, of whatever kind."""

    group = "renewable"

    def apply(self, script: Script, ticks: slice) -> None:
        for index in self.indices(script.site):
            if self.unit or script.site.renewables[index].kind == "pv":
                script.renewables_kw[index, ticks] = 0.0

    def title_at(self, site: Site) -> str:
        kind = site.renewables[self.indices(site)[0]].kind
        return self.title if self.unit is None or kind == "pv" else f"{kind} trip ({self.unit})"
