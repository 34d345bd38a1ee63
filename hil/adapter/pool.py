"""The devices that serve one unit in one role: their readings as one, and an order for each."""

from collections.abc import Collection, Sequence

from hil.adapter.minimum_load import min_input_kw
from hil.adapter.sharing import Inverter, PooledBattery, share_limit, share_power
from hil.drivers.control import Order
from hil.drivers.driver import Driver
from hil.drivers.poller import DeviceReading
from hil.drivers.readings import POWER_FIELDS, Fields, channel_of
from hil.drivers.timing import Timing
from microgrid.signals import Command, Measurement, any_of, total_kw
from microgrid.site import Site
from microgrid.step import clip


class Pool:
    """Combine the readings of one unit's devices, and share its command among them.

    Most pools have one device. Of several, one that is silent costs only its own share.

    A genset's starter is in its pool, but is no `member`: it has a say only in whether the genset is available.
    """

    def __init__(self, drivers: Sequence[Driver], site: Site, timing: Timing) -> None:
        self.drivers, self._site, self._timing = drivers, site, timing
        self.members = [driver for driver in drivers if driver.role != "starter"]
        self.assignment = self.members[0].assignment
        self._power = POWER_FIELDS.get(self.assignment.role, "")
        self.channel = channel_of(self.assignment, self._power)
        """Where its power belongs in a measurement."""
        self._heard: dict[Driver, Fields] = {}
        self._asked_kw: dict[Driver, float | None] = {}

    def read(self, time_s: float, barred: Collection[Driver] = ()) -> tuple[Fields, float]:
        """The unit's fields and their age. Batteries that are `barred` count as unavailable."""
        held = {one: reading for one in self.members if (reading := self._held(one, time_s))}
        heard = {one: reading for one, reading in held.items() if self._is_heard(one, time_s)} or held
        self._heard = {
            one: reading.fields | ({"battery_available": False} if one in barred else {})
            for one, reading in heard.items()
        }
        if not heard:
            return {}, 0.0
        fields = self._combined() if len(self.members) > 1 else self._heard[self.members[0]]
        for starter in self.drivers[len(self.members) :]:
            reading = self._held(starter, time_s)
            if not (reading and self._is_heard(starter, time_s) and reading.fields["genset_available"]):
                fields = fields | {"genset_available": False}
        return fields, max(time_s - one.time_s for one in heard.values())

    @property
    def known_kw(self) -> dict[Driver, float]:
        """The power of each member that gave one."""
        return {one: kw for one, fields in self._heard.items() if (kw := fields.get(self._power)) is not None}

    @property
    def is_partial(self) -> bool:
        """Whether some members gave their power, and some did not."""
        return 0 < len(self.known_kw) < len(self.members)

    @property
    def scaled_up_kw(self) -> float:
        """The unit's power, if the members that gave none are as far loaded as the rest."""
        known_kw = self.known_kw
        heard_share = sum(one.assignment.rated_kw for one in known_kw) / sum(
            one.assignment.rated_kw for one in self.members
        )
        return round(sum(known_kw.values()) / heard_share, 6)

    def renewable_kw(self, limit_kw: float | None, now_kw: float, astray: Collection[Driver]) -> float:
        """What a renewable that gives `now_kw` will give under a limit, which only some inverters may apply."""
        if limit_kw is None:
            return now_kw
        cut_kw = sum(
            max(kw - one.control.min_limit_kw, 0.0)
            for one, kw in self.known_kw.items()
            if one.obeys and one not in astray
        )
        return clip(limit_kw, now_kw - cut_kw, now_kw)

    def orders(self, command: Command, now: Measurement) -> dict[Driver, Order]:
        """Each device's part of a command. What those out of our hands give is taken off it first."""
        role, unit = self.assignment.role, self.assignment.unit or 0
        if role == "genset":
            order = Order(kw=command.gensets_kw[unit], run=command.gensets_run[unit])
            return dict.fromkeys(self.drivers, order)
        if role not in ("battery", "pv"):
            return dict.fromkeys(self.drivers, Order(loads_shed=command.loads_shed))
        asked_kw = command.battery_kw if role == "battery" else command.renewables_limit_kw[unit]
        if len(self.members) == 1 or asked_kw is None:
            self._asked_kw = dict.fromkeys(self.members, asked_kw)
        else:
            self._asked_kw = self._share(asked_kw, now.value(self.channel))
        input_kw = min_input_kw(self._site, command, now) if role == "battery" else None
        rated_kw = sum(one.assignment.rated_kw for one in self.members)
        return {
            one: Order(kw=kw, min_input_kw=input_kw and input_kw * one.assignment.rated_kw / rated_kw)
            for one, kw in self._asked_kw.items()
        }

    def _held(self, driver: Driver, time_s: float) -> DeviceReading | None:
        reading = driver.reading
        return reading if reading and time_s - reading.time_s <= self._timing.hold_s else None

    def _is_heard(self, driver: Driver, time_s: float) -> bool:
        """Whether a device's reading is current. One that is a cycle late still counts, with its age."""
        late = driver.reading is None or time_s - driver.reading.time_s > self._timing.settle_s
        return (driver.online or driver.asleep) and not late

    def _combined(self) -> Fields:
        known_kw = self.known_kw
        power_kw = round(sum(known_kw.values()), 6) if len(known_kw) == len(self.members) else None
        if self.assignment.role != "battery":
            return {self._power: power_kw}
        usable = {one: store for one in self._heard if (store := self._store(one))}
        socs = {one: soc for one in usable or self._heard if (soc := self._heard[one]["soc"]) is not None}
        capacity_kwh = sum(one.assignment.capacity_kwh for one in socs)
        stored_kwh = sum(one.assignment.capacity_kwh * soc for one, soc in socs.items())
        available = [fields["battery_available"] for fields in self._heard.values()]
        return {
            self._power: power_kw,
            "soc": round(stored_kwh / capacity_kwh, 8) if socs else None,
            "battery_available": any_of([None if flag is None else bool(flag) for flag in available]),
            "charge_limit_kw": total_kw([store.charge_limit_kw for store in usable.values()] or [None]),
            "discharge_limit_kw": total_kw([store.discharge_limit_kw for store in usable.values()] or [None]),
        }

    def _store(self, driver: Driver) -> PooledBattery | None:
        """A battery as the sharing takes it, if it can be counted on."""
        fields, rated_kw = self._heard[driver], driver.assignment.rated_kw
        if (soc := fields["soc"]) is None or not fields["battery_available"]:
            return None
        charge_kw, discharge_kw = (
            rated_kw if (kw := fields[name]) is None else min(kw, rated_kw)
            for name in ("charge_limit_kw", "discharge_limit_kw")
        )
        return PooledBattery(
            driver.assignment.capacity_kwh, soc, charge_limit_kw=charge_kw, discharge_limit_kw=discharge_kw
        )

    def _share(self, asked_kw: float, unit_kw: float | None) -> dict[Driver, float | None]:
        known_kw, battery = self.known_kw, self._site.battery
        is_battery = self.assignment.role == "battery"
        stores = {one: store for one in known_kw if is_battery and (store := self._store(one))}
        in_hand = [
            one
            for one in (stores if is_battery else known_kw)
            if one.takes_setpoint and not one.asleep and "no_reversion" not in one.alarms
        ]
        others_kw = (sum(known_kw.values()) if unit_kw is None else unit_kw) - sum(
            known_kw[one] for one in in_hand
        )
        if len(in_hand) == len(self.members):
            others_kw = 0.0
        if is_battery:
            parts_kw = share_power(
                asked_kw - others_kw, [stores[one] for one in in_hand], battery.soc_min, battery.soc_max
            )
            return {**dict.fromkeys(self.members, 0.0), **dict(zip(in_hand, parts_kw, strict=True))}
        # One that is out of our hands gets its part by rating, in case it can still hear us.
        rated_kw = sum(one.assignment.rated_kw for one in self.members)
        limits_kw: dict[Driver, float | None] = {
            one: asked_kw * one.assignment.rated_kw / rated_kw for one in self.members
        }
        if in_hand:
            inverters = [
                Inverter(one.assignment.rated_kw, known_kw[one], self._asked_kw.get(one)) for one in in_hand
            ]
            limits_kw.update(
                zip(in_hand, share_limit(max(asked_kw - max(others_kw, 0), 0), inverters), strict=True)
            )
        return limits_kw
