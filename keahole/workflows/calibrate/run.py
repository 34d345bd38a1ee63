"""A whole calibration: reads the data, and fits whatever they can show."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from keahole.workflows.calibrate.battery import fit_battery
from keahole.workflows.calibrate.data_file import from_data_file
from keahole.workflows.calibrate.findings import Finding, TooLittleError, in_words
from keahole.workflows.calibrate.fuel import fit_fuel
from keahole.workflows.calibrate.recording import Recording, from_journal, from_result
from keahole.workflows.calibrate.result import Calibration
from microgrid.errors import InputError
from microgrid.site import Site
from scenarios.schema import Scenario

Part = Literal["battery", "fuel"]

_SQLITE = b"SQLite format 3\0"


def open_recording(
    path: Path, scenario: Scenario, settings: Sequence[str] = (), hours: float | None = None
) -> Recording:
    """Read a journal, a result folder or a data file, which `settings` are for: all of it, or its last `hours`."""
    if path.name == "timeseries.csv" and path.with_name("summary.json").is_file():
        path = path.parent  # only its summary says whether its fuel was measured
    try:
        with path.open("rb") as file:
            is_journal = file.read(len(_SQLITE)) == _SQLITE
    except OSError as error:
        if not path.is_dir():
            raise InputError(
                f"{path} cannot be read ({error.strerror}): name a journal, a result folder or a data file."
            ) from None
        is_journal = False
    if not (is_journal or path.is_dir()):
        return from_data_file(path, scenario, settings, hours)
    if settings:
        raise InputError(f"--read is for a data file, and the columns of {path} are known: leave it out.")
    return (from_journal if is_journal else from_result)(path, scenario.site, hours)


def calibrate_site(
    scenario: Scenario, recording: Recording, data: str, only: Part | None = None
) -> Calibration:
    """Fit the battery and the fuel curves, or `only` one of those. `data` names the recording in messages.

    Raises:
        InputError: The data show nothing, or they hold the battery's readings and those are too little.
    """
    site = scenario.site
    findings, unfitted = ([], []) if only == "battery" else _fit_fuel(site, recording)
    if only != "fuel" and site.has_battery:
        if lacking := [name for name in ("battery_kw", "soc") if getattr(recording, name) is None]:
            unfitted.insert(0, ("the battery", f"the data hold no {' and no '.join(lacking)}"))
        else:
            try:
                findings.insert(0, fit_battery(site.battery, recording))
            except TooLittleError as error:
                other = ", or fit the fuel alone with --only fuel" if findings else ""
                raise InputError(
                    f"{data} shows too little of the battery: {error}. Give a few days of sound readings in which it "
                    f"both charges and discharges{other}."
                ) from None
    if not findings:
        reasons = " ".join(f"Of {what}: {why}." for what, why in unfitted)
        raise InputError(f"{data} shows too little to fit. {reasons or 'The site has no such unit.'}")
    notes = [
        *recording.notes,
        *(f"{what[0].upper()}{what[1:]} stays as it was: {why}." for what, why in unfitted),
    ]
    return Calibration(scenario, data, (recording.edges_s[0], recording.edges_s[-1]), findings, notes)


def _fit_fuel(site: Site, recording: Recording) -> tuple[list[Finding], list[tuple[str, str]]]:
    """Fit each genset on the first reading that shows it. For each of the rest, give its title and why not."""
    findings: list[Finding] = []
    reasons = dict.fromkeys((genset.name for genset in site.gensets), recording.no_fuel)
    for fuel in recording.fuel:
        wanted = [name for name in fuel.gensets if name in reasons]
        if not wanted:
            continue
        try:
            if unmetered := [name for name in fuel.gensets if name not in recording.gensets]:
                raise TooLittleError(f"the data do not hold the power of {', '.join(unmetered)}")
            gensets = [genset for genset in site.gensets if genset.name in fuel.gensets]
            finding, refusals = fit_fuel(gensets, wanted, fuel, recording)
        except TooLittleError as error:
            finding, refusals = None, dict.fromkeys(wanted, str(error))
        reasons |= {name: f"going by {in_words(fuel.name)}, {why}" for name, why in refusals.items()}
        if finding:
            findings.append(finding)
            reasons = {name: why for name, why in reasons.items() if name not in finding.keys}
    names = {why: ", ".join(name for name in reasons if reasons[name] == why) for why in reasons.values()}
    named = "genset" in site.named
    return findings, [
        (f"the fuel curve of {who}" if named else "the fuel curve", why) for why, who in names.items()
    ]
