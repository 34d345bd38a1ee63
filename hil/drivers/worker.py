"""A thread for each device, so that a dead one holds up nothing but itself."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from hil.drivers.control import Order
from hil.drivers.driver import NOT_LEFT_SAFE, Driver


class Worker:
    """Run one driver's jobs on a thread of its own.

    Jobs run in order and never pile up: a slow device skips cycles, and gets only the newest command.
    """

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=f"modbus-{driver.assignment.label}")
        self._jobs: dict[str, Future[None]] = {}
        self._error: Exception | None = None
        self._time_s = 0.0
        self._order: Order | None = None

    def poll(self, time_s: float) -> Future[None]:
        self._time_s = time_s
        return self._submit("poll", lambda: self.driver.poll(self._time_s))

    def command(self, order: Order) -> Future[None]:
        self._order = order
        return self._submit("command", self._carry_out)

    def fail_safe(self, start_genset: bool) -> Future[None]:
        self._order = None
        self._jobs.pop("command", None)  # a later command must queue behind this job, not ride an earlier one
        return self._submit("fail_safe", lambda: self.driver.fail_safe(start_genset))

    @property
    def alarms(self) -> dict[str, str]:
        """The driver's alarms, and one for a fail-safe that is still waiting for its turn."""
        job = self._jobs.get("fail_safe")
        waiting = (
            {f"{self.driver.assignment.label}_not_left_safe": NOT_LEFT_SAFE} if job and not job.done() else {}
        )
        return waiting | self.driver.alarms.active

    def raise_errors(self) -> None:
        """Raise a job's exception here, so that it reaches the loop, which can then fail safe."""
        error, self._error = self._error, None
        if error:
            raise error

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _carry_out(self) -> None:
        if (order := self._order) is not None:
            self.driver.command(order)

    def _run(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:
            self._error = error

    def _submit(self, kind: str, job: Callable[[], None]) -> Future[None]:
        if kind not in self._jobs or self._jobs[kind].done():
            self._jobs[kind] = self._thread.submit(self._run, job)
        return self._jobs[kind]
