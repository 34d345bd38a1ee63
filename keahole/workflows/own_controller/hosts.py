"""Runs a user's code where it can be given up on: a file in a process of its own, and an object on a thread."""

import ctypes
import inspect
import shlex
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from keahole.workflows.own_controller.child import call, describe_error
from microgrid.errors import ControllerError, ControllerTimeoutError
from simulators.outside.process import Process

LOAD_S = 60.0
"""The least time that a file has to be imported, which may take in a large library."""
_CHILD = (
    "import sys, pathlib; handle, file, name, *sys.path = sys.argv[1:]; del sys.argv[1:]; "
    f"import {call.__module__} as child; child.serve(int(handle), pathlib.Path(file), name)"
)


def _late(timeout_s: float) -> ControllerTimeoutError:
    return ControllerTimeoutError(
        f"it gave no answer in {timeout_s:g} s: look for an endless loop or wait, or allow longer with --timeout."
    )


class ProcessHost:
    """`FILE.py:Class`, in a process that never outlives ours."""

    def __init__(self, path: Path, name: str, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._pipe, theirs = Pipe()
        with theirs:
            words = [sys.executable, "-P", "-c", _CHILD, str(theirs.fileno()), str(path), name, *sys.path]
            command = shlex.join(words).replace("%", "%%")
            self._process = Process(command, "", Path.cwd(), pass_fds=[theirs.fileno()])
        try:
            self._answer(max(timeout_s, LOAD_S))
        except BaseException:
            self.close()
            raise

    def call(self, method: str, argument: Any) -> Any:
        with suppress(OSError):  # if it has died, the answer says so
            self._pipe.send((method, argument))
        return self._answer(self._timeout_s)

    def close(self) -> None:
        """Give it a moment to write out its files, and then end it and all that it started."""
        self._pipe.close()
        self._process.status(0.5)
        self._process.close()

    def _answer(self, timeout_s: float) -> Any:
        try:
            if not self._pipe.poll(timeout_s):
                raise _late(timeout_s)
            problem, value = self._pipe.recv()
        except (EOFError, OSError):
            status, words = self._process.status(1.0), self._process.last_words()
            problem = f"its process ended with status {status}" + (f": {words}" if words else "")
        if problem:
            raise ControllerError(problem if problem.endswith("?") else f"{problem}.")
        return value


class ThreadHost:
    """An object, which stays the caller's to look into."""

    def __init__(self, controller: Any, timeout_s: float) -> None:
        self._controller, self._timeout_s = controller, timeout_s
        self._calls: SimpleQueue[tuple[str, Any] | None] = SimpleQueue()
        self._answers: SimpleQueue[tuple[BaseException | None, Any]] = SimpleQueue()
        self._is_busy = False
        self._thread = threading.Thread(target=self._serve, name="own-controller", daemon=True)
        self._thread.start()

    def call(self, method: str, argument: Any) -> Any:
        self._is_busy = True
        self._calls.put((method, argument))
        try:
            error, value = self._answers.get(timeout=self._timeout_s)
        except Empty:
            raise _late(self._timeout_s) from None
        self._is_busy = False
        if error:
            code = getattr(inspect.unwrap(getattr(self._controller, method)), "__code__", None)
            raise ControllerError(
                f"{describe_error(Path(code.co_filename if code else '?'), error)}."
            ) from error
        return value

    def close(self) -> None:
        """Python cannot kill a thread. One that is stuck is left an exception, which ends it at its next line."""
        self._calls.put(None)
        if self._is_busy:
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
        self._thread.join(0.5)

    def _serve(self) -> None:
        while asked := self._calls.get():
            try:
                self._answers.put((None, call(self._controller, *asked)))
            except BaseException as error:
                self._answers.put((error, None))
