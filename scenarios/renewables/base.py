"""What the tables of all renewables share."""

from dataclasses import replace

from pydantic import Field

from microgrid.table import added
from microgrid.units import Response
from scenarios.profiles import Location
from scenarios.sources import Series, SourceTable
from scenarios.span import Time


class RenewableTable(SourceTable):
    """`[renewables.NAME]`. A kind adds its own keys, and overrides `open` if it works power out from the weather."""

    kind: str = added("pv")
    rated_kw: float = Field(ge=0)
    response: Response | None = added(None)

    def open(self, key: str, time: Time, site: Location | None = None) -> Series:
        """The power on offer. `key` names this table in messages, and `site` is where it stands."""
        return replace(self.open_source(key, time, self.kind, self.rated_kw)[0], top_kw=self.rated_kw)
