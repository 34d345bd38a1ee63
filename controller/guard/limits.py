"""The guard's limits, in their order. Each may only narrow what those before it have left."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from controller.guard import commitment, grid, loads, motors, power, running
from controller.modes.site import BLACK_START, DEAD_BUS, GRID, ISLAND, SiteMode
from controller.reasons import Reason


class Stage(Enum):
    """What a limit is on. The stages are settled in this order."""

    RUN = "Whether any genset runs"
    COMMITMENT = "Which gensets run"
    LOAD = "Each load"
    BATTERY = "The battery's range"
    RENEWABLES = "The renewables"
    SHARING = "The battery beside the gensets"


class Reported(Enum):
    """When a limit is reported as an override. Those that bind in ordinary running never are."""

    NEVER = "never"
    IF_BINDING = "if it binds"
    ALWAYS = "always"


RUN, COMMITMENT, LOAD, BATTERY, RENEWABLES, SHARING = Stage
NEVER, IF_BINDING, ALWAYS = Reported
OFF_GRID = (ISLAND, DEAD_BUS, BLACK_START)
ANY = (*OFF_GRID, GRID)


@dataclass(frozen=True, slots=True)
class Limit:
    """A row of the list. The module of each stage says what `bound` takes and returns."""

    stage: Stage
    bound: Callable[..., Any]
    reason: Reason
    modes: tuple[SiteMode, ...]
    reported: Reported


LIMITS = (
    Limit(RUN, running.grid_present, Reason.ON_GRID, (GRID,), NEVER),
    Limit(RUN, running.fuel_spent, Reason.FUEL_SPENT, OFF_GRID, ALWAYS),
    Limit(RUN, running.none_available, Reason.NONE_AVAILABLE, OFF_GRID, ALWAYS),
    Limit(RUN, running.readings_lost, Reason.UNSEEN, OFF_GRID, ALWAYS),
    Limit(RUN, running.start_overdue, Reason.START_OVERDUE, OFF_GRID, ALWAYS),
    Limit(RUN, running.starting, Reason.STARTING, OFF_GRID, NEVER),
    Limit(RUN, running.reverse_power, Reason.REVERSE_POWER, OFF_GRID, IF_BINDING),
    Limit(RUN, running.must_run, Reason.MUST_RUN, OFF_GRID, NEVER),
    Limit(RUN, running.min_up_time, Reason.MIN_UP_TIME, OFF_GRID, IF_BINDING),
    Limit(RUN, running.battery_unavailable, Reason.BATTERY_UNAVAILABLE, OFF_GRID, IF_BINDING),
    Limit(RUN, running.battery_power, Reason.BATTERY_POWER, OFF_GRID, IF_BINDING),
    Limit(RUN, running.cloud, Reason.CLOUD, OFF_GRID, IF_BINDING),
    Limit(RUN, running.battery_energy, Reason.BATTERY_ENERGY, OFF_GRID, IF_BINDING),
    Limit(RUN, running.min_down_time, Reason.MIN_DOWN_TIME, OFF_GRID, IF_BINDING),
    Limit(RUN, motors.motor_waits, Reason.MOTOR_WAITS, OFF_GRID, IF_BINDING),
    Limit(RUN, running.min_load_to_start, Reason.NO_LOAD_TO_START, OFF_GRID, IF_BINDING),
    Limit(RUN, running.min_load_to_run, Reason.NO_LOAD_TO_RUN, OFF_GRID, IF_BINDING),
    Limit(RUN, running.spinning_reserve, Reason.SPINNING_RESERVE, OFF_GRID, IF_BINDING),
    Limit(RUN, running.energy_reserve, Reason.ENERGY_RESERVE, OFF_GRID, IF_BINDING),
    Limit(COMMITMENT, commitment.carries_load, Reason.OVER_RATING, OFF_GRID, IF_BINDING),
    Limit(COMMITMENT, commitment.arrives_in_time, Reason.TOO_LATE, OFF_GRID, IF_BINDING),
    Limit(COMMITMENT, commitment.down_times, Reason.TOO_SOON, OFF_GRID, IF_BINDING),
    Limit(COMMITMENT, motors.starts_motors, Reason.TOO_WEAK, OFF_GRID, IF_BINDING),
    Limit(COMMITMENT, commitment.min_loads, Reason.UNDERLOADED, OFF_GRID, IF_BINDING),
    Limit(COMMITMENT, commitment.firm_power, Reason.NOT_FIRM, OFF_GRID, IF_BINDING),
    Limit(LOAD, loads.rationed, Reason.RATIONED, ANY, NEVER),
    Limit(LOAD, loads.carried, Reason.NO_POWER, ANY, NEVER),
    Limit(LOAD, loads.charge_in_hand, Reason.BATTERY_FLAT, OFF_GRID, NEVER),
    Limit(LOAD, loads.min_off_time, Reason.MIN_OFF_TIME, ANY, NEVER),
    Limit(LOAD, loads.room_to_return, Reason.NO_ROOM_TO_RETURN, ANY, NEVER),
    Limit(LOAD, loads.one_at_a_time, Reason.WAITS_ITS_TURN, ANY, NEVER),
    Limit(LOAD, loads.tried_alone, Reason.MAKES_WAY, OFF_GRID, NEVER),
    Limit(LOAD, loads.by_degrees, Reason.BY_DEGREES, ANY, NEVER),
    Limit(LOAD, motors.motor_start, Reason.MOTOR_START, OFF_GRID, NEVER),
    Limit(LOAD, loads.switchgear_order, Reason.SWITCHGEAR_ORDER, ANY, NEVER),
    Limit(BATTERY, power.battery_limits, Reason.BATTERY_LIMITS, ANY, NEVER),
    Limit(BATTERY, power.battery_unseen, Reason.BATTERY_IDLE, OFF_GRID, NEVER),
    Limit(BATTERY, power.soc_max, Reason.SOC_MAX, OFF_GRID, NEVER),
    Limit(BATTERY, power.soc_min, Reason.SOC_MIN, OFF_GRID, NEVER),
    Limit(BATTERY, power.charger, Reason.CHARGER, OFF_GRID, NEVER),
    Limit(BATTERY, power.takes_min_load, Reason.MIN_LOAD, OFF_GRID, NEVER),
    Limit(BATTERY, power.planned_room, Reason.PLANNED_ROOM, OFF_GRID, NEVER),
    Limit(BATTERY, power.min_load_room, Reason.MIN_LOAD_ROOM, OFF_GRID, NEVER),
    Limit(BATTERY, power.probe_room, Reason.PROBE_ROOM, OFF_GRID, NEVER),
    Limit(BATTERY, grid.import_limit, Reason.IMPORT_LIMIT, (GRID,), IF_BINDING),
    Limit(BATTERY, grid.export_limit, Reason.EXPORT_LIMIT, (GRID,), IF_BINDING),
    Limit(RENEWABLES, power.no_battery, Reason.GENSETS_AT_MINIMUM, OFF_GRID, IF_BINDING),
    Limit(RENEWABLES, power.surplus, Reason.BATTERY_FULL, OFF_GRID, IF_BINDING),
    Limit(RENEWABLES, grid.exported_surplus, Reason.EXPORT_CURTAILED, (GRID,), IF_BINDING),
    Limit(SHARING, power.gensets_min, Reason.MIN_LOAD, OFF_GRID, NEVER),
    Limit(SHARING, power.gensets_max, Reason.GENSET_RATING, OFF_GRID, NEVER),
    Limit(SHARING, motors.gensets_step, Reason.GENSET_STEP, OFF_GRID, NEVER),
    Limit(SHARING, power.reserve, Reason.RESERVE_HELD, OFF_GRID, IF_BINDING),
)
