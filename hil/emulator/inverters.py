"""The PV inverter and the load meter as SunSpec devices, and what the battery's inverter shares with them."""

import math
from collections.abc import Sequence

from hil.config import Assignment
from hil.emulator.device import Quirks, grid_kw
from hil.emulator.sunspec import VOLTS, SunSpecDevice, TimedControl, exponent_for
from microgrid.signals import Measurement
from microgrid.site import Site

PV_MODELS = (701, 702, 704, 715, 103, 123)
UINT16, UINT32 = 0xFFFE, 0xFFFF_FFFE
SLEEPING, RUNNING, THROTTLED, FAULT = 1, 3, 4, 6

_OLD_LIMITS = ("limit_on_enable", "limit_on_toggle", "write_only_limit")


def _usual_exponent(site: Site) -> int:
    return round(math.log10(1000 * site.resolution_kw))


class InverterDevice(SunSpecDevice):
    """What the battery's inverter and the PV's share."""

    controls: Sequence[TimedControl]

    def __init__(
        self,
        site: Site,
        tick_s: float,
        quirks: Quirks,
        assignment: Assignment,
        product: str,
        models: Sequence[int],
    ) -> None:
        super().__init__(tick_s, quirks, assignment.device.unit, product, models)
        self.rated_w, self.exponent = 1000 * assignment.rated_kw, _usual_exponent(site)
        self.stopped = False
        self._given_wh = self._taken_wh = 0.0
        self.put({"103.Hz_SF": -2, "103.V_SF": -1, "103.PPVphAB": VOLTS, "103.Evt1": 0, "113.Evt1": 0})
        self.put({"701.ACType": 2, "701.V_SF": -1, "701.Hz_SF": -2, "701.TotWh_SF": 0, "701.Alrm": 0})
        self.put(
            {
                "702.W_SF": exponent_for(self.rated_w, top=UINT16),
                "702.WMaxRtg": self.rated_w,
                "702.WMax": self.rated_w,
                "121.WMax_SF": exponent_for(self.rated_w, top=UINT16),
                "121.WMax": self.rated_w,
            }
        )

    def accept(self, values: dict[str, float]) -> None:
        super().accept(values)
        self.stopped = "stops_on_write" in self.faults
        for control in self.controls:
            control.written(values)

    def advance(self, begun: frozenset[str]) -> None:
        self.stopped = self.stopped and "stops_on_write" in self.faults
        self.put(
            {
                "715.LocRemCtl": self.local,
                "802.LocRemCtl": self.local,
                "715.DERHb": int(self.time_s) % UINT32,
            }
        )
        for control in self.controls:
            if "persistent_timer" in begun:
                control.leave_timer_set()
            control.advance()

    def show_ac(self, power_kw: float | None, shown_kw: float | None, state: int | None, mode: int) -> None:
        """Show the AC side. `state` is as model 701 counts, and the older models count from 1."""
        self._given_wh += 1000 * max(power_kw or 0, 0) * self.tick_s / 3600
        self._taken_wh += 1000 * max(-(power_kw or 0), 0) * self.tick_s / 3600
        watts = 1000 * (shown_kw or 0)
        old_state, connected = (None, None) if state is None else (state + 1, state != FAULT)
        blank = self.asleep and "blank_at_night" in self.quirks
        for model, name, code in ((701, "InvSt", state), (103, "St", old_state), (113, "St", old_state)):
            self.put({f"{model}.W_SF": self.watts_exponent(watts, self.exponent)})
            readings = {"W": None if shown_kw is None else watts, "Hz": self.hertz, name: code}
            self.put({f"{model}.{point}": None if blank else value for point, value in readings.items()})
        self.put({"701.St": connected, "701.ConnSt": connected, "701.DERMode": mode})
        self.put({"701.LLV": VOLTS, "701.TotWhInj": self._given_wh, "701.TotWhAbs": self._taken_wh})


class PvDevice(InverterDevice):
    """A SunSpec PV inverter.

    Models 701, 702, 704 and 715, and the older 103 and 123. The lower of the two limits holds.
    """

    def __init__(
        self,
        site: Site,
        tick_s: float,
        quirks: Quirks,
        assignment: Assignment,
        models: Sequence[int] = PV_MODELS,
    ) -> None:
        """An inverter of a renewable, of whatever kind."""
        if "float_models" in quirks or not quirks.keys().isdisjoint(_OLD_LIMITS):
            models = (113 if "float_models" in quirks else 103, 121, 123)
        super().__init__(site, tick_s, quirks, assignment, "Emulated PV", models)
        self._index = assignment.unit or 0
        self._taken_up_pct: float | None = None
        """The limit in force, on a device where that is not what its register shows."""
        self._limits_pct: dict[str, TimedControl] = {}
        self.put({"702.CtrlModes": 0b01, "704.WMaxLimPct_SF": -2, "123.WMaxLimPct_SF": -2, "123.Conn": 1})
        if 704 in models:
            limit, enable, timer = "704.WMaxLimPct", "704.WMaxLimPctEna", "704.WMaxLimPctRvrtTms"
            reverts = {limit: f"{limit}Rvrt", enable: f"{enable}Rvrt"}
            self._limits_pct[limit] = TimedControl(
                device=self, enable=enable, timer=timer, remaining=f"{limit}RvrtRem", reverts=reverts
            )
            self.limits |= {
                limit: (0, 100),
                reverts[limit]: (0, 100),
                enable: (0, 1),
                reverts[enable]: (0, 1),
                timer: (0, UINT32),
            }
        if 123 in models:
            limit, enable, timer = "123.WMaxLimPct", "123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms"
            self._limits_pct[limit] = TimedControl(
                device=self, enable=enable, timer=timer, remaining="", reverts={enable: None}
            )
            self.limits |= {limit: (0, 100), enable: (0, 1), timer: (0, UINT16)}
        if "write_only_limit" in quirks:
            del self.limits["123.WMaxLimPct_RvrtTms"]
        self.controls = list(self._limits_pct.values())
        self.forget()

    @property
    def setpoint_kw(self) -> float | None:
        limits_pct = [
            self.get(name) if self._taken_up_pct is None else self._taken_up_pct
            for name, control in self._limits_pct.items()
            if control.enabled
        ]
        return 0.0 if self.stopped else min(limits_pct) * self.rated_w / 100_000 if limits_pct else None

    def accept(self, values: dict[str, float]) -> None:
        was_enabled = any(control.enabled for control in self.controls)
        if "write_only_limit" in self.quirks:
            self._taken_up_pct = values.pop("123.WMaxLimPct", self._taken_up_pct)
        super().accept(values)
        on_enable = "limit_on_enable" in self.quirks or ("limit_on_toggle" in self.quirks and not was_enabled)
        if on_enable and values.get("123.WMaxLim_Ena"):
            self._taken_up_pct = self.get("123.WMaxLimPct")

    def advance(self, begun: frozenset[str]) -> None:
        super().advance(begun)
        if "second_writer" in self.faults and self.ticks % 3 == 0:
            self.put(dict.fromkeys(self._limits_pct, 100))

    def forget(self) -> None:
        self.put({name: 100 if high == 100 else 0 for name, (_, high) in self.limits.items()})
        if "write_only_limit" in self.quirks:
            self._taken_up_pct = 100
            self.put({"123.WMaxLimPct": 0, "123.WMaxLim_Ena": 1})
        for control in self.controls:
            control.written(dict.fromkeys(self.limits, 0))

    def show(self, plant: Measurement, shown: Measurement) -> None:
        read_kw, limit_kw = plant.renewables_kw[self._index], self.setpoint_kw
        clipped = limit_kw is not None and (read_kw or 0) >= limit_kw - 10.0 ** (self.exponent - 3)
        state = THROTTLED if clipped else RUNNING if read_kw else SLEEPING
        self.show_ac(read_kw, shown.renewables_kw[self._index], state, 0b101 if clipped else 1)


class MeterDevice(SunSpecDevice):
    """Model 203 on the loads' feeder, or at the grid connection. Power that is drawn is positive."""

    def __init__(self, site: Site, tick_s: float, quirks: Quirks, assignment: Assignment) -> None:
        self._model = 213 if "float_models" in quirks else 203
        self._at_grid = assignment.role == "grid_meter"
        product = f"Emulated {'grid' if self._at_grid else 'load'} meter"
        super().__init__(tick_s, quirks, assignment.device.unit, product, (self._model,))
        self._exponent, self._drawn_wh = _usual_exponent(site), 0.0
        self.put({"203.V_SF": -1, "203.Hz_SF": -2, "203.TotWh_SF": 0, f"{self._model}.Evt": 0})

    @property
    def pacing_registers(self) -> set[tuple[str, int]]:
        return {("holding", self.fields[f"{self._model}.W"][0])}

    def show(self, plant: Measurement, shown: Measurement) -> None:
        power_kw, shown_kw = [grid_kw(plant)] * 2 if self._at_grid else (plant.load_kw, shown.load_kw)
        self._drawn_wh += 1000 * max(power_kw or 0, 0) * self.tick_s / 3600
        watts = 1000 * (shown_kw or 0)
        readings = {
            "W_SF": self.watts_exponent(watts, self._exponent),
            "W": None if shown_kw is None else watts,
            "Hz": self.hertz,
            "PPV": VOLTS,
            "PhV": VOLTS / math.sqrt(3),
            "TotWhImp": self._drawn_wh,
        }
        self.put({f"{self._model}.{name}": value for name, value in readings.items()})
