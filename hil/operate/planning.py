"""Planning beside the cycle, in a process that can be killed."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from controller.planning.problem import Plan, Planner, Problem

# Imports and a first compilation of the kernels, on a small computer.
_START_DEADLINE_S = 600.0
# A planner that minds its deadline hands over its best within this.
_HANDOVER_S = 1.0


class PlannerError(RuntimeError):
    """No plan will come for this problem."""


class _Worker:
    """One planner process. `ask` blocks, so only the supervising thread calls it."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            # -P keeps a user's own controller.py in the working folder from hiding our package.
            [sys.executable, "-P", "-m", "hil.operate.planner_process", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # A group of its own: Ctrl-C is ours to handle, and a kill takes a solver's children too.
            process_group=None if sys.platform == "win32" else 0,
        )
        self.ended = False

    def ask(self, question: object, deadline_s: float) -> Any:
        assert self.process.stdin
        assert self.process.stdout
        message = pickle.dumps(question)
        overdue = threading.Event()

        def expire() -> None:
            overdue.set()
            self.kill()

        timer = threading.Timer(deadline_s, expire)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(message, self.process.stdin)
            self.process.stdin.flush()
            answer, error = pickle.load(self.process.stdout)
        except Exception:
            self.end()
            if overdue.is_set():
                raise PlannerError(f"the planner gave no answer in {deadline_s:g} s and was killed") from None
            raise PlannerError(f"the planner's process died with status {self.process.returncode}") from None
        finally:
            timer.cancel()
        if error is not None:
            raise PlannerError(error)
        return answer

    def kill(self) -> None:
        if self.ended:
            return
        with suppress(OSError):
            if sys.platform == "win32":
                self.process.kill()
            else:
                os.killpg(self.process.pid, signal.SIGKILL)

    def end(self) -> None:
        self.kill()
        self.ended = True
        with suppress(OSError), self.process:
            pass  # leaving the block closes the pipes and reaps the process


class ProcessRunner:
    """A `PlanRunner` whose `submit` and `poll` never wait.

    A planner has `deadline_s`, and then `grace_s` in which to fall back on another method. One that dies,
    is late or never answers is replaced by a new process.
    """

    def __init__(self, factory: Callable[[], Planner], deadline_s: float, grace_s: float = 15.0) -> None:
        self._factory = factory
        self._deadline_s, self._grace_s = deadline_s, grace_s
        self._started = threading.Event()
        self._jobs: queue.SimpleQueue[tuple[Problem, Future[Plan]] | None] = queue.SimpleQueue()
        self._answer: Future[Plan] | None = None
        self._worker: _Worker | None = None
        self._closed = False
        self._spawning = threading.Lock()
        self._thread = threading.Thread(target=self._supervise, name="planning", daemon=True)
        self.failure: str | None = None
        """What went wrong with the latest attempt, until one goes well."""

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._spawning:
            self._closed = True
            if self._worker:
                self._worker.kill()
        self._jobs.put(None)
        self._thread.join(5)

    def wait_for_start(self, seconds: float) -> None:
        """Wait until the first planner is ready, or `failure` says why it is not."""
        self._started.wait(seconds)

    @property
    def busy(self) -> bool:
        return self._answer is not None and not self._answer.done()

    def submit(self, problem: Problem) -> None:
        self._answer = Future()
        self._jobs.put((problem, self._answer))

    def poll(self) -> Plan | None:
        if self._answer is None or not self._answer.done():
            return None
        answer, self._answer = self._answer, None
        return answer.result()

    def _supervise(self) -> None:
        self._warm_up()
        self._started.set()
        while (job := self._jobs.get()) is not None:
            problem, answer = job
            worker = None
            try:
                worker = self._ready_worker()
                answer.set_result(self._plan(worker, problem))
            except Exception as error:
                self.failure = str(error)
                answer.set_exception(error)
            if worker is not None:  # one that cannot even start is tried again only with the next problem
                self._warm_up()
        if self._worker:
            self._worker.end()

    def _plan(self, worker: _Worker, problem: Problem) -> Plan:
        began_s = time.monotonic()
        plan = worker.ask(problem, self._deadline_s + self._grace_s)
        if not isinstance(plan, Plan):
            raise PlannerError(f"the planner returned {type(plan).__name__}, not a Plan")
        if time.monotonic() - began_s < self._deadline_s + _HANDOVER_S:
            self.failure = None
        else:
            # The answer is a fallback's, and the solver that it gave up on is still running in there.
            worker.end()
            self.failure = f"the planner overran its deadline of {self._deadline_s:g} s and was replaced"
        return plan

    def _warm_up(self) -> None:
        try:
            self._ready_worker()
        except Exception as error:
            self.failure = str(error)

    def _ready_worker(self) -> _Worker:
        if self._worker and self._worker.process.poll() is None:
            return self._worker
        with self._spawning:
            if self._worker:
                self._worker.end()
            if self._closed:
                raise PlannerError("planning has stopped")
            worker = self._worker = _Worker()
        try:
            worker.ask(self._factory, _START_DEADLINE_S)
        except Exception:
            worker.end()
            raise
        return worker
