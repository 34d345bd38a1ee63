"""What SunSpec's points mean to a battery, a PV inverter and a meter. A device may lack nearly any of them."""

from typing import Any

from hil.maps.schema import REVERT_SECONDS, Condition, DeviceMap, Section
from hil.maps.values import PointValues

_INVERTERS = (103, 102, 101, 113, 112, 111)
_METERS = (203, 204, 202, 201, 213, 214, 212, 211)
MODELS = {
    "battery": (1, 701, 702, 704, 713, 714, 715, 802, 120, 121, 124, 160, *_INVERTERS),
    "pv": (1, 701, 702, 704, 713, 715, 802, 120, 121, 122, 123, 124, *_INVERTERS),
    "meter": (1, *_METERS),
    "grid_meter": (1, *_METERS),
}
# Bit 4 is "grid disconnect", which is no news in an island. Bits 8 to 11 tell of the utility's frequency and
# voltage, which a unit that forms the grid finds wanting.
_UTILITY_BITS = [8, 9, 10, 11]
_ALARM_BITS = [bit for bit in range(17) if bit not in (4, *_UTILITY_BITS)]
_FORMING_BIT = 1
# As model 701 counts. Standby is not among the first: a battery held at zero for it might never leave it.
_CANNOT_FORM, _AT_REST, _FAULT = [0, 2, 5, 6], [0, 1, 6, 7], [6]
_PV_OPERATING_BIT = 2
SOC_POINTS = ("713.SoC", "802.SoC", "124.ChaState")
# Some Fronius inverters go to standby under a limit of about 1%.
_FRONIUS_MIN_PCT = 1.5
_SMA_FALLBACK = (
    "an SMA keeps its last limit if Keahole is lost, unless its own fallback is on. Set its operating mode for an "
    "absent active power limit (register 41193) to the fallback, with a timeout (41195) of at least revert_seconds"
)
_SMA_LIMIT_OFF = (
    "its external power limit is off, and Keahole never writes that setting. Switch it on at the inverter"
)

Keys = dict[str, Any]


def describe(role: str, values: PointValues) -> DeviceMap:
    """The map with the role's section added, given one reading of every point."""
    found = _Found(values)
    keys = {"battery": _battery, "pv": _pv, "meter": _meter, "grid_meter": _meter}[role](found)
    keys["identity"] = [name for name in ("1.Mn", "1.Md", "1.Vr", "1.SN") if name in values.points]
    marked = {name: values.points[name].model_copy(update=marks) for name, marks in found.marks.items()}
    return values.map.model_copy(
        update={role: Section.model_validate(keys), "points": values.points | marked}
    )


def with_headers(device_map: DeviceMap, role: str) -> DeviceMap:
    """Have each block read with its header, so that a reply for another block, or a model that has moved, shows."""
    section, points = device_map.section(role), device_map.points
    polled = [name for key, name in section.references() if key not in Section.STATIC_KEYS]
    models = {name.partition(".")[0] for name in device_map.inputs(*polled) if points[name].access != "write"}
    headers = [
        Condition(point=f"{one}.ID", one_of=(int(one),)) for one in sorted(models) if f"{one}.ID" in points
    ]
    return device_map.model_copy(
        update={role: section.model_copy(update={"expect": (*section.expect, *headers)})}
    )


class _Found:
    """Filters that keep only what the device has."""

    def __init__(self, values: PointValues) -> None:
        self.values = values
        self.marks: dict[str, Keys] = {}
        """The keys by which this maker's points differ from SunSpec's."""

    def made_by(self, maker: str) -> bool:
        return str(self.values.value("1.Mn")).upper().split()[0] == maker.upper()

    def all(self, *names: str) -> list[str]:
        return [name for name in names if self.values.value(name) is not None]

    def first(self, *names: str) -> str | None:
        return next(iter(self.all(*names)), None)

    def reading(self, *names: str) -> str | None:
        """The first of these that has a value, or else that exists: an inverter's power may have none at night."""
        return self.first(*names) or next((name for name in names if name in self.values.points), None)

    def together(self, *names: str) -> list[str]:
        return list(names) if self.all(*names) == list(names) else []

    def tests(self, test: str, cases: Keys) -> list[Keys]:
        return [{"point": name, test: cases[name]} for name in self.all(*cases)]

    def states(self, model: int, codes: list[int]) -> list[Keys]:
        """A test for these states of model 701. The older models count theirs from 1."""
        name = "701.InvSt" if model == 701 else f"{model}.St"
        return (
            [{"point": name, "one_of": [code + (model != 701) for code in codes]}]
            if self.reading(name)
            else []
        )

    def steps(self, values: Keys) -> list[Keys]:
        return [{"point": name, "value": values[name]} for name in self.all(*values)]


def _inverter(found: _Found) -> tuple[Keys, int]:
    """What a battery's inverter and a PV's have in common, and the model that has its power."""
    power = found.reading("701.W", *(f"{model}.W" for model in _INVERTERS))
    model = int(power.split(".")[0]) if power else 701
    ratings = [
        name for name in ("702.WMax", "702.WMaxRtg", "121.WMax", "120.WRtg") if found.values.number(name)
    ]
    alarms = "701.Alrm" if model == 701 else f"{model}.Evt1"
    return {
        "power_kw": power,
        "rated_kw": found.first(*ratings),
        "alive": _alive(found, model),
        "warning": found.tests("bits", {alarms: _ALARM_BITS})
        + _unless_forming(found, found.tests("bits", {alarms: _UTILITY_BITS})),
    }, model


def _unless_forming(found: _Found, tests: list[Keys]) -> list[Keys]:
    """Restrict tests of the utility to a unit that says that it is following a grid."""
    following = found.tests("clear_bits", {"701.DERMode": _FORMING_BIT})
    return [{"all_of": [test, *following]} for test in tests if following]


def _battery(found: _Found) -> Keys:
    keys, model = _inverter(found)
    keys |= {
        "soc_pct": found.first(*SOC_POINTS) or found.reading("713.SoC", "802.SoC"),
        "capacity_kwh": found.first("713.WHRtg", "802.WHRtg", "120.WHRtg"),
        "charge_limit_kw": found.together("802.AChaMax", "802.V"),
        "discharge_limit_kw": found.together("802.ADisChaMax", "802.V"),
        "local": found.tests("one_of", {"715.LocRemCtl": 1, "802.LocRemCtl": 1}),
        "forming": found.tests("bits", {"701.DERMode": _FORMING_BIT}),
        "fault": [test for test in found.states(model, _CANNOT_FORM) if found.first(test["point"])]
        + found.tests("one_of", {"713.Sta": 2, "802.State": [1, 2, 6, 99]})
        + _unless_forming(found, found.tests("one_of", {"701.ConnSt": 0})),
        "warning": keys["warning"]
        + found.tests("bits", {"802.Evt1": list(range(32))})
        + found.tests("one_of", {"713.Sta": 1}),
    }
    setpoint = found.first("704.WSet", "704.WSetPct")
    if not (setpoint and found.first("704.WSetEna")):
        return keys
    in_watts = setpoint == "704.WSet"
    # WSetEnaRvrt is read two ways in the field. With 1 and a value of 0, both mean "hold 0 W".
    reversion = {f"{setpoint}Rvrt": 0, "704.WSetEnaRvrt": 1, "704.WSetRvrtTms": REVERT_SECONDS}
    if found.made_by("SMA"):
        found.marks |= {
            name: {"stored": True} for name in found.all("704.WSetMod", "704.WSetEna", *reversion)
        }
    return keys | {
        "setpoint_kw" if in_watts else "setpoint_pct": setpoint,
        "reversion": found.steps(reversion) if found.first("704.WSetRvrtTms") else [],
        "revert_remaining": found.first("704.WSetRvrtRem"),
        "enable": found.steps({"704.WSetMod": int(in_watts), "704.WSetEna": 1}),
        "release": found.steps({setpoint: 0, "704.WSetEna": 0}),
        "heartbeat": found.first("715.ControllerHb", "802.CtrlHb"),
    }


def _pv(found: _Found) -> Keys:
    keys, model = _inverter(found)
    keys |= {
        "asleep": found.states(model, _AT_REST)
        + found.tests("clear_bits", {"122.PVConn": _PV_OPERATING_BIT}),
        "fault": found.states(model, _FAULT),
        "local": found.tests("one_of", {"715.LocRemCtl": 1}),
    }
    if found.made_by("SMA"):
        return keys | _sma_limit(found)
    if found.made_by("Fronius"):
        keys["min_setpoint_pct"] = _FRONIUS_MIN_PCT
    if found.together("704.WMaxLimPct_SF", "704.WMaxLimPctEna"):
        limit, enable, timer = "704.WMaxLimPct", "704.WMaxLimPctEna", "704.WMaxLimPctRvrtTms"
        reversion: Keys = {"704.WMaxLimPctRvrt": 100, "704.WMaxLimPctEnaRvrt": 1}
        keys["revert_remaining"] = found.first("704.WMaxLimPctRvrtRem")
    elif found.together("123.WMaxLimPct_SF", "123.WMaxLim_Ena"):
        limit, enable, timer, reversion = "123.WMaxLimPct", "123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms", {}
    else:
        return keys
    if not found.first(limit):
        return keys if found.first(timer) else keys | _bare_limit(found, {limit: enable})
    return keys | {
        "setpoint_pct": limit,
        "reversion": found.steps(reversion | {timer: REVERT_SECONDS}) if found.first(timer) else [],
        "enable": found.steps({enable: 1}),
        "release": found.steps({enable: 0}),
        "rewrite_enable": "always",  # Fronius takes up a new limit only then
    }


def _sma_limit(found: _Found) -> Keys:
    """An SMA's limit, from 123 by preference. Its enable is stored in flash, and is its owner's to set."""
    keys = _bare_limit(found, {"123.WMaxLimPct": "123.WMaxLim_Ena", "704.WMaxLimPct": "704.WMaxLimPctEna"})
    return keys | {"cautions": [{"text": _SMA_FALLBACK if keys else _SMA_LIMIT_OFF}]}


def _bare_limit(found: _Found, enables: dict[str, str]) -> Keys:
    """The first of these limits that is enabled already. Only it is written, and it does not read back."""
    for limit, enable in enables.items():
        if found.first(f"{limit}_SF") and found.values.number(enable) == 1:
            found.marks[limit] = {"access": "write"}
            return {"setpoint_pct": limit}
    return {}


def _meter(found: _Found) -> Keys:
    power = found.reading(*(f"{model}.W" for model in _METERS))
    return {"power_kw": power, "alive": _alive(found, int(power.split(".")[0])) if power else []}


def _alive(found: _Found, model: int) -> list[str]:
    """The points by which frozen data can be told. Power alone may be steady, so it takes more than one."""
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
