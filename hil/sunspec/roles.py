"""What SunSpec's points mean to a battery, a PV inverter and a meter. A device may lack nearly any of them."""

from typing import Any

from hil.drivers.registers import Registers
from hil.maps.schema import REVERT_SECONDS, Section

_INVERTERS = (103, 102, 101)
_METERS = (203, 204, 202, 201)
MODELS = {
    "battery": (1, 701, 702, 704, 713, 715, 802),
    "pv": (1, 701, 702, 704, 715, 120, 121, 123, *_INVERTERS),
    "meter": (1, *_METERS),
}
# Bit 4 is "grid disconnect", which is no news in an island.
_ALARM_BITS = [bit for bit in range(17) if bit != 4]
# Standby is not among these: a battery held at zero for it might never leave it.
_CANNOT_FORM = {"701.InvSt": [0, 2, 5, 6], "701.ConnSt": 0, "713.Sta": 2, "802.State": [1, 2, 6, 99]}

Keys = dict[str, Any]


def describe(role: str, registers: Registers) -> Section | None:
    """The role's section, given one reading of every point; None if the essentials are not there."""
    found = _Found(registers)
    keys = {"battery": _battery, "pv": _pv, "meter": _meter}[role](found)
    if not keys["power_kw"] or not keys.get("soc_pct", True):
        return None
    keys["identity"] = [name for name in ("1.Mn", "1.Md", "1.Vr", "1.SN") if name in registers.points]
    section = Section.model_validate(keys)
    # Each block is read with its header, so a reply for another block, or a model that has moved, shows.
    models = {name.split(".")[0] for key, name in section.references() if key not in registers.STATIC_KEYS}
    keys["expect"] = [{"point": f"{model}.ID", "one_of": int(model)} for model in sorted(models)]
    return Section.model_validate(keys)


class _Found:
    """Filters that keep only what the device has."""

    def __init__(self, registers: Registers) -> None:
        self._registers = registers

    def all(self, *names: str) -> list[str]:
        return [
            name
            for name in names
            if name in self._registers.points and self._registers.value(name) is not None
        ]

    def first(self, *names: str) -> str | None:
        return next(iter(self.all(*names)), None)

    def reading(self, *names: str) -> str | None:
        """A measurement may lack a value for now, as an inverter's power does at night."""
        return self.first(*names) or next((name for name in names if name in self._registers.points), None)

    def together(self, *names: str) -> list[str]:
        return list(names) if self.all(*names) == list(names) else []

    def tests(self, test: str, cases: Keys) -> list[Keys]:
        return [{"point": name, test: cases[name]} for name in self.all(*cases)]

    def steps(self, values: Keys) -> list[Keys]:
        return [{"point": name, "value": values[name]} for name in self.all(*values)]


def _battery(found: _Found) -> Keys:
    keys = {
        "power_kw": found.reading("701.W"),
        "soc_pct": found.reading("713.SoC", "802.SoC"),
        "rated_kw": found.first("702.WMax", "702.WMaxRtg"),
        "capacity_kwh": found.first("713.WHRtg", "802.WHRtg"),
        "charge_limit_kw": found.together("802.AChaMax", "802.V"),
        "discharge_limit_kw": found.together("802.ADisChaMax", "802.V"),
        "alive": _alive(found, 701),
        "local": found.tests("one_of", {"715.LocRemCtl": 1, "802.LocRemCtl": 1}),
        "fault": found.tests("one_of", _CANNOT_FORM),
        "warning": found.tests("bits", {"701.Alrm": _ALARM_BITS, "802.Evt1": list(range(32))})
        + found.tests("one_of", {"713.Sta": 1}),
    }
    setpoint = found.first("704.WSet", "704.WSetPct")
    if not (setpoint and found.first("704.WSetEna")):
        return keys
    in_watts = setpoint == "704.WSet"
    # WSetEnaRvrt is read two ways in the field. With 1 and a value of 0, both mean "hold 0 W".
    reversion = {f"{setpoint}Rvrt": 0, "704.WSetEnaRvrt": 1, "704.WSetRvrtTms": REVERT_SECONDS}
    return keys | {
        "setpoint_kw" if in_watts else "setpoint_pct": setpoint,
        "reversion": found.steps(reversion) if found.first("704.WSetRvrtTms") else [],
        "revert_remaining": found.first("704.WSetRvrtRem"),
        "enable": found.steps({"704.WSetMod": int(in_watts), "704.WSetEna": 1}),
        "release": found.steps({setpoint: 0, "704.WSetEna": 0}),
        "heartbeat": found.first("715.ControllerHb", "802.CtrlHb"),
    }


def _pv(found: _Found) -> Keys:
    power = found.reading("701.W", *(f"{model}.W" for model in _INVERTERS))
    model = int(power.split(".")[0]) if power else 701
    # The older models count their states from 1.
    state, first = ("701.InvSt", 0) if model == 701 else (f"{model}.St", 1)
    keys = {
        "power_kw": power,
        "rated_kw": found.first("702.WMax", "702.WMaxRtg", "121.WMax", "120.WRtg"),
        "alive": _alive(found, model),
        "asleep": found.tests("one_of", {state: [first, first + 1, first + 6, first + 7]}),
        "fault": found.tests("one_of", {state: first + 6}),
        "warning": found.tests("bits", {"701.Alrm" if model == 701 else f"{model}.Evt1": _ALARM_BITS}),
        "local": found.tests("one_of", {"715.LocRemCtl": 1}),
    }
    if found.together("704.WMaxLimPct", "704.WMaxLimPctEna"):
        limit, enable, timer = "704.WMaxLimPct", "704.WMaxLimPctEna", "704.WMaxLimPctRvrtTms"
        reversion: Keys = {"704.WMaxLimPctRvrt": 100, "704.WMaxLimPctEnaRvrt": 1}
        keys["revert_remaining"] = found.first("704.WMaxLimPctRvrtRem")
    elif found.together("123.WMaxLimPct", "123.WMaxLim_Ena"):
        limit, enable, timer, reversion = "123.WMaxLimPct", "123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms", {}
    else:
        return keys
    return keys | {
        "setpoint_pct": limit,
        "reversion": found.steps(reversion | {timer: REVERT_SECONDS}) if found.first(timer) else [],
        "enable": found.steps({enable: 1}),
        "release": found.steps({enable: 0}),
    }


def _meter(found: _Found) -> Keys:
    power = found.reading(*(f"{model}.W" for model in _METERS))
    return {"power_kw": power, "alive": _alive(found, int(power.split(".")[0])) if power else []}


def _alive(found: _Found, model: int) -> list[str]:
    """The readings of live AC wander. Power alone may be steady, so it takes more than that to judge."""
    names = (
        "W",
        "Hz",
        "A",
        "LLV",
        "PPV",
        "PhVphA",
        "Var",
        "VAr",
        "VAR",
        "TotWhInj",
        "WH",
        "TotWhImp",
        "TotWhExp",
    )
    alive = found.all(*(f"{model}.{name}" for name in names))
    return alive if len(alive) > 1 else []
