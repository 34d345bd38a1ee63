"""Hands the controller what the journal knows, so that the plant does not notice a restart."""

from controller import tuning
from controller.core import Controller
from controller.estimation.demand import DemandEstimator
from controller.estimation.estimator import Estimate
from controller.reasons import Signal
from hil.operate.journal.gensets import GensetHistory
from hil.operate.journal.restart import RestartState


def recall(controller: Controller, restart: RestartState) -> None:
    """Load the state that was saved under this site file. With none, rebuild what the rows allow."""
    if restart.whole:
        controller.load(restart.whole.controller)
        return
    state = controller.state
    if restart.saved:  # what was learnt of the battery's readings holds under any site file
        ours, theirs = state.estimator, restart.saved.controller.estimator
        ours.battery, ours.time_s = theirs.battery, theirs.time_s
    for status, past in zip(state.gensets, restart.gensets, strict=False):
        status.run_hours = past.run_hours
    if restart.loads_kw is not None and any(restart.loads_shed or ()):
        state.estimator.demand = DemandEstimator.of(restart.loads_kw)
    if restart.tank_litres is not None:
        controller.tell_tank(restart.tank_litres, restart.gauge_litres)
    if restart.history is not None:
        state.forecast.history.remember(*restart.history)
    controller.expect_relief(restart.relief_s)
    # Until a fresh plan comes, a rule would decide, and might stop a genset that the plan wants.
    controller.adopt(restart.schedule)


def is_unbroken(restart: RestartState, now_s: float, tick_s: float) -> bool:
    """Whether the plant has been under the saved state's last command ever since, with no cycle missed."""
    saved = restart.whole
    return (
        saved is not None and saved.in_charge and now_s - saved.time_s <= tuning.MISSED_TICK_FACTOR * tick_s
    )


def take_over(
    controller: Controller, restart: RestartState, seen: Estimate, loads_shed: tuple[float, ...]
) -> list[tuple[bool, float | None]]:
    """Accept a plant that may have moved meanwhile. Returns whether each genset runs, and since when."""
    pasts, now_s = restart.gensets or [GensetHistory()] * len(seen.gensets_running), seen.time_s
    is_silent = Signal.GENSET_STATE in seen.missing
    running = [bool(past.running) for past in pasts] if is_silent else seen.gensets_running
    found = [(on, past.since(on, now_s)) for on, past in zip(running, pasts, strict=True)]
    controller.take_over(
        [
            (True, now_s) if past.starting and not now[0] else now
            for now, past in zip(found, pasts, strict=True)
        ],
        loads_shed=loads_shed,
        loads_off_s=restart.loads_off_s if any(loads_shed) else (),
    )
    return found
