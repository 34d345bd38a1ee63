"""A script that runs a command, and ends it and all that it started when its own input closes.

    warden.py REPORT_FD COMMAND [ARGUMENT ...]

Its input closes however Keahole ends, even by a kill. It reports two lines: 0 or the errno of a failed start, and
later the command's exit status. It must lead a process group, and it imports only the standard library.
"""

import os
import signal
import sys

_PR_SET_CHILD_SUBREAPER = 36


def main(report: int, words: list[str]) -> None:
    _adopt_orphans()
    os.set_inheritable(report, False)
    no_input = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)]
    ignored_by_python = signal.SIGPIPE, signal.SIGXFSZ
    try:
        command = os.posix_spawnp(
            words[0], words, os.environ, file_actions=no_input, setsigdef=ignored_by_python
        )
    except OSError as error:
        os.write(report, b"%d\n" % (error.errno or -1))
        return

    def reap(*_: object) -> None:
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == command:
                    os.write(report, b"%d\n" % os.waitstatus_to_exitcode(ended[1]))
        except OSError:  # no child is left, or nobody listens
            return

    try:
        # What was handed down is the command's alone, so that its peer sees it close.
        os.closerange(3, report)
        os.closerange(report + 1, 1 << 16)
        os.write(report, b"0\n")
        signal.signal(signal.SIGCHLD, reap)
        reap()
        os.read(0, 1)
    finally:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        _kill_descendants()
        os.killpg(0, signal.SIGKILL)


def _adopt_orphans() -> None:
    """On Linux, inherit each descendant whose parent ends. A daemon leaves the group, but cannot leave the family."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _kill_descendants() -> None:
    """Kill the children, whose own then become ours, until there are none."""
    while killed := [pid for pid in _children() if _kill(pid)]:
        for pid in killed:
            os.waitpid(pid, 0)


def _kill(pid: int) -> bool:
    try:
        os.kill(pid, signal.SIGKILL)
    except OSError:  # it has become another user's
        return False
    return True


def _children() -> list[int]:
    pids = [int(name) for name in os.listdir("/proc") if name.isdigit()] if sys.platform == "linux" else []  # noqa: PTH208
    return [pid for pid in pids if _is_child(pid)]


def _is_child(pid: int) -> bool:
    try:
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
