"""The decorators that compile the planners' kernels with numba. Any kernel may call the step model and the curves."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from microgrid import battery, fuel, step

Function = TypeVar("Function", bound=Callable[..., Any])

# These allocate nothing, and counting references to their arrays would take longer than their arithmetic.
# No C code calls them, so they need no wrapper for that.
_LEAN = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PHYSICS = battery, fuel, step
_INLINED = "efficiency", "drain_kw", "soc_after", "balance_bus", "balance_plan", "runs", "hold_after"
# numba's cache watches only a kernel's own file. With this in its name, it also follows what every kernel calls.
_SHARED = *(Path(inspect.getfile(module)) for module in _PHYSICS), Path(__file__).with_name("compiled.py")
_SHARED_CRC = zlib.crc32(b"".join(path.read_bytes() for path in _SHARED))


def helper(function: Function, **options: bool) -> Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    register_jitable(**options, **_LEAN)(function)
    return function


def inlined(function: Function) -> Function:
    """Mark a helper of an inner loop, whose arguments would take longer to pass than its work. It compiles slower."""
    return helper(function, forceinline=True)


def vectorised(function: Function) -> Function:
    """Mark a helper that may assume finite numbers, which its loop needs to run several at a time."""
    return helper(function, fastmath=True)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk if there is anywhere to keep it."""
    function.__qualname__ += f"_{_SHARED_CRC:x}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_LEAN)(function)
    except RuntimeError:
        compiled = numba.njit(nogil=True, **_LEAN)(function)
    return compiled  # type: ignore[no-any-return]


for _module in _PHYSICS:
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            (inlined if _name in _INLINED else helper)(_function)
