"""The alarms that name a signal in doubt. Each says what is done without it."""

from controller.estimation.estimator import Estimate
from controller.estimation.signals.crosscheck import Doubt, Finding
from controller.reasons import Reason
from microgrid import columns
from microgrid.signals import SWITCHES
from microgrid.site import Site

_WORKED_OUT = "disagrees with the other meters, and is worked out from them"
_BY_FIELD = {
    "load_kw": ("load_meter_in_doubt", _WORKED_OUT),
    "loads_kw": ("load_meter_in_doubt", _WORKED_OUT),
    "renewables_kw": ("renewable_meter_in_doubt", _WORKED_OUT),
    "gensets_kw": ("genset_meter_in_doubt", _WORKED_OUT),
    "battery_kw": ("battery_meter_in_doubt", _WORKED_OUT),
    "gensets_running": (
        "genset_state_in_doubt",
        "disagrees with the genset's power, which is believed instead",
    ),
    "gensets_available": ("genset_state_in_doubt", "flickers, and the genset is taken to be available"),
    "battery_available": ("battery_state_in_doubt", "flickers, and the battery is taken to be available"),
    "grid_present": ("grid_bit_in_doubt", "disagrees with what carries the load, which is believed instead"),
    "fuel_litres": ("gauge_in_doubt", "disagrees with the fuel burnt, which is counted instead"),
    "soc": ("soc_in_doubt", "disagrees with the battery's energy, which is counted instead"),
    SWITCHES: (
        "switch_in_doubt",
        "does not put its load off, which is counted as on and tried again each hour",
    ),
}


def doubt_alarms(site: Site, estimate: Estimate) -> dict[str, str]:
    """The alarm for each of an estimate's doubts, by name."""
    names = {channel: name for name, channel in columns.signal_channels(site).items()}
    alarms: dict[str, str] = {}
    for doubt in estimate.doubts:
        if doubt.finding is Finding.SILENT and estimate.missing:  # `readings_lost` says so
            continue
        name, text = _alarm(doubt, [names.get(one, "a load's meter") for one in doubt.channels], estimate)
        alarms[name] = f"{alarms[name]}; {text}" if name in alarms else text
    return alarms


def _alarm(doubt: Doubt, names: list[str], estimate: Estimate) -> tuple[str, str]:
    if doubt.finding is Finding.SILENT:
        return "signal_silent", f"no reading of {', '.join(names)}: the site is run on the rest"
    if doubt.finding is Finding.ONE_OF:
        name = "grid_bit_in_doubt" if "grid_present" in names else "meters_in_doubt"
        return name, f"one of {', '.join(names)} is wrong: the site is run to be safe under each"
    name, text = _BY_FIELD[doubt.channels[0][0]]
    if name == "soc_in_doubt" and estimate.soc.doubt is Reason.SOC_JUMPED:
        text = "has jumped: the safer of it and the energy counted is used"
    elif name == "soc_in_doubt" and estimate.soc.empty_at:
        text = f"read {estimate.soc.empty_at:.0%} when the battery gave out, which is now taken for empty"
    return name, f"{' with '.join(names)} {text}"
