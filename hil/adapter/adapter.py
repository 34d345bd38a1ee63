"""The site's devices as the controller knows them: a Measurement out, a Command in."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from itertools import groupby
from operator import lt
from typing import Any, Self

from controller.estimation.signals.basis import dead_band_kw
from hil.adapter.crosschecks import CrossChecks
from hil.adapter.fine_soc import FineSoc
from hil.adapter.minimum_load import keep_minimum_load
from hil.adapter.pool import Pool
from hil.config import Devices
from hil.drivers.building import DeviceFacts, build_drivers, device_facts
from hil.drivers.engine import REAL_POWER
from hil.drivers.readings import POWER_FIELDS, channel_of, power_channels
from hil.drivers.sun import Coordinates
from hil.drivers.timing import Timing
from hil.drivers.worker import Worker
from hil.maps.checks import NO_SETPOINT
from microgrid.errors import InputError
from microgrid.signals import Channel, Command, Measurement, total_kw
from microgrid.site import Site

_READ_SHARE, _WRITE_SHARE = 0.5, 0.25
_FAIL_SAFE_TIMEOUTS = 4
_RUNNING_SHARE = 0.05
_FORMING = ("battery", "genset", "starter")
_LOAD: Channel = ("load_kw", None)
_FUEL: Channel = ("fuel_litres", None)
_NO_BATTERY: dict[Channel, Any] = {("battery_kw", None): 0.0, ("battery_available", None): False}
_AVAILABLE = {"battery_kw": "battery_available", "gensets_kw": "gensets_available"}


class Adapter:
    """Read a site's devices into a Measurement, and write a Command to them.

    Call `read` and then `write` once a cycle, from one thread. Neither outlasts its share of the cycle.

    `cycle_s` is on the wall clock, and `speed` is site seconds in a wall second. In `lock_step` there is
    no wall clock to keep up with, so every device is waited for. The site's `position` tells night from day.
    """

    def __init__(
        self,
        site: Site,
        devices: Devices,
        *,
        armed: bool,
        cycle_s: float,
        speed: float = 1,
        lock_step: bool = False,
        position: Coordinates | None = None,
    ) -> None:
        self._site, self._devices, self._armed = site, devices, armed
        self._cycle_s, self._lock_step = cycle_s, lock_step
        self._timing = Timing.of(devices, cycle_s * speed)
        self._drivers = build_drivers(site, devices, self._timing, armed=armed, position=position)
        self._powers = power_channels(site)
        by_unit = groupby(self._drivers, lambda one: (one.assignment.table, one.role == "shedding"))
        self._pools = pools = [Pool(list(drivers), site, self._timing) for _, drivers in by_unit]
        self._grid_meter = next((pool for pool in pools if pool.assignment.role == "grid_meter"), None)
        self._unit_pools = [pool for pool in pools if pool is not self._grid_meter]
        self._metered = {
            pool.channel: pool for pool in self._unit_pools if pool.assignment.role in POWER_FIELDS
        }
        self._workers = [Worker(driver) for driver in self._drivers]
        self._checks = CrossChecks(site, self._timing)
        self._fine_soc = FineSoc(site.battery.model)
        self._lacking: dict[str, str] = {}
        self._last: Measurement | None = None
        self._corrected: Mapping[Channel, Any] = {}
        self._loads_shed: Sequence[float] = (0.0,) * len(site.loads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.close()
        for driver in self._drivers:
            driver.close()

    @property
    def alarms(self) -> Mapping[str, str]:
        """The active alarms by name."""
        alarms = self._checks.alarms | self._lacking
        for worker in self._workers:
            alarms |= worker.alarms
        return alarms

    @property
    def facts(self) -> DeviceFacts:
        """What the controller must be told of these devices."""
        return device_facts(self._site, self._drivers)

    def read(self, time_s: float) -> Measurement:
        """Poll every device. One that has not answered in time gives its last values, with their age."""
        # The first cycle has connections to make and models to find, and nothing to hand on if it is cut short.
        first_s = 2 * self._devices.timeout_seconds if self._last is None else 0
        self._wait({w: w.poll(time_s) for w in self._workers}, max(first_s, _READ_SHARE * self._cycle_s))
        if self._last is None:
            self._refuse_a_misfit()
        now = self._gather(time_s)
        grid_kw, grid_age_s = self._read_grid(now)
        bits = {channel: value for channel, value in self._corrected.items() if channel not in self._powers}
        self._checks.check(now.fresh(self._timing.settle_s).with_values(bits), grid_kw, self._corrected)
        if self._checks.wrong_sign:
            now = self._gather(time_s)
        now = self._infer(now, grid_kw, grid_age_s)
        batteries = [one for one in self._drivers if one.role == "battery" and one.online]
        step_pct = max((one.registers.step(one.section.soc_pct) for one in batteries), default=0)
        self._last = self._fine_soc.refine(now, step_pct / 100)
        return self._last

    def heed(self, believed: Measurement) -> None:
        """Take what the controller has made of the last reading, so that no wrong signal is acted on here either."""
        if read := self._last:
            gensets: list[Channel] = [("gensets_running", index) for index in range(len(self._site.gensets))]
            self._corrected = {
                channel: value
                for channel in (*self._powers, *gensets, ("grid_present", None))
                if (value := believed.value(channel)) != (raw := read.value(channel))
                and (raw is not None or value is True)
            }

    def write(self, command: Command) -> None:
        """Send a command, if armed."""
        limits_kw = (limit_kw or 0 for limit_kw in command.renewables_limit_kw)
        powers = (*command.gensets_kw, command.battery_kw, *limits_kw, *command.loads_shed)
        if not all(map(math.isfinite, powers)):
            raise ValueError(f"a command must be finite: {command}")
        self._note_lacking(command)
        if not self._armed or self._last is None:
            return
        now = self._last.fresh(self._timing.settle_s).with_values(self._corrected)
        command = self._with_minimum_load(self._with_load_to_prove(command, self._last), now)
        now = self._last.with_values(self._corrected)._replace(grid_present=now.grid_present)
        orders = {one: order for pool in self._pools for one, order in pool.orders(command, now).items()}
        orders = self._checks.commanded(orders)
        self._wait({w: w.command(orders[w.driver]) for w in self._workers}, _WRITE_SHARE * self._cycle_s)

    def fail_safe(self) -> None:
        """Start the gensets, unless the grid is known to be there, and hand each device back as it was found."""
        if not self._armed:
            return
        self._checks.let_go()
        on_grid = self._last is not None and self._last.fresh(self._timing.settle_s).grid_present
        on_grid = on_grid and self._corrected.get(("grid_present", None), True)
        # A limit is lifted only once the battery is free to curtail by itself.
        for forming in (True, False):
            workers = [w for w in self._workers if (w.driver.role in _FORMING) == forming]
            jobs = [w.fail_safe(start_genset=not on_grid) for w in workers if w.driver.needs_fail_safe]
            wait(jobs, _FAIL_SAFE_TIMEOUTS * self._devices.timeout_seconds)

    def _refuse_a_misfit(self) -> None:
        """Refuse a SunSpec battery that has no setpoint, which shows only at its first reading."""
        for driver in self._drivers:
            if driver.role == "battery" and "read_only" in driver.alarms:
                self._armed = False  # nothing has been written, so there is nothing to leave safe
                raise InputError(f"devices.{driver.assignment.label}: the device {NO_SETPOINT}.")

    def _with_load_to_prove(self, command: Command, now: Measurement) -> Command:
        """Leave some load to a genset that shows no breaker, since only power can show that it is on the bus.

        Until it is, the battery forms the grid and takes no notice. Beside another it gets its share anyway.
        """
        for driver in self._drivers:
            if (
                driver.engine.unproven
                and driver.online
                and command.gensets_run[unit := driver.assignment.unit or 0]
            ):
                genset, gensets_kw = self._site.gensets[unit], list(command.gensets_kw)
                gensets_kw[unit] = max(gensets_kw[unit], genset.min_kw, 2 * REAL_POWER * genset.rated_kw)
                alone = not any(on for other, on in enumerate(now.gensets_running) if other != unit)
                battery_kw = command.battery_kw - alone * (sum(gensets_kw) - command.genset_kw)
                command = command._replace(gensets_kw=tuple(gensets_kw), battery_kw=battery_kw)
        return command

    def _with_minimum_load(self, command: Command, now: Measurement) -> Command:
        """Keep the gensets loaded, counting only on those limits that the renewables' devices will apply."""
        restoring = any(map(lt, command.loads_shed, self._loads_shed))  # the meters do not show that load yet
        self._loads_shed = command.loads_shed
        renewables_kw = list(now.renewables_kw)
        for index, (now_kw, limit_kw) in enumerate(
            zip(now.renewables_kw, command.renewables_limit_kw, strict=True)
        ):
            if now_kw is not None and (pool := self._metered.get(("renewables_kw", index))):
                renewables_kw[index] = pool.renewable_kw(limit_kw, now_kw, self._checks.astray)
        given = command
        if not restoring:
            given = keep_minimum_load(self._site, command, now, total_kw(renewables_kw), self._timing.tick_s)
        self._checks.note_held_back(command, given)
        return given

    def _read_grid(self, now: Measurement) -> tuple[float | None, float]:
        """The power from the grid, if that is known, and its age."""
        if self._grid_meter is None:
            return None if now.grid_present else 0.0, 0.0
        if now.grid_present is False:
            return 0.0, 0.0
        fields, age_s = self._grid_meter.read(now.time_s)
        return fields.get("grid_kw"), age_s

    def _wait(self, jobs: dict[Worker, Future[None]], budget_s: float) -> None:
        awaited = [job for worker, job in jobs.items() if self._lock_step or not worker.driver.silent]
        wait(awaited, None if self._lock_step else budget_s)
        for worker in jobs:
            worker.raise_errors()

    def _gather(self, time_s: float) -> Measurement:
        values: dict[Channel, Any] = {} if self._site.has_battery else dict(_NO_BATTERY)
        ages_s: dict[Channel, float] = {}
        for pool in self._unit_pools:
            fields, age_s = pool.read(time_s, self._checks.wrong_sign)
            read = {channel_of(pool.assignment, name): value for name, value in fields.items()}
            # Each genset may show the one tank. The freshest reading counts.
            if read.get(_FUEL) is None or (_FUEL in values and age_s >= ages_s.get(_FUEL, 0)):
                read.pop(_FUEL, None)
            else:
                ages_s.pop(_FUEL, None)
            values |= read
            if age_s > 0:
                ages_s |= {channel: age_s for channel, value in read.items() if value is not None}
        for index, renewable in enumerate(self._site.renewables):
            if not renewable.rated_kw and ("renewables_kw", index) not in self._metered:
                values["renewables_kw", index] = 0.0
        now = Measurement.blank(self._site, time_s).with_values(values)
        if _LOAD not in self._metered and (load_kw := total_kw(now.loads_kw)) is not None:
            now = now._replace(load_kw=load_kw)
            if feeders_s := [age_s for (field, _), age_s in ages_s.items() if field == "loads_kw"]:
                ages_s[_LOAD] = max(feeders_s)
        return now._replace(age_s=ages_s or None)

    def _infer(self, now: Measurement, grid_kw: float | None, grid_age_s: float) -> Measurement:
        """Mark units with no device as unavailable, and work out a missing power where that can be done.

        Where the grid's power is known, one power follows from the rest: that of a unit with no device, or of a pool
        in which one is silent. Failing that, an inverter is taken to do as its neighbours do.
        """
        absent = [channel for channel in self._powers if channel not in self._metered]
        now = now.with_values(
            {(_AVAILABLE[field], unit): False for field, unit in absent if field in _AVAILABLE}
        )
        partial = {channel: pool for channel, pool in self._metered.items() if pool.is_partial}
        unknown = [channel for channel in self._powers if now.value(channel) is None]
        if len(unknown) > 1 or grid_kw is None:
            guessed = {
                channel: pool.scaled_up_kw
                for channel, pool in partial.items()
                if pool.assignment.role == "pv"
            }
            now, unknown = (
                now.with_values(guessed),
                [channel for channel in unknown if channel not in guessed],
            )
        if len(unknown) != 1 or unknown[0] not in (*absent, *partial) or grid_kw is None:
            return now
        field, unit = channel = unknown[0]
        sources_kw = grid_kw + sum(now.value(other) or 0 for other in self._powers if other != _LOAD)
        surplus_kw = sources_kw - (now.load_kw or 0)
        power_kw = round(surplus_kw if channel == _LOAD else -surplus_kw, 6)
        inferred: dict[Channel, Any] = {channel: power_kw}
        if field != "battery_kw":  # one that is clearly negative shows that another meter is wrong
            inferred[channel] = max(power_kw, 0.0) if power_kw > -dead_band_kw(self._site) else None
        if field == "gensets_kw":
            inferred["gensets_running", unit] = (
                power_kw > _RUNNING_SHARE * self._site.gensets[unit or 0].rated_kw
            )
        if age_s := max(grid_age_s, *((now.age_s or {}).get(other, 0) for other in self._powers)):
            now = now._replace(age_s={**(now.age_s or {}), **dict.fromkeys(inferred, age_s)})
        return now.with_values(inferred)

    def _note_lacking(self, command: Command) -> None:
        site = self._site
        configured = {(driver.role, driver.assignment.unit) for driver in self._drivers}
        configured |= {(driver.role, load) for driver in self._drivers for load in driver.sheds}
        limits = zip(site.renewables, command.renewables_limit_kw, strict=True)
        needs: dict[str, tuple[str, dict[int | None, Any]]] = {
            "battery": ("set the battery's power", {None: command.battery_kw}),
            "genset": ("run the genset", dict(enumerate(command.gensets_run))),
            "pv": (
                "limit the PV",
                {n: kw is not None and unit.rated_kw for n, (unit, kw) in enumerate(limits)},
            ),
            "shedding": ("shed load", dict(enumerate(command.loads_shed))),
        }
        self._lacking = {
            f"{role}_not_configured": f"the controller would {action}, and the site file has no [devices.{role}]"
            for role, (action, wanted) in needs.items()
            if any(needed and (role, unit) not in configured for unit, needed in wanted.items())
        }
