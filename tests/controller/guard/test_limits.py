"""A table for each limit: the state in, and the range out. `cases` has the site's numbers."""

import pytest

from controller.estimation.soc import SocEstimate
from controller.guard import commitment, grid, loads, motors, power, running
from controller.guard.commitment import Need
from controller.guard.limits import LIMITS, Stage
from controller.guard.loads import LoadTurn, Supply
from controller.modes.site import GRID
from microgrid.signals import Measurement
from microgrid.units import Load
from tests.controller.guard.cases import INF, NOW_S, ahead, decision, off, on, starting

ON, JUST_ON, JUST_OFF = {"status": [on()]}, {"status": [on(60)]}, {"status": [off(60)]}
LIGHT = {"demand_kw": 10}  # 10 kW under the minimum load
DEADBAND = {"deadband_share": 0.1}
WILD = {"unlimited": (0,)}  # the PV takes no limit
NO_SETPOINT = {"battery": {"takes_setpoint": False, "charge_kw": 8}}
TWO = {"gensets": [{}, {"rated_kw": 40, "min_kw": 4, "start_delay_seconds": 60}]}


def soc(best, low, high, rate_factor=1.0):
    return {"soc": SocEstimate(best, low, high, rate_factor)}


def meant(soc_then):
    """A plan on the true battery that means to be at this SOC a tick from now, and 0.02 lower each tick after."""
    return {"intended_soc": lambda time_s: soc_then - 0.02 * ((time_s - NOW_S) / 360 - 1)}


def motor(kw, **keys):
    """A direct-on-line pump that is off. The battery can start 7 kW, and the genset 47."""
    pumps = [Load("lights"), Load("pump", 2, min_off_minutes=10, starter="direct")]
    return {"loads": pumps, "loads_kw": [0, kw], "shed": (0, 1)} | keys


RUN = {
    motors.motor_waits: [
        ({}, None),
        (motor(6), None),
        (motor(8), True),
        (motor(8, battery={"overload": 1.2}), None),
        (motor(6, loads_kw=[20, 6]), True),
        (motor(50), None),
        (motor(8, loads_kw=[140, 8]), None),
        (motor(8, rationed=(0, 1)), None),
        (motor(8, off_s=[-INF, NOW_S - 599]), None),
        (motor(8, shed=(0, 0), last_back=(1, 99), restored_s=NOW_S - 14) | ON, True),
        (motor(8, shed=(0, 0), last_back=(1, 99), restored_s=NOW_S - 15) | ON, None),
    ],
    running.grid_present: [({}, False)],
    running.fuel_spent: [({}, None), ({"fuel_spent": True}, False), (ON | {"fuel_spent": True}, False)],
    running.none_available: [
        ({}, None),
        ({"gensets_ok": (False,)}, False),
        (ON | {"gensets_ok": (False,)}, True),
    ],
    running.readings_lost: [({}, None), ({"blind": True}, True)],
    running.start_overdue: [
        ({}, None),
        ({"status": [starting(480)]}, None),
        ({"status": [starting(481)]}, True),
    ],
    running.starting: [({}, None), (ON, None), ({"status": [starting()]}, True)],
    running.reverse_power: [  # the slack is 0.5 kW
        ({"soc": 0.9, "sun_kw": 60} | ON, None),
        (WILD | {"soc": 0.9, "sun_kw": 30.6} | JUST_ON, False),
        (WILD | {"soc": 0.9, "sun_kw": 30.4} | JUST_ON, None),
        (WILD | {"soc": 0.9, "sun_kw": 29.6}, False),
        (WILD | {"soc": 0.9, "sun_kw": 29.4}, None),
        (WILD | {"sun_kw": 80.4} | ON, None),
        (WILD | {"sun_kw": 80.6} | ON, False),
        (WILD | {"sun_kw": 41, "charge_limit_kw": 10} | ON, False),
        (WILD | {"soc": 0.9, "sun_kw": 60, "battery_ok": False} | ON, None),
        (WILD | {"soc": 0.9, "demand_kw": 0}, None),
    ],
    running.must_run: [
        ({}, None),
        ({"gensets": [{"must_run": True}]}, True),
        ({"gensets": [{"must_run": True}]} | JUST_ON, True),
        ({"gensets": [{"must_run": True}], "status": [starting()]}, True),
        ({"gensets": [{"must_run": True}]} | JUST_OFF, None),
        ({"gensets": [{"must_run": True}, {}], "gensets_ok": (False, True)}, None),
    ],
    running.min_up_time: [({"status": [on(1799)]}, True), ({"status": [on(1800)]}, None), (JUST_OFF, None)],
    running.battery_unavailable: [({}, None), ({"battery_ok": False}, True)],
    running.battery_power: [
        ({"demand_kw": 49.98}, None),
        ({"demand_kw": 49.99}, True),
        ({"demand_kw": 80, "sun_kw": 31}, None),
        ({"demand_kw": 47.4, "rating_share": 0.95}, None),
        ({"demand_kw": 47.5, "rating_share": 0.95}, True),
        ({"demand_kw": 30, "sun_kw": 30, "discharge_limit_kw": 0}, None),
        ({"demand_kw": 30.5, "sun_kw": 30, "discharge_limit_kw": 0}, True),
        ({"saturated": True}, True),
        ({"saturated": True} | ON, None),
        ({"demand_kw": 48, "foreseen": ahead(45.6)}, None),
        ({"demand_kw": 48, "foreseen": ahead(45.4)}, True),
        ({"demand_kw": 48, "foreseen": ahead(10), "gensets": [{"start_delay_seconds": 0}]}, None),
        ({"demand_kw": 9.6, "discharge_limit_kw": 10}, None),
        (DEADBAND | {"demand_kw": 46}, None),
        (DEADBAND | {"demand_kw": 46} | ON, True),
        (DEADBAND | {"demand_kw": 45} | ON, None),
    ],
    running.cloud: [
        ({"demand_kw": 80, "sun_kw": 60, "pv_drop": 0.5}, None),
        ({"demand_kw": 81, "sun_kw": 60, "pv_drop": 0.5}, True),
        ({"demand_kw": 81, "sun_kw": 60}, None),
        ({"demand_kw": 60, "sun_kw": 80, "pv_drop": 1}, None),  # sun that is spilt needs no cover
        (DEADBAND | {"demand_kw": 73, "sun_kw": 60, "pv_drop": 0.5} | ON, True),
        (DEADBAND | {"demand_kw": 72, "sun_kw": 60, "pv_drop": 0.5} | ON, None),
        (DEADBAND | {"sun_kw": 60, "discharge_limit_kw": 0} | ON, None),
    ],
    running.battery_energy: [  # off, it must last this tick and the start: 0.06 of SOC
        ({"soc": 0.2602}, None),
        ({"soc": 0.26}, True),
        (soc(0.5, 0.26, 0.5), True),
        ({"soc": 0.262, "loss_kw": 1}, True),
        (soc(0.3, 0.3, 0.3, 2.0), True),
        (soc(0.33, 0.33, 0.33, 2.0), None),
        ({"soc": 0.1, "sun_kw": 30}, None),
        ({"soc": 0.1, "sun_kw": 29.5}, True),
        ({"soc": 0.2751, "gensets": [{"start_delay_seconds": 540}]}, None),
        ({"soc": 0.27509, "gensets": [{"start_delay_seconds": 540}]}, True),
        ({"soc": 0.3502, "gensets": [{"start_delay_seconds": 540, "min_down_minutes": 30}]} | ON, None),
        ({"soc": 0.3499, "gensets": [{"start_delay_seconds": 540, "min_down_minutes": 30}]} | ON, True),
        ({"soc": 0.2602, "gensets": [{"min_down_minutes": 30}]}, None),
        ({"soc": 0.25, "foreseen": ahead(30, 10)}, None),
        ({"soc": 0.25, "foreseen": ahead(20, 20)}, True),  # the forecast is moved to match the reading
        ({"foreseen": ahead(30, 50)}, None),
        ({"foreseen": ahead(30, 51)}, True),
        (
            {"soc": 0.19, "sun_kw": 130, "foreseen": ahead(-100, 45)},
            True,
        ),  # it charges at its rating, no faster
        ({"soc": 0.22, "battery": {"soc_max": 0.22}, "sun_kw": 70, "foreseen": ahead(-40, 30)}, True),
        ({"soc": 0.26, "foreseen": ahead(30, 30)} | meant(0.1), True),
        ({"soc": 0.21, "sun_kw": 130, "foreseen": ahead(-100, 45)}, None),
    ],
    running.min_down_time: [  # a start asked for now is on the bus 360 s later
        ({"status": [off(359)]}, False),
        ({"status": [off(360)]}, None),
        (JUST_ON, None),
        ({"status": [starting()]}, None),
    ],
    running.min_load_to_start: [  # 10.03 kW for half an hour
        ({"soc": 0.9}, None),
        ({"soc": 0.9, "demand_kw": 20}, None),
        ({"soc": 0.9, "demand_kw": 19.5}, False),
        (LIGHT | {"soc": 0.8497}, None),
        (LIGHT | {"soc": 0.8498}, False),
        (LIGHT | soc(0.5, 0.5, 0.86), False),
        (LIGHT | {"soc_top": 0.54}, False),
        (LIGHT | {"charge_limit_kw": 10.02}, False),
        (LIGHT | {"charge_limit_kw": 10.03}, None),
        (LIGHT | NO_SETPOINT, False),
        (LIGHT | {"soc": 0.9} | ON, None),
        (LIGHT | {"soc": 0.895, "gensets": [{"min_up_minutes": 0}]}, False),
        (LIGHT | {"soc": 0.9, "wanted": True}, False),
        (LIGHT | {"soc": 0.9} | meant(0.9), False),
        (LIGHT | {"soc": 0.9, "wanted": True} | meant(0.9), None),
        ({"soc": 0.9, "sun_kw": 11}, None),
        (WILD | {"soc": 0.9, "sun_kw": 10}, None),
        (WILD | {"soc": 0.9, "sun_kw": 11}, False),
        (WILD | {"soc": 0.9, "sun_kw": 11, "wanted": True} | meant(0.9), False),
    ],
    running.min_load_to_run: [
        (LIGHT | ON | {"soc": 0.8898}, None),
        (LIGHT | ON | {"soc": 0.8899}, False),
        (LIGHT | {"soc": 0.9}, None),
    ],
    running.spinning_reserve: [
        ({"spinning_kw": 50.01}, None),
        ({"spinning_kw": 50.02}, True),
        ({"spinning_kw": 48} | ON, None),
        (DEADBAND | {"spinning_kw": 47.1} | ON, True),
        (DEADBAND | {"spinning_kw": 47} | ON, None),
        (DEADBAND | {"discharge_limit_kw": 0} | ON, None),
        ({"spinning_kw": 48, "forced": True}, None),
        ({"spinning_kw": 47.6, "forced": True} | ON, True),
        ({"spinning_kw": 47.5, "forced": True} | ON, None),
    ],
    running.energy_reserve: [
        ({"floor": 0.439}, None),
        ({"floor": 0.441}, True),
        ({"floor": 0.439, "loss_kw": 1} | soc(0.5, 0.5, 0.5, 2.0), None),
        ({"floor": 0.43} | ON, None),
        ({"floor": 0.426, "forced": True} | ON, True),
        ({"floor": 0.424, "forced": True} | ON, None),
        ({"floor": 0.49, "foreseen": ahead(30, 30)}, True),
        ({"floor": 0.49, "foreseen": ahead(30, 30)} | meant(0.464), None),
        ({"floor": 0.49, "foreseen": ahead(30, 30)} | meant(0.466), True),
    ],
}

NEED = Need(carry_kw=60, at_once_kw=60, absorb_kw=10, firm_kw=110)
COMMITMENT = {  # what the first, the second and both lack, against NEED
    motors.starts_motors: [
        ({}, (0, 0, 0)),
        (motor(30), (0, 1, 0)),
        (motor(60), (1, 1, 0)),
        (motor(70), (0, 0, 0)),
    ],
    commitment.carries_load: [({}, (0, 20, 0))],
    commitment.arrives_in_time: [
        ({}, (360 * 60, 60 * 40, 60 * 40 + 360 * 20)),
        ({"status": [on(), off()]}, (0, 0, 0)),
        ({"status": [starting(359.5), on()]}, (10, 0, 10)),
    ],
    commitment.down_times: [
        ({}, (0, 0, 0)),
        ({"status": [off(1), off(1)]}, (1, 1, 2)),
        ({"status": [on(1), starting()]}, (0, 0, 0)),
    ],
    commitment.min_loads: [({}, (10, 0, 18))],
    commitment.firm_power: [({}, (9.99, 69.99, 0)), ({"survive_trip": True}, (109.99, 109.99, 69.99))],
}

PUMPS = [Load("first"), Load("second", 2, min_off_minutes=10), Load("third", 3, "partly")]
MOTORS = [Load("first", starter="direct"), Load("second", 2, starter="direct"), PUMPS[2]]
PLENTY, SCANT = Supply(100, 100, 100, 100, 100), Supply(100, 100, 0, 42, 63)


def away(index, for_s, share=1.0):
    """That load has been off for so long."""
    return {
        "index": index,
        "shed": tuple(share * (n == index) for n in range(3)),
        "off_s": [NOW_S - for_s] * 3,
    }


SUSPECT = {"suspects": {0: (99, NOW_S - 10)}}
LOAD = {  # each load takes 30 kW, and those above it have used 10
    motors.motor_start: [
        (away(1, 999), 0),
        (away(1, 999) | {"loads": MOTORS, "on_bus": (False,)}, 1),
        (away(1, 999) | {"loads": MOTORS, "on_bus": (True,)}, 0),
        (away(1, 999) | {"loads": MOTORS, "on_bus": (True,), "shed": (1, 1, 0)}, 1),
        (away(1, 999) | {"loads": MOTORS, "on_bus": (True,), "shed": (1, 1, 0), "so_far": (1, 0, 0)}, 0),
        (away(1, 999) | {"loads": MOTORS, "on_bus": (True,), "gensets": [{"max_step": 0.25}]}, 0),
        (
            away(1, 999)
            | {"loads": MOTORS, "on_bus": (True,), "gensets": [{"max_step": 0.25}], "battery": None},
            1,
        ),
        ({"index": 1, "loads": MOTORS, "on_bus": (False,)}, 0),
    ],
    loads.rationed: [
        ({"index": 1, "rationed": (0, 1, 0.5)}, 1),
        ({"index": 2, "rationed": (0, 1, 0.5)}, 0.5),
    ],
    loads.carried: [
        ({"index": 2, "supply": Supply(40, 99, 0, 0, 0)}, 0),
        ({"index": 2, "supply": Supply(25, 99, 0, 0, 0)}, 0.5),
        ({"index": 2, "supply": Supply(30, 99, 0, 0, 0)}, 0.3334),
        ({"index": 0, "supply": Supply(25, 34, 0, 0, 0)}, 0.2),
        ({"index": 2, "supply": Supply(0, 0, 0, 0, 0), "kw": 0}, 0),
        ({"index": 2, "supply": Supply(10, 0, 0, 0, 0), "kw": 0.5}, 1),
    ],
    loads.charge_in_hand: [
        (away(2, 1) | {"soc": 0.019, "sun_kw": 99}, 1),
        (away(2, 1) | {"soc": 0.02}, 0),
        (away(2, 1, 0.5) | {"soc": 0.002}, 0.5),
        (away(2, 1, 0.5) | {"soc": 0.0019}, 1),
        (away(2, 1, 0.5) | {"soc": 0.0019, "bridging": True}, 0.5),
        (away(2, 1) | {"soc": 0, "online": True}, 0),
        ({"index": 0, "soc": 0, "sun_kw": 40}, 0),
        ({"index": 0, "soc": 0, "sun_kw": 40, "battery": {"standby_kw": 1}}, 1),
    ],
    loads.min_off_time: [
        (away(1, 599), 1),
        (away(1, 600), 0),
        (away(1, 1) | {"so_far": (0, 1, 0)}, 0),
        (away(1, 1) | {"shed": (0, 0, 0)}, 0),
    ],
    loads.room_to_return: [
        (away(1, 1) | {"supply": Supply(0, 0, 40, 0, 0)}, 0),
        (away(1, 1) | {"supply": Supply(99, 99, 39, 99, 99)}, 1),
        (away(1, 300) | {"supply": SCANT}, 0),
        (away(1, 299) | {"supply": SCANT}, 1),
        (away(1, 1) | {"supply": SCANT, "restoring": True}, 0),
        (away(1, 300) | {"supply": SCANT, "kw": 30.1}, 1),
        (away(0, 300) | {"supply": SCANT, "kw": 50}, 0),
        (away(1, 1) | {"suspects": {1: (86, NOW_S + 1)}}, 1),
        (away(1, 1) | {"suspects": {1: (85, NOW_S + 1)}}, 0),
        (away(1, 1) | {"suspects": {1: (86, NOW_S)}}, 0),
        (away(1, 1) | {"suspects": {1: (1, NOW_S + 1)}, "kw": 91}, 1),
        (away(2, 1) | {"supply": SCANT, "kw": 64}, 0.5),
        (away(2, 1) | {"supply": SCANT._replace(firm_kw=58), "kw": 64}, 0.25),
        (away(2, 1, 0.2) | {"supply": SCANT, "kw": 64}, 0.2),
        (away(2, 1) | {"supply": SCANT, "kw": 64, "bridging": True}, 0),
        (away(2, 1, 0.8) | {"supply": SCANT, "kw": 99, "restoring": True, "fast_shedding": False}, 0.8),
        (
            away(2, 1)
            | {"supply": SCANT, "kw": 60, "restoring": True, "fast_shedding": False, "so_far": (0, 0, 0.5)},
            0,
        ),
        ({"index": 1, "supply": SCANT, "kw": 99}, 0),
    ],
    loads.one_at_a_time: [
        (away(1, 1), 0),
        (away(1, 1) | {"may_return": False}, 1),
        (away(2, 1, 0.5) | {"may_return": False}, 0),
        (away(2, 1, 0.5) | {"may_return": False, "restoring": True, "fast_shedding": False}, 0.5),
    ],
    loads.tried_alone: [
        (away(0, 120), 0),
        (away(0, 120) | SUSPECT, 1),
        (away(0, 120) | SUSPECT | {"shed": (1, 1, 0.9)}, 1),
        (away(0, 120) | SUSPECT | {"shed": (1, 1, 1)}, 0),
        (away(0, 120) | SUSPECT | {"so_far": (1, 0, 0)}, 0),
        (away(0, 5) | SUSPECT, 0),  # it has been on since
        ({"index": 1, "makes_way_for": 1}, 1),
        ({"index": 1, "makes_way_for": 2}, 0),
    ],
    loads.by_degrees: [
        (away(2, 1), 0),
        (away(2, 1) | {"restoring": True}, 0),
        (away(2, 1) | {"restoring": True, "fast_shedding": False}, 0.75),
        (away(1, 1) | {"restoring": True, "fast_shedding": False}, 0),
    ],
    loads.switchgear_order: [
        ({"index": 2, "so_far": (1, 0, 0)}, 0),
        ({"index": 2, "so_far": (1, 0, 0), "shed_in_order": (2, 1, 0)}, 1),
        ({"index": 2, "so_far": (1, 0, 0), "shed_in_order": (2, 1)}, 0),
        ({"index": 2, "so_far": (1, 0, 0.5), "shed_in_order": (2, 1, 0)}, 0),
        ({"index": 1, "so_far": (0, 0, 1), "shed_in_order": (2, 1, 0)}, 0),
    ],
}

ONLINE = {"online": True}
EMERGENCY = {"battery": {"soc_emergency": 0.19}, "soc": 0.2111}  # 0.0011 of each limit is for rounding
BRIM = {"tick_s": 1, "soc": 0.8989}  # room for 6 kW for a minute


def metered(battery_kw):
    return {"believed": Measurement(NOW_S, 30, (), (), (), (), (), battery_kw)}


HALF_STEP = ONLINE | {"gensets": [{"max_step": 0.5}], "net_kw": 30}
POWER = {
    motors.gensets_step: [
        (ONLINE, None),
        (HALF_STEP | {"tick_s": 60}, (-20, INF)),
        (HALF_STEP | {"tick_s": 60, "believed": Measurement(NOW_S, 30, (), (), (25,), (), ())}, (-45, INF)),
        (HALF_STEP | {"tick_s": 1}, (5, INF)),
        (HALF_STEP, (-120, INF)),
    ],
    grid.import_limit: [  # 2% is left for losses
        ({}, None),
        ({"import_limit_kw": 50}, (-19, INF)),
        ({"import_limit_kw": 50, "sun_kw": 10}, (-28.8, INF)),
        ({"import_limit_kw": 20}, (0, INF)),
    ],
    grid.export_limit: [
        ({}, None),
        ({"export_limit_kw": 5, "sun_kw": 60}, (-INF, 35)),
        ({"export_limit_kw": 5, "sun_kw": 60} | WILD, (-INF, -25)),
        ({"export_limit_kw": 5, "sun_kw": 60, "soc": 0.8899} | WILD, (-INF, -10)),
    ],
    grid.exported_surplus: [
        ({}, INF),
        ({"export_limit_kw": 5, "asked_kw": -20}, 35),
        ({"export_limit_kw": 5, "asked_kw": -20} | metered(-15), 50),
        ({"export_limit_kw": 5, "asked_kw": -20, "low_kw": -10} | metered(-15), 45),
        ({"export_limit_kw": 5, "asked_kw": 10} | metered(-15), 25),
        ({"export_limit_kw": 5, "asked_kw": -20, "grid_unsure": True} | metered(-15), 35),
        ({"export_limit_kw": 5} | NO_SETPOINT | metered(-8), 43),
    ],
    power.battery_unseen: [(ONLINE, None), ({"blind": True}, None), (ONLINE | {"blind": True}, (-INF, 0))],
    power.battery_limits: [({}, (-50, 50)), ({"charge_limit_kw": 7, "discharge_limit_kw": 10}, (-7, 10))],
    power.soc_max: [
        ({}, (-50, INF)),
        ({"soc": 0.8899}, (-10, INF)),
        (soc(0.5, 0.5, 0.8899, 2.0), (-5, INF)),
        ({"soc": 0.8999}, (0, INF)),
        ({"soc": 0.9}, (0.01, INF)),
        ({"soc": 0.9001}, (0.01, INF)),
        ({"soc": 0.9002}, (0, INF)),
        ({"soc": 0.8998}, (-0.025, INF)),
        (BRIM, (-6, INF)),
        (BRIM | {"tick_s": 0.2}, (-6, INF)),
        (BRIM | ONLINE | LIGHT | ON, (-10, INF)),
        (BRIM | ONLINE | LIGHT | {"status": [on(1755)]}, (-8, INF)),
        (BRIM | ONLINE | LIGHT | JUST_ON, (-6, INF)),
        (BRIM | ONLINE | LIGHT | ON | {"gensets": [{"must_run": True}]}, (-6, INF)),
    ],
    power.soc_min: [
        ({}, (-INF, 50)),
        ({"discharge_limit_kw": 7}, (-INF, 7)),
        ({"soc": 0.2101}, (-INF, 10)),
        (soc(0.2101, 0.1, 0.5, 2.0), (-INF, 5)),
        ({"soc": 0.1}, (-INF, 0)),
        ({"soc": 0.1, "bridging": True}, None),
        (EMERGENCY | {"demand_kw": 5}, (-INF, 11)),
        (EMERGENCY | {"demand_kw": 20, "sun_kw": 4, "max_kw": 2, "loss_kw": 1}, (-INF, 15)),
        (EMERGENCY, (-INF, 21)),
    ],
    power.charger: [(ONLINE, None), (NO_SETPOINT, None), (ONLINE | NO_SETPOINT, (-8, INF))],
    power.takes_min_load: [
        ({}, (-INF, 30)),
        (ONLINE | LIGHT, (-INF, -10)),
        (ONLINE | WILD | {"sun_kw": 25}, (-INF, -15)),
    ],
    power.planned_room: [
        ({}, (-INF, INF)),
        ({"charge_kw": 5}, (-5, INF)),
        ({"charge_kw": 5} | NO_SETPOINT, None),
    ],
    power.min_load_room: [  # 10 kW for the 0.4 h after this tick, and half as much again
        (LIGHT, None),
        (ONLINE | {"demand_kw": 20}, None),
        (ONLINE | LIGHT | NO_SETPOINT, None),
        (ONLINE | LIGHT | {"soc": 0.8198}, (-20, INF)),
        (ONLINE | LIGHT | soc(0.5, 0.5, 0.8198, 2.0), (-10, INF)),
        (ONLINE | LIGHT | {"soc": 0.8198, "planned": True}, (-40, INF)),
        (ONLINE | LIGHT | {"soc": 0.8198, "planned": True, "planned_room_factor": 1.5}, (-20, INF)),
        (ONLINE | LIGHT | {"soc": 0.8198, "status": [on(360)]}, (-35, INF)),
        (ONLINE | {"demand_kw": 11, "light_kw": 10, "soc": 0.8198}, (-20, INF)),
        (ONLINE | {"demand_kw": 19.5, "soc": 0.8898} | ON, (-10, INF)),
    ],
    power.probe_room: [
        ({}, None),
        ({"probe_soc": 0.02, "soc": 0.8699}, (-10, INF)),
        ({"probe_soc": 0.02, "soc": 0.8899}, (10, INF)),
        ({"probe_soc": 0.02, "soc": 0.8899, "tick_s": 1}, (50, INF)),
        ({"probe_soc": 0.02, "soc": 0.8899, "tick_s": 1, "probe_s": NOW_S - 120}, (15, INF)),
        ({"probe_soc": 0.02, "soc": 0.8798}, (-0.025, INF)),
        ({"probe_soc": 0.02} | soc(0.2051, 0.2, 0.8899), (5, INF)),
    ],
    power.no_battery: [(ONLINE, INF), (ONLINE | {"battery": None}, 10)],
    power.surplus: [({"low_kw": -50}, 80), (ONLINE | {"low_kw": -5}, 15)],
    power.gensets_min: [({}, None), (ONLINE | {"net_kw": 15}, (-INF, -5))],
    power.gensets_max: [({}, None), (ONLINE | {"net_kw": 130}, (30, INF))],
    power.reserve: [
        ({"floor": 0.49, "asked_kw": 30}, None),
        (ONLINE | {"floor": 0.46, "asked_kw": 30}, None),
        (ONLINE | {"floor": 0.5, "asked_kw": 0}, None),
        (ONLINE | {"floor": 0.5, "asked_kw": 30}, (-INF, 0)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30}, (-INF, 10)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30} | soc(0.7, 0.5, 0.7), (-INF, 10)),
        (ONLINE | {"floor": 0.499, "asked_kw": 30, "tick_s": 1}, (-INF, 6)),
        (ONLINE | {"floor": 0.4998, "asked_kw": 30}, (-INF, 0.1)),
        (ONLINE | {"floor": 0.44, "asked_kw": 90}, None),
        (ONLINE | {"floor": 0.55, "asked_kw": 30}, (-INF, -20)),
        (ONLINE | {"floor": 0.56, "asked_kw": -90}, (-INF, -24)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30, "battery": {"standby_kw": 1}}, (-INF, 8.99)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30} | meant(0.485), (-INF, 20)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30} | meant(0.6), (-INF, 10)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30, "soc": 0.2201} | meant(0.202), (-INF, 20)),
        (ONLINE | {"floor": 0.49, "asked_kw": 30, "soc": 0.21} | meant(0.19), (-INF, 20)),
    ],
}


def rows(tables):
    each = [(limit, n, *row) for limit, table in tables.items() for n, row in enumerate(table)]
    cases = [pytest.param(limit, keys, out, id=f"{limit.__name__}-{n}") for limit, n, keys, out in each]
    return pytest.mark.parametrize(("limit", "keys", "expected"), cases)


def test_every_limit_has_a_table():
    tables = {Stage.RUN: RUN, Stage.COMMITMENT: COMMITMENT, Stage.LOAD: LOAD}
    assert [one.bound for one in LIMITS if one.bound not in tables.get(one.stage, POWER)] == []


@rows(RUN)
def test_whether_any_genset_runs(limit, keys, expected):
    assert limit(decision(**keys)) is expected


@rows(COMMITMENT)
def test_what_a_commitment_lacks(limit, keys, expected):
    now = decision(**TWO | keys)
    assert [limit(now, NEED, one) for one in ((True, False), (False, True), (True, True))] == pytest.approx(
        expected
    )


@rows(LOAD)
def test_the_share_of_a_load_that_must_be_off(limit, keys, expected):
    keys = dict(keys)
    index, kw, supply = keys.pop("index"), keys.pop("kw", 30), keys.pop("supply", PLENTY)
    so_far, may_return = list(keys.pop("so_far", (0, 0, 0))), keys.pop("may_return", True)
    turn = LoadTurn(index, PUMPS[index], kw, supply, 10, so_far, may_return, keys.pop("makes_way_for", INF))
    assert limit(decision(loads_kw=[30] * 3, **{"loads": PUMPS} | keys), turn) == pytest.approx(expected)


@rows(POWER)
def test_the_range_of_a_power(limit, keys, expected):
    assert limit(decision(**keys)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"demand_kw": 90, "firm_kw": 120}, (40.01, 40.01, 140, 70)),
        ({"demand_kw": 90, "loss_kw": 2, "saturated": True}, (87.01, 87.01, 140, -50)),
        ({"demand_kw": 90, "sun_kw": 10, "soc": 0.2201}, (70.01, 30.01, 140, -50)),
        ({"demand_kw": 90, "soc": 0.2201, "planned": True}, (70.01, 40.01, 140, -50)),
        ({"demand_kw": 90, "soc": 0.2201, "shed": (1,)}, (80.01, 80.01, 140, -50)),
        ({"foreseen": ahead(30, 70, 99)}, (20.01, -19.99, 80, -50)),
        ({"foreseen": ahead(30, 70, 99), "planned": True}, (-19.99, -19.99, 80, -50)),
        (soc(0.5, 0.5, 0.8899), (-19.99, -19.99, 40, -50)),
        ({"charge_limit_kw": 5}, (-19.99, -19.99, 35, -50)),
        ({"demand_kw": 90, "blind": True}, (90, 0, INF, 100)),
    ],
)
def test_what_the_gensets_are_needed_for(keys, expected):
    assert Need.of(decision(**TWO | keys)) == pytest.approx(expected)


LOW = {"battery": {"soc_emergency": 0.15}, "soc": 0.2251, "loss_kw": 1, "sun_kw": 11}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"mode": GRID}, (INF,) * 5),
        (LOW, (35, 60, 28, 20, 40)),
        (LOW | {"gensets_ok": (False,)}, (35, 60, -1, 20, 40)),
        (LOW | {"status": [starting(999)]}, (35, 60, -1, 20, 40)),
        (LOW | ONLINE, (135, 160, 99, 120, 140)),
        (LOW | {"bridging": True}, (60, 60, -1, 20, 40)),
        (LOW | {"bridging": True, "restoring": True}, (60, 60, 0, 0, 0)),
        (LOW | {"restoring": True}, (35, 60, 28, 20, 40)),
        (LOW | ONLINE | {"soc": 0.5}, (160, 160, 99, 153, 153)),
    ],
)
def test_what_the_loads_can_count_on(keys, expected):
    """4 kW of the sun is firm."""
    assert Supply.of(decision(**keys, firm_sun_kw=4)) == pytest.approx(expected)
