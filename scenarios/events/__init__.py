"""The kinds of `[[event]]`, by the word for each."""

from typing import Annotated

from pydantic import SerializeAsAny

from scenarios.events.base import ScriptedEvent
from scenarios.kinds import by_kind, classes

_CLASSES = {
    "genset_trip": "gensets:GensetTrip",
    "genset_start_failure": "gensets:StartFailure",
    "battery_trip": "battery:BatteryTrip",
    "soc_frozen": "battery:SocFrozen",
    "grid_lost": "grid:GridLost",
    "grid_restored": "grid:GridRestored",
    "pv_trip": "renewables:PvTrip",
    "load_step": "loads:LoadStep",
    "soc_bias": "battery:SocBias",
    "refuel": "tank:Refuel",
    "signal_fault": "signals:SignalFault",
}
KINDS: dict[str, type[ScriptedEvent]] = classes(__name__, _CLASSES)

AnyEvent = Annotated[SerializeAsAny[ScriptedEvent], by_kind(KINDS, "event")]
