"""What no one device can tell: whether the powers add up, and whether each does as it is told."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Mapping, Sequence

from controller.estimation.signals.basis import imbalance_kw
from hil.adapter.meter_place import MISPLACED, MeterPlace
from hil.adapter.sign_trial import SignTrial
from hil.drivers.control import Order
from hil.drivers.driver import Driver
from hil.drivers.readings import POWER_FIELDS, Fields, channel_of
from hil.drivers.timing import Timing
from microgrid.signals import Channel, Command, Measurement
from microgrid.site import Site

_FOLLOWING_ERROR = 0.05
_MIRRORED_STEPS = 3


class CrossChecks:
    """Raise alarms for powers that do not balance, and for devices that do not follow their orders.

    Devices are not read at one instant, and take time to ramp, so only what lasts is an alarm.
    """

    def __init__(self, site: Site, timing: Timing) -> None:
        self._site, self._timing, self._cycles = site, timing, timing.settle_cycles
        self._asked_kw: dict[Driver, deque[float | None]] = defaultdict(lambda: deque(maxlen=self._cycles))
        self._trials: dict[Driver, SignTrial] = defaultdict(lambda: SignTrial(self._cycles))
        self._meter_place = MeterPlace(site)
        self._streaks: Counter[str] = Counter()
        self.alarms: dict[str, str] = {}

    @property
    def wrong_sign(self) -> list[Driver]:
        """The batteries whose power flows against their setpoint. They stay so until someone has looked."""
        return [driver for driver, trial in self._trials.items() if trial.proven]

    @property
    def astray(self) -> list[Driver]:
        """The devices that do not do as they are told."""
        return [one for one in self._asked_kw if f"{one.assignment.label}_not_following" in self.alarms]

    def commanded(self, orders: Mapping[Driver, Order]) -> dict[Driver, Order]:
        """Note the orders that are about to go out, and return them with each doubtful battery at zero."""
        zeroed = {}
        for driver, order in orders.items():
            if driver in self._trials and self._trials[driver].holds_zero(order.kw or 0.0):
                order = zeroed[driver] = order._replace(kw=0.0)
            self._asked_kw[driver].append(order.kw)
        return {**orders, **zeroed}

    def let_go(self) -> None:
        """Note that the devices are on their own."""
        for asked_kw in self._asked_kw.values():
            asked_kw.clear()

    def note_held_back(self, asked: Command, given: Command) -> None:
        """Note what the gensets' minimum load has made of the controller's command."""
        text = (
            f"the battery is given {given.battery_kw:.0f} kW in place of {asked.battery_kw:.0f}, or a genset would be "
            "under its minimum load. See that the renewables can be limited"
        )
        self._persist("genset_minimum_load", text if given != asked else None)

    def check(self, now: Measurement, grid_kw: float | None, wrong: Collection[Channel] = ()) -> None:
        """Judge one cycle's fresh readings. No device is blamed on the word of a meter that is `wrong`."""
        self._check_balance(now, grid_kw)
        for driver in self._asked_kw:
            is_seen = channel_of(driver.assignment, POWER_FIELDS.get(driver.role, "")) not in wrong
            self._persist(
                f"{driver.assignment.label}_not_following", self._judge(driver, now) if is_seen else None
            )
        if proven := self.wrong_sign:
            self.alarms["battery_wrong_sign"] = (
                "; ".join(f"{one.assignment.label} was {self._trials[one].evidence}" for one in proven)
                + ", and is now held at zero. Check invert_power with keahole probe, then invert_setpoint, and restart"
            )

    def _persist(self, name: str, problem: str | None) -> None:
        self._streaks[name] = self._streaks[name] + 1 if problem else 0
        if problem and self._streaks[name] >= self._cycles:
            self.alarms[name] = problem
        else:
            self.alarms.pop(name, None)

    def _check_balance(self, now: Measurement, grid_kw: float | None) -> None:
        error_kw = 0.0
        sources_kw = [
            power_kw for power_kw in (now.renewable_kw, now.battery_kw, now.genset_kw) if power_kw is not None
        ]
        if now.load_kw is not None and len(sources_kw) == 3:
            if now.grid_present:
                self._meter_place.update(now.load_kw, sum(sources_kw))
            else:
                error_kw = imbalance_kw(self._site, now.load_kw, *sources_kw, grid_kw or 0.0)
        if self._meter_place.mirrored >= _MIRRORED_STEPS:
            self.alarms["meter_misplaced"] = MISPLACED
        else:
            self.alarms.pop("meter_misplaced", None)
        text = f"the sources differ from the load by {error_kw:+.0f} kW. Run keahole probe"
        self._persist("power_balance", text if error_kw else None)

    def _judge(self, driver: Driver, now: Measurement) -> str | None:
        reading, asked_kw = driver.reading, [kw for kw in self._asked_kw[driver] if kw is not None]
        if not (driver.follows and reading and now.time_s - reading.time_s <= self._timing.settle_s):
            return None
        power_kw = reading.fields.get(POWER_FIELDS.get(driver.role, ""))
        if power_kw is None or not asked_kw or len(asked_kw) < len(self._asked_kw[driver]):
            return None
        margin_kw = _FOLLOWING_ERROR * driver.assignment.rated_kw
        if driver.role == "battery":
            if not reading.fields["battery_available"] or self._battery_forms(now):
                self._trials[driver].adjourn()
                return None
            self._trials[driver].update(asked_kw, power_kw, margin_kw, on_grid=self._exchanges(now))
            astray = self._battery_astray(now, reading.fields, driver.assignment.rated_kw, asked_kw, power_kw)
        elif driver.role == "genset":
            astray = self._genset_astray(now, reading.fields, margin_kw, asked_kw, power_kw)
        else:
            astray = power_kw > max(asked_kw) + margin_kw
        verb = "limited to" if driver.role == "pv" else "told"
        return f"{verb} {asked_kw[-1]:.0f} kW, it gives {power_kw:.0f} kW" if astray else None

    def _exchanges(self, now: Measurement) -> bool:
        """Whether the grid is there by more than its bit. If the site's own powers add up, the bit may be stuck."""
        powers_kw = now.load_kw, now.renewable_kw, now.genset_kw, now.battery_kw
        known_kw = [kw for kw in powers_kw if kw is not None]
        return bool(
            now.grid_present and (len(known_kw) < len(powers_kw) or imbalance_kw(self._site, *known_kw))
        )

    def _battery_forms(self, now: Measurement) -> bool:
        always = self._site.battery.forms_grid == "always" and now.battery_available is not False
        return not self._exchanges(now) and (always or not now.genset_running)

    def _battery_astray(
        self, now: Measurement, fields: Fields, rated_kw: float, asked_kw: Sequence[float], power_kw: float
    ) -> bool:
        margin_kw, soc = _FOLLOWING_ERROR * rated_kw, fields["soc"] or 0
        # Near full or empty a battery may do less than it is asked, and not all of them say so.
        charge_kw, discharge_kw = (
            kw if (kw := fields[name]) is not None else 0 if at_the_end else rated_kw
            for name, at_the_end in (("charge_limit_kw", soc >= 0.95), ("discharge_limit_kw", soc <= 0.05))
        )
        under = power_kw < min(*asked_kw, discharge_kw) - margin_kw
        over = power_kw > max(*asked_kw, -charge_kw) + margin_kw
        if now.grid_present:
            return under or over
        # It rightly takes up what the gensets cannot.
        top_kw = sum(
            one.rated_kw for one, on in zip(self._site.gensets, now.gensets_running, strict=True) if on
        )
        return now.genset_kw is not None and (
            (under and now.genset_kw > _FOLLOWING_ERROR * top_kw)
            or (over and now.genset_kw < (1 - _FOLLOWING_ERROR) * top_kw)
        )

    def _genset_astray(
        self, now: Measurement, fields: Fields, margin_kw: float, asked_kw: Sequence[float], power_kw: float
    ) -> bool:
        in_hand = fields["genset_running"] and fields["genset_available"]
        if not (in_hand and (now.grid_present or self._battery_forms(now))) or now.battery_kw is None:
            return False
        rated_kw = self._site.battery.rated_kw
        low_kw = -self._site.battery.model.charge_kw if now.charge_limit_kw is None else -now.charge_limit_kw
        high_kw = rated_kw if now.discharge_limit_kw is None else now.discharge_limit_kw
        # It rightly takes up what the battery cannot.
        under = power_kw < min(asked_kw) - margin_kw and now.battery_kw > low_kw + margin_kw
        return under or (power_kw > max(asked_kw) + margin_kw and now.battery_kw < high_kw - margin_kw)
