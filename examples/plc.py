"""A thermostat of the kind that a PLC runs: the genset charges the battery from when it is low until it is nearly full.

    keahole test --command "python plc.py {host} {port}"

It is written for NELHA's ratings, and knows of one genset. It sheds no load, doubts no sensor and sees no trip.
"""

import sys
import time

from pymodbus.client import ModbusTcpClient

START_SOC, STOP_SOC, FULL_SOC = 0.3, 0.75, 0.87
GENSET_KW, GENSET_MIN_KW, BATTERY_KW, PV_KW = 560, 230, 500, 600
MIN_UP_S = 3700  # an hour on the bus, and its start
BATTERY, PV, METER, GENSET, SWITCHGEAR = 1, 2, 3, 10, 20  # unit ids
START, STOP = [35732, 29803], [35733, 29802]  # GenComm's keys

plc = ModbusTcpClient(sys.argv[1], port=int(sys.argv[2]))
scan_s = float(sys.argv[3]) if len(sys.argv) > 3 else 0.0
INT16, INT32 = plc.DATATYPE.INT16, plc.DATATYPE.INT32


def read(unit, address, kind=INT16):
    reply = plc.read_holding_registers(address, count=2 if kind is INT32 else 1, device_id=unit)
    return plc.convert_from_registers(reply.registers, kind)


run, started_s = False, 0
while True:
    soc = read(BATTERY, 40348) / 10_000  # first: in lockstep, this read moves the plant on
    now_s = read(BATTERY, 40376, INT32)  # the site's clock, which is not the computer's
    load_kw = read(METER, 40088) * 10 ** read(METER, 40092) / 1000
    pv_kw = read(PV, 40080) * 10 ** read(PV, 40186) / 1000
    on_grid = plc.read_discrete_inputs(0, device_id=SWITCHGEAR).bits[0]

    started_s = started_s if run else now_s
    run = not on_grid and (soc < STOP_SOC or now_s - started_s < MIN_UP_S if run else soc < START_SOC)
    is_full = soc > FULL_SOC
    charge_kw = min(GENSET_KW + pv_kw - load_kw, BATTERY_KW) if (run or on_grid) and not is_full else 0
    pv_limit_kw = min(max(load_kw - run * GENSET_MIN_KW, 0), PV_KW) if is_full and not on_grid else PV_KW

    setpoint = plc.convert_to_registers(round(-1000 * charge_kw), INT32)
    plc.write_registers(4104, START if run else STOP, device_id=GENSET)
    plc.write_registers(40299, [1, 1, *setpoint], device_id=BATTERY)  # WSetEna, WSetMod and WSet
    plc.write_registers(40291, [1, int(10_000 * pv_limit_kw / PV_KW)], device_id=PV)  # the limit, in 0.01%
    time.sleep(scan_s)
