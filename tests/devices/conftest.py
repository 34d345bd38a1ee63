from contextlib import ExitStack

import pytest

from tests.devices.rig import Rig


@pytest.fixture
def rig():
    """Makes rigs, and takes them down afterwards."""
    with ExitStack() as stack:
        yield lambda *faults, **keys: stack.enter_context(Rig(*faults, **keys))
