"""Why the controller did something. Logic reads a member, and its sentence is only for display."""

from enum import Enum, StrEnum
from typing import NamedTuple


class Signal(StrEnum):
    """What the controller needs, and may be able neither to read nor to work out."""

    LOAD = "load"
    PV = "PV"
    SOC = "SOC"
    GENSET_STATE = "genset state"


class Reason(Enum):
    """Braces in a sentence stand for the names of what it is about."""

    SOC_FROZEN = "SOC reading frozen: counting energy"
    SOC_JUMPED = "SOC reading jumped: taking the safer value"
    SOC_WRONG = "SOC reading does not follow the energy: counting it"
    SOC_SILENT = "no SOC reading: counting energy"
    BATTERY_FULL_EARLY = "the battery takes no more charge, so it is taken as full"

    ON_GRID = "genset stopped: the grid is present"
    FUEL_SPENT = "genset stopped: the tank is down to its reserve"
    NONE_AVAILABLE = "genset unavailable"
    UNSEEN = "genset needed: readings are lost"
    START_OVERDUE = "genset has not started"
    STARTING = "genset kept on: it is starting"
    MUST_RUN = "genset kept on: it must run"
    REVERSE_POWER = "genset off: renewables that cannot be limited would drive it backwards"
    MIN_UP_TIME = "genset kept on: minimum up time"
    BATTERY_UNAVAILABLE = "genset needed: the battery is unavailable"
    BATTERY_POWER = "genset needed: the load is at the battery's power limit"
    CLOUD = "genset needed: a cloud could take the load past the battery's power limit"
    BATTERY_ENERGY = "genset needed: the battery is running out"
    MIN_DOWN_TIME = "genset kept off: minimum down time"
    MOTOR_WAITS = "genset needed: the battery cannot start a motor"
    NO_LOAD_TO_START = "genset kept off: nothing could take its minimum load"
    NO_LOAD_TO_RUN = "genset stopped: nothing could take its minimum load"
    SPINNING_RESERVE = "genset needed: the spinning reserve is short"
    ENERGY_RESERVE = "genset needed: the reserve is running out"

    UNAVAILABLE = "genset {} unavailable"
    OVER_RATING = "gensets changed to {}: the load is over the rating of the others"
    TOO_LATE = "gensets changed to {}: the others would start too late"
    TOO_SOON = "gensets changed to {}: minimum down time"
    TOO_WEAK = "gensets changed to {}: the others could not start a motor"
    UNDERLOADED = "gensets changed to {}: the load is under their minimum"
    NOT_FIRM = "gensets changed to {}: the spinning reserve is short"

    LOAD_SHED = "load shed: the units left cannot carry it"
    MOTOR_HELD = "{} kept off: the units on the bus cannot start it"
    TRIPPED = "the bus is dead, and is to be black-started"
    RATIONED = "it is rationed"
    FUEL_KEPT = "fuel and stored energy are kept for more important loads"
    ENERGY_KEPT = "stored energy is kept for more important loads"
    ASKED_OFF = "the controller under the guard has asked for that"
    NO_POWER = "the units left cannot carry it"
    MIN_OFF_TIME = "it has not had its least time off"
    NO_ROOM_TO_RETURN = "there is not yet enough to keep it on"
    BATTERY_FLAT = "the battery has no charge in hand"
    MAKES_WAY = "a load that tripped the bus is to be tried again"
    WAITS_ITS_TURN = "another load has just come back"
    MOTOR_START = "its start would collapse the bus"
    BY_DEGREES = "it comes back by degrees"
    SWITCHGEAR_ORDER = "a load that ranks above it is off"

    BATTERY_LIMITS = "battery held to its own limits"
    BATTERY_IDLE = "battery not drawn on: readings are lost"
    SOC_MAX = "battery held under soc_max"
    SOC_MIN = "battery held above soc_min"
    CHARGER = "battery held to what its charger takes"
    MIN_LOAD = "battery takes what the minimum load leaves over"
    PLANNED_ROOM = "charging slowed: the plan keeps room"
    MIN_LOAD_ROOM = "charging slowed: room for the minimum load"
    PROBE_ROOM = "charging slowed: room for a curtailment probe"
    IMPORT_LIMIT = "charging slowed: the import limit"
    EXPORT_LIMIT = "battery held to the export limit"
    EXPORT_CURTAILED = "renewables curtailed: the export limit"
    GENSETS_AT_MINIMUM = "renewables curtailed: the gensets are at their minimum load"
    BATTERY_FULL = "PV curtailed: the battery can take no more"
    GENSET_RATING = "battery gives what the gensets cannot"
    GENSET_STEP = "battery gives way to the gensets by steps"
    RESERVE_HELD = "battery held to its reserve"


class Override(NamedTuple):
    """A departure from the request, and the names of the units or readings that it is about."""

    reason: Reason
    names: str = ""

    @property
    def text(self) -> str:
        return self.reason.value.format(self.names)
