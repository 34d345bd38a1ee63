"""A small site whose devices are on a mock."""

from contextlib import contextmanager

from hil.adapter import Adapter
from hil.config import Devices
from hil.probe import probe_site
from tests.hil.devices.mock import VE_BUS
from tests.hil.rig import make_site
from tests.one_of_each import Orders

GENSET = {"unit": 10, "driver": "gencomm"}
GX, ESS = ({"unit": VE_BUS, "driver": driver} for driver in ("victron-gx", "victron-gx-ess"))


def house(pv_kw=20, pumps=(), min_kw=6, **battery):
    """A battery of 20 kW and a genset of 30."""
    battery = {"capacity_kwh": 30, "rated_kw": 20} | battery
    return make_site(battery, {"rated_kw": 30, "min_kw": min_kw}, pumps=pumps, pv_kw=pv_kw)


def tables(mock, **roles):
    """The `[devices]` table for these roles, each a unit id or the keys of its table."""

    def table(keys):
        keys = {"unit": keys} if isinstance(keys, int) else keys
        starter = {"starter": table(keys["starter"])} if "starter" in keys else {}
        return {"host": "127.0.0.1", "port": mock.port, "request_gap_seconds": 0} | keys | starter

    return {role: table(keys) for role, keys in roles.items()} | {"timeout_seconds": 10, "frozen_seconds": 0}


class Running:
    """An adapter that is stepped by hand, a second at a time."""

    def __init__(self, adapter, site):
        self.adapter, self._site, self._time_s = adapter, site, 0

    def cycle(self, times=1, **orders):
        """The last measurement."""
        for _ in range(times):
            self._time_s += 1
            seen = self.adapter.read(self._time_s)
            self.adapter.write(Orders(**orders).on(self._site))
        return seen

    @property
    def alarms(self):
        """But for those of roles that a test has left out."""
        return {name: text for name, text in self.adapter.alarms.items() if "not_configured" not in name}


@contextmanager
def running(mock, site, armed=True, **roles):
    with Adapter(site, Devices(**tables(mock, **roles)), armed=armed, cycle_s=1, lock_step=True) as adapter:
        yield Running(adapter, site)


def findings(mock, site, level, **roles):
    """What a probe says at one level, as one text. It must write nothing."""
    before = len(mock.writes)
    found = probe_site(site, Devices(**tables(mock, **roles)))
    assert len(mock.writes) == before
    return "\n".join(f"{one.subject}: {one.text}" for one in found.findings if one.level == level)


def own_map(folder, text, version=3):
    path = folder / "own.toml"
    path.write_text(f'format_version = {version}\nname = "A user\'s own"\n{text}')
    return path
