"""The battery and its inverter as a SunSpec device."""

import math

from hil.config import Assignment
from hil.emulator.device import ILLEGAL_VALUE, Quirks, RefusalError
from hil.emulator.inverters import FAULT, RUNNING, UINT16, UINT32, InverterDevice
from hil.emulator.sunspec import TimedControl, exponent_for
from microgrid.signals import Measurement
from microgrid.site import Site

_DC_VOLTS = 1000
_HEARTBEAT_S = 300
_SOC_POINTS = ("713.SoC", "802.SoC", "124.ChaState")
# By whether it is available: 701.InvSt, 713.Sta and 802.State.
_STATES = {True: (RUNNING, 0, 3), False: (FAULT, 2, 99), None: (None, None, None)}
_UTILITY_LOST = 0x0A10  # grid disconnect, under-frequency and under-voltage


class BatteryDevice(InverterDevice):
    """A SunSpec battery. Models 701, 702, 704, 713, 714, 715 and 802. One that takes no setpoint lacks 704."""

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, assignment: Assignment) -> None:
        models = [701, 702, *[704] * site.battery.takes_setpoint, 713, 714, 715, 802]
        models = [103, 121, 124] if "old_storage_model" in quirks else models
        super().__init__(site, tick_s, quirks, assignment, "Emulated battery", models)
        self._site, self._capacity_kwh = site, assignment.capacity_kwh
        self._beat_s = self._set_s = math.inf
        reverts = {
            "704.WSet": "704.WSetRvrt",
            "704.WSetPct": "704.WSetPctRvrt",
            "704.WSetEna": "704.WSetEnaRvrt",
        }
        self._control = TimedControl(
            device=self,
            enable="704.WSetEna",
            timer="704.WSetRvrtTms",
            remaining="704.WSetRvrtRem",
            reverts=reverts,
        )
        self.controls = [self._control] * self.takes_setpoint
        capacity_wh, rated_w = 1000 * assignment.capacity_kwh, self.rated_w
        energy, power = exponent_for(capacity_wh, top=UINT16), exponent_for(rated_w, top=UINT16)
        self.put(
            {
                "702.WChaRteMaxRtg": rated_w,
                "702.WDisChaRteMaxRtg": rated_w,
                "702.CtrlModes": 0b10,
                "702.IntIslandCatRtg": 0b1110,
            }
        )
        self.put({"704.WSet_SF": 0, "704.WSetPct_SF": -2, "714.NPrt": 0, "124.ChaState_SF": -2})
        self.put({"713.WH_SF": energy, "713.Pct_SF": -2, "713.WHRtg": capacity_wh, "713.SoH": 100})
        self.put({"802.WHRtg_SF": energy, "802.WHRtg": capacity_wh, "802.SoC_SF": -2, "802.Evt1": 0})
        self.put({"802.WChaDisChaMax_SF": power, "802.WChaRteMax": rated_w, "802.WDisChaRteMax": rated_w})
        self.put({"802.V_SF": -1, "802.V": _DC_VOLTS, "802.AMax_SF": self.exponent - 3})
        top_w = round(rated_w / 10**power) * 10**power
        limits = {
            **dict.fromkeys(("704.WSetEna", "704.WSetMod", "704.WSetEnaRvrt", "715.AlarmReset"), (0, 1)),
            **dict.fromkeys(("704.WSet", "704.WSetRvrt"), (-top_w, top_w)),
            **dict.fromkeys(("704.WSetPct", "704.WSetPctRvrt"), (-100, 100)),
            **dict.fromkeys(("704.WSetRvrtTms", "715.ControllerHb"), (0, UINT32)),
            "715.OpCtl": (1, 1),  # it may be forming the grid, so it cannot be stopped from afar
        }
        lacking = (
            "704.WSetRvrt",
            "704.WSetPctRvrt",
            "704.WSetEnaRvrt",
            "704.WSetRvrtTms",
            "715.ControllerHb",
        )
        self.limits = {
            name: span
            for name, span in limits.items()
            if name in self.fields and not ("drops_setpoint" in quirks and name in lacking)
        }
        if "misleading_points" in quirks:
            self.put({"702.WMax": 0, "702.WMaxRtg": 0})
        self.forget()

    @property
    def takes_setpoint(self) -> bool:
        return "704.WSet" in self.fields

    @property
    def pacing_registers(self) -> set[tuple[str, int]]:
        return {("holding", self.fields[name][0]) for name in _SOC_POINTS if name in self.fields}

    @property
    def supervised(self) -> bool:
        return self.takes_setpoint and self._control.enabled and not self._control.lapsed

    @property
    def setpoint_kw(self) -> float | None:
        if self.stopped:
            return 0.0
        if not (self.takes_setpoint and self._control.enabled):
            return None
        watts = (
            self.get("704.WSet") if self.get("704.WSetMod") else self.get("704.WSetPct") * self.rated_w / 100
        )
        return watts / (-1000 if "inverted_sign" in self.faults else 1000)

    def accept(self, values: dict[str, float]) -> None:
        if "broken_fail_safe" in self.faults:
            if min(values.get("704.WSet", 0), values.get("704.WSetPct", 0)) < 0:
                raise RefusalError(ILLEGAL_VALUE)
            values.pop("715.ControllerHb", None)
        if "715.ControllerHb" in values and values["715.ControllerHb"] != self.get("715.ControllerHb"):
            self._beat_s = self.time_s
        if "704.WSet" in values or "704.WSetPct" in values:
            self._set_s = self.time_s
        super().accept(values)

    def advance(self, begun: frozenset[str]) -> None:
        super().advance(begun)
        if "misleading_points" in self.quirks:
            self.put({"715.LocRemCtl": 1})
        if not self.takes_setpoint:
            return
        if self.time_s - self._set_s > max(self.quirks.get("drops_setpoint", math.inf), self.tick_s):
            self._set_s = math.inf
            self.put({"704.WSet": 0, "704.WSetPct": 0, "704.WSetEna": 0})
        if "second_writer" in self.faults and self.ticks % 3 == 0:
            self.put({"704.WSet": 0, "704.WSetPct": 0})
        patience_s = max(_HEARTBEAT_S, self.get("704.WSetRvrtTms"))
        if self.time_s - self._beat_s >= patience_s and "broken_fail_safe" not in self.faults:
            self._beat_s = math.inf
            if self.supervised:
                self._control.revert()

    def forget(self) -> None:
        self.put(dict.fromkeys(self.limits, 0) | {"715.OpCtl": 1})
        for control in self.controls:
            control.written({"704.WSetEna": 0})
        self._beat_s = math.inf

    def show(self, plant: Measurement, shown: Measurement) -> None:
        forming = not plant.grid_present and (
            self._site.battery.forms_grid == "always" or not plant.genset_running
        )
        state, status, pack_state = _STATES[shown.battery_available]
        self.show_ac(plant.battery_kw, shown.battery_kw, state, 0b10 if forming else 0b01)
        if "off_utility" in self.quirks:
            connected = None if state is None else state == RUNNING and not forming
            self.put({"701.ConnSt": connected, "701.Alrm": _UTILITY_LOST * forming})
        if "misleading_points" in self.quirks:  # 701 has the utility's power
            watts = None if shown.battery_kw is None else 1000 * shown.battery_kw
            self.put({"701.W": 0, "714.DCW_SF": self.exponent, "714.DCW": watts})
        soc_pct = None if shown.soc is None else 100 * shown.soc
        stored_wh = None if shown.soc is None else 1000 * shown.soc * self._capacity_kwh
        flow_kw = plant.battery_kw or 0
        self.put(dict.fromkeys(_SOC_POINTS, soc_pct))
        self.put({"713.WHAvail": stored_wh, "713.Sta": status})
        self.put({"802.State": pack_state, "802.ChaSt": 3 if flow_kw > 0 else 4 if flow_kw < 0 else 6})
        # At 1,000 V, amperes are kW.
        self.put({"802.AChaMax": shown.charge_limit_kw, "802.ADisChaMax": shown.discharge_limit_kw})
