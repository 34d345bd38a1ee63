"""Planners that misbehave. The load of a problem's first step says how."""

import ctypes
import os
import signal
from pathlib import Path

from controller.planning.problem import Plan

WELL, HANG, DIE, RAISE, NONSENSE = range(5)


class Moody:
    def __init__(self, pid_file=None):
        self._pid_file = pid_file

    def plan(self, problem):
        print("solvers chatter")
        mood = problem.load_kw[0]
        if mood == HANG:
            if self._pid_file:
                Path(self._pid_file).write_text(str(os.getpid()))
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            ctypes.PyDLL(None).sleep(600)  # in C and holding the interpreter's lock, as a stuck solver may
        if mood == DIE:
            os.kill(os.getpid(), signal.SIGKILL)
        if mood == RAISE:
            raise ArithmeticError("singular")
        return None if mood == NONSENSE else Plan([True], [-5.0], notes=(str(os.getpid()),))


def stillborn():
    raise ImportError("no solver")
