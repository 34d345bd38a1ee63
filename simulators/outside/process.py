"""A simulator's or a user's controller's process, which never outlives ours."""

import os
import re
import select
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

_WARDEN = [sys.executable, "-I", "-S", str(Path(__file__).with_name("warden.py"))]
_WARDEN_ENDS_S = 5.0
_TAIL_BYTES = 2000


class Process:
    """Runs a command, in which `%(python)s` is this interpreter and `%(addr)s` is `address`.

    If `quiet`, its standard output is dropped.
    """

    def __init__(
        self, command: str, address: str, folder: Path, pass_fds: Sequence[int] = (), quiet: bool = False
    ) -> None:
        meanings = {"%(python)s": sys.executable, "%(addr)s": address, "%%": "%"}
        words = [
            re.sub("|".join(map(re.escape, meanings)), lambda found: meanings[found[0]], word)
            for word in shlex.split(command, posix=os.name == "posix")
        ]
        self._status: int | None = None
        with ExitStack() as stack:
            self._stderr = stack.enter_context(TemporaryFile())
            start = partial(
                subprocess.Popen,
                cwd=folder,
                stdout=subprocess.DEVNULL if quiet else None,
                stderr=self._stderr,
            )
            if os.name != "posix":
                self._process, self._report = (
                    stack.enter_context(start(words, stdin=subprocess.DEVNULL)),
                    None,
                )
                stack.callback(self._process.kill)
            else:
                ours, theirs = os.pipe()
                self._report = stack.enter_context(os.fdopen(ours, "rb", buffering=0))
                with os.fdopen(theirs, "wb"):
                    warden = [*_WARDEN, str(theirs), *words]
                    self._process = stack.enter_context(
                        start(warden, stdin=subprocess.PIPE, process_group=0, pass_fds=[*pass_fds, theirs])
                    )
                stack.callback(self._dismiss_warden)
                if number := int(self._report.readline() or 0):
                    raise OSError(number, os.strerror(number), words[0])
            self._stack = stack.pop_all()

    def status(self, wait_s: float = 0.0) -> int | None:
        """Its exit status, or None if it still runs after this wait."""
        if self._report is None:
            with suppress(subprocess.TimeoutExpired):
                self._status = self._process.wait(wait_s)
        elif self._status is None and not self._report.closed:
            poll = select.poll()
            poll.register(self._report, select.POLLIN)
            if poll.poll(1000 * wait_s):  # with no line, the warden has been killed along with it
                self._status = int(self._report.readline() or -signal.SIGKILL)
        return self._status

    def last_words(self) -> str:
        """The last line that it wrote to standard error."""
        size = self._stderr.seek(0, os.SEEK_END)
        self._stderr.seek(max(size - _TAIL_BYTES, 0))
        return self._stderr.read().decode(errors="replace").strip().rpartition("\n")[2]

    def close(self) -> None:
        """End it, and all that it started."""
        self._stack.close()

    def _dismiss_warden(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_WARDEN_ENDS_S)
        with suppress(ProcessLookupError, PermissionError):  # in case it could not do its work
            os.killpg(self._process.pid, signal.SIGKILL)
