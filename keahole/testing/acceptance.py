"""Runs cases under a controller, and sets ours and hindsight beside it."""

from collections.abc import Callable, Iterator, Sequence
from time import perf_counter

from keahole.results.expectations import Check
from keahole.results.result import Result
from keahole.results.scorecard import HINDSIGHT, OURS, CaseOutcome
from keahole.testing.cases import OpenCase
from keahole.workflows.compare import best_in_hindsight
from keahole.workflows.own_controller.driver import OwnController
from keahole.workflows.run import run_scenario
from microgrid.alarms import OF_THE_SUPPLY
from microgrid.errors import ControllerError, ControllerTimeoutError, InputError
from scenarios.schema import Scenario

Runner = Callable[[Scenario], Result]

MAX_TIMEOUTS = 2
"""After so many, the other cases fail untried: a controller that hangs would otherwise hold up each in turn."""
_RUNS = "the controller runs to the end"
# A plan in hindsight knows of no event, so it is a fair match only where none changes the plant.
_LEAVE_THE_PLANT = {"soc_frozen", "soc_bias", "signal_fault"}


def run_python(scenario: Scenario, own: OwnController | None = None) -> Result:
    """Run our controller or the user's: over Modbus only if the case is about the devices."""
    of_devices = any(one.alarm not in (None, *OF_THE_SUPPLY) for one in scenario.expect)
    via = "modbus" if scenario.fault or scenario.quirk or of_devices else "direct"
    return run_scenario(scenario, via=via, engine="loop", own=own)


def run_cases(cases: Sequence[OpenCase], theirs: Runner | None = None) -> Iterator[CaseOutcome]:
    """Yield each outcome as it comes. With no runner of `theirs`, it is our controller that is tested."""
    timeouts = 0
    for name, scenario in cases:
        if isinstance(scenario, Check):
            yield CaseOutcome(name, name, [scenario])
            continue
        if timeouts >= MAX_TIMEOUTS:
            untried = Check(_RUNS, "failed", f"not tried, since it has timed out in {timeouts} cases")
            yield CaseOutcome(name, scenario.name, [untried])
            continue
        began_s = perf_counter()
        try:
            result = (theirs or run_python)(scenario)
            seconds = perf_counter() - began_s
            beside = {OURS: run_python(scenario)} if theirs else {}
            if {event.kind for event in scenario.event} <= _LEAVE_THE_PLANT and (
                best := best_in_hindsight(scenario)[0]
            ):
                beside[HINDSIGHT] = best
        except InputError as error:
            timeouts += isinstance(error, ControllerTimeoutError)
            check = Check("the case can be run", "refused", str(error))
            check = Check(_RUNS, "failed", str(error)) if isinstance(error, ControllerError) else check
            yield CaseOutcome(name, scenario.name, [check], seconds=perf_counter() - began_s)
        else:
            yield CaseOutcome(name, scenario.name, result.checks, result, beside, seconds)
