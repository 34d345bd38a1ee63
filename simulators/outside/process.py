"""A simulator's process, which never outlives ours."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile

# It leads the process group, and ends it when our end of the pipe closes: so even if we are killed.
_WARDEN = "import os, signal; os.read(0, 1); os.killpg(0, signal.SIGKILL)"
_TAIL_BYTES = 2000


class Process:
    """Runs a command, in which `%(python)s` is this interpreter and `%(addr)s` is `address`."""

    def __init__(self, command: str, address: str, folder: Path, pass_fds: Sequence[int] = ()) -> None:
        words = [
            word.replace("%(python)s", sys.executable).replace("%(addr)s", address).replace("%%", "%")
            for word in shlex.split(command, posix=os.name == "posix")
        ]
        with ExitStack() as stack:
            self._stderr, self._group = stack.enter_context(TemporaryFile()), None
            if os.name == "posix":
                warden = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", _WARDEN], stdin=subprocess.PIPE, process_group=0
                )
                self._group = stack.enter_context(warden).pid
                stack.callback(self._kill_group)
            self._process = subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stderr=self._stderr,
                process_group=self._group,
                pass_fds=pass_fds,
            )
            stack.callback(self._process.wait)
            stack.callback(self._process.kill)
            self._stack = stack.pop_all()

    def status(self, wait_s: float = 0.0) -> int | None:
        """Its exit status, or None if it still runs after this wait."""
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(wait_s)
        return None

    def last_words(self) -> str:
        """The last line that it wrote to standard error."""
        size = self._stderr.seek(0, os.SEEK_END)
        self._stderr.seek(max(size - _TAIL_BYTES, 0))
        return self._stderr.read().decode(errors="replace").strip().rpartition("\n")[2]

    def close(self) -> None:
        """End it, and all that it started."""
        self._stack.close()

    def _kill_group(self) -> None:
        assert self._group is not None
        with suppress(ProcessLookupError):
            os.killpg(self._group, signal.SIGKILL)
