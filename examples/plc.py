"""A thermostat of the kind that a PLC runs: the genset charges the battery from when it is low until it is nearly full.

    keahole test --command "python plc.py {host} {port}"

It is written for NELHA's ratings, and knows of one genset. It sheds no load and doubts no sensor.
"""

import sys
import time

from pymodbus.client import ModbusTcpClient

START_SOC, STOP_SOC, FULL_SOC = 0.3, 0.75, 0.87
GENSET_KW, BATTERY_KW, PV_KW = 560, 500, 600
BATTERY, PV, METER, GENSET, SWITCHGEAR = 1, 2, 3, 10, 20  # unit ids
START, STOP = [35732, 29803], [35733, 29802]  # GenComm's keys

plc = ModbusTcpClient(sys.argv[1], port=int(sys.argv[2]))
scan_s = float(sys.argv[3]) if len(sys.argv) > 3 else 0.0
INT16, INT32 = plc.DATATYPE.INT16, plc.DATATYPE.INT32


def read(unit, address):
    return plc.convert_from_registers(plc.read_holding_registers(address, device_id=unit).registers, INT16)


def write(unit, address, words):
    plc.write_registers(address, words, device_id=unit)


run = False
while True:
    soc = read(BATTERY, 40348) / 10_000  # first: in lockstep, this read moves the plant on
    load_kw = read(METER, 40088) * 10 ** read(METER, 40092) / 1000
    pv_kw = read(PV, 40080) * 10 ** read(PV, 40186) / 1000
    on_grid = plc.read_discrete_inputs(0, device_id=SWITCHGEAR).bits[0]

    run = not on_grid and soc < (STOP_SOC if run else START_SOC)
    charge_kw = min(GENSET_KW + pv_kw - load_kw, BATTERY_KW) if run else 0
    pv_limit_kw = min(load_kw, PV_KW) if soc > FULL_SOC and not on_grid else PV_KW

    write(GENSET, 4104, START if run else STOP)
    write(
        BATTERY, 40299, [1, 1, *plc.convert_to_registers(round(-1000 * charge_kw), INT32)]
    )  # on, in W, WSet
    write(PV, 40291, [1, int(10_000 * pv_limit_kw / PV_KW)])  # on, WMaxLimPct
    time.sleep(scan_s)
