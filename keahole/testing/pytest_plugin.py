"""The `keahole_emulator` fixture.

pytest loads this wherever Keahole is installed, so it imports nothing more of ours until a test asks for the fixture.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

import keahole

if TYPE_CHECKING:
    from keahole.testing.emulator import Emulator


@pytest.fixture
def keahole_emulator() -> Iterator[Callable[..., "Emulator"]]:
    """Start emulated sites, with the arguments of `keahole.Emulator`. Each is closed when the test ends."""
    with ExitStack() as stack:

        def start(*arguments: Any, **keys: Any) -> "Emulator":
            return stack.enter_context(keahole.Emulator(*arguments, **keys))

        yield start
