"""The scenario file as pydantic models. docs/scenarios.md describes each key."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from controller.settings import ControllerSettings
from hil.config import Devices
from hil.emulator.config import Fault, Quirk
from hil.operate.config import Operate
from microgrid.columns import run_names
from microgrid.errors import KeyMistakeError, suggest
from microgrid.fleet import MAX_GENSETS
from microgrid.site import Group, Site
from microgrid.table import Table, added
from microgrid.units import NO_BATTERY, Battery, Genset, GensetTable, Renewable, Tank
from scenarios.events import AnyEvent
from scenarios.expect import Expectation
from scenarios.loads import LoadTable, ShortLoadTable
from scenarios.network import Network
from scenarios.profiles import ForecastColumns
from scenarios.renewables import AnyRenewable
from scenarios.renewables.base import RenewableTable
from scenarios.renewables.pv import PvTable
from scenarios.span import Time
from simulators.outside.config import Role, SimulatorTable, assign_roles

FORMAT_VERSION = 1
MAX_UNITS = 100

FORMS: dict[Group, tuple[str, str]] = {
    "genset": ("genset", "gensets"),
    "renewable": ("pv", "renewables"),
    "load": ("load", "loads"),
}
"""For each group of units: the table that is short for one unit, and the table that holds named ones."""

MISSING = "missing. Set it: `keahole init --site` writes a template with all that a site needs."


class ControllerTable(ControllerSettings):
    """`[controller]`: the controller's own settings, and how its forecast file is read for it."""

    forecast_columns: ForecastColumns | None = None


class Grid(Table):
    """`[grid]`: whether the utility is there at the start, and how much may pass each way."""

    present: bool = False
    import_limit_kw: float | None = added(None, gt=0)
    export_limit_kw: float | None = added(None, ge=0)


class ProtectionTable(Table):
    """`[protection]`: what acts faster than the controller."""

    fast_shedding: bool = True


class Place(Table):
    """`[place]`: where the site is, in degrees north and east."""

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class TankTable(Table):
    """`[tank]`. What it leaves out comes from `genset.tank_litres`."""

    litres: float | None = Field(None, ge=0)
    capacity_litres: float | None = Field(None, ge=0)
    reserve_litres: float = Field(0, ge=0)
    gauge_steps: int | None = Field(None, ge=0)

    def as_unit(self, genset_litres: float | None) -> Tank:
        """Make the tank. With no level it is full, and with no size it holds at least its level."""
        levels = [
            litres for litres in (self.litres, genset_litres, self.capacity_litres) if litres is not None
        ]
        if not levels:
            return Tank(reserve_litres=self.reserve_litres)
        capacity_litres = max(levels) if self.capacity_litres is None else self.capacity_litres
        litres = min(levels[0], capacity_litres)
        return Tank(
            litres=litres,
            capacity_litres=capacity_litres,
            reserve_litres=self.reserve_litres,
            gauge_steps=self.gauge_steps,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.capacity_litres is not None and (self.litres or 0) > self.capacity_litres:
            raise ValueError(
                f"litres ({self.litres:g}) is more than capacity_litres ({self.capacity_litres:g}): lower litres or "
                "raise capacity_litres"
            )
        return self


class PlantTable(Table):
    """`[plant]`: the truth, where it differs from what the controller believes."""

    battery: Battery | None = None
    genset: GensetTable | None = None
    gensets: dict[str, GensetTable] = added({})
    tank: TankTable | None = None


class Scenario(Table):
    """A whole scenario or site file, with all that it extends merged in."""

    format_version: Literal[1] = 1
    name: str
    time: Time
    load: ShortLoadTable | None = None
    loads: dict[str, LoadTable] = added({}, max_length=MAX_UNITS)
    pv: PvTable | None = None
    renewables: dict[str, AnyRenewable] = added({}, max_length=MAX_UNITS)
    battery: Battery | None = None
    genset: GensetTable | None = None
    gensets: dict[str, GensetTable] = added({}, max_length=MAX_GENSETS)
    tank: TankTable | None = None
    controller: ControllerTable = ControllerTable()
    grid: Grid = Grid()
    protection: ProtectionTable | None = None
    place: Place | None = None
    network: Network = Network()
    plant: PlantTable = PlantTable()
    simulators: dict[str, SimulatorTable] = added({})
    event: tuple[AnyEvent, ...] = ()
    expect: tuple[Expectation, ...] = added(())
    devices: Devices = Devices()
    fault: tuple[Fault, ...] = ()
    quirk: tuple[Quirk, ...] = added(())
    operate: Operate = Operate()

    @cached_property
    def load_tables(self) -> Mapping[str, LoadTable]:
        """By name, whichever form was written."""
        return self.load.in_full() if self.load else self.loads

    @cached_property
    def renewable_tables(self) -> Mapping[str, RenewableTable]:
        """By name, whichever form was written."""
        return {"pv": self.pv} if self.pv else self.renewables

    @property
    def position(self) -> Place | None:
        """`[place]`, or else where a modelled sky is."""
        skies = [
            table.sky for table in self.renewable_tables.values() if isinstance(table, PvTable) and table.sky
        ]
        return self.place or next(
            (Place(latitude=sky.latitude, longitude=sky.longitude) for sky in skies), None
        )

    @property
    def simulator_roles(self) -> dict[str, Role]:
        """What each outside simulator is for."""
        has_network = self.network.file is not None or self.network.model != "none"
        return assign_roles(self.simulators, self.site, run_names(self.site, has_network))

    def key_of(self, group: Group, name: str) -> str:
        """The table that the user wrote for a unit."""
        short, named = FORMS[group]
        return short if getattr(self, short) else f"{named}.{name}"

    @cached_property
    def site(self) -> Site:
        """The site as the controller believes it to be."""
        return self._site(PlantTable())

    @cached_property
    def plant_site(self) -> Site:
        """The site as it is."""
        return self._site(self.plant)

    def _site(self, plant: PlantTable) -> Site:
        believed = {"genset": self.genset} if self.genset else self.gensets
        gensets = {name: plant.genset or plant.gensets.get(name, table) for name, table in believed.items()}
        genset_litres = next(
            (one.tank_litres for one in gensets.values() if one.tank_litres is not None), None
        )
        tank = (plant.tank or self.tank or TankTable()).as_unit(genset_litres)
        battery = plant.battery or self.battery
        named = {group for group, (short, _) in FORMS.items() if getattr(self, short) is None}
        return Site(
            battery=battery if battery and battery.rated_kw else NO_BATTERY,
            gensets=tuple(
                Genset(name=name, **table.model_dump() | {"tank_litres": tank.litres})
                for name, table in gensets.items()
            ),
            renewables=tuple(
                Renewable(name=name, rated_kw=table.rated_kw, kind=table.kind, response=table.response)
                for name, table in self.renewable_tables.items()
            ),
            loads=tuple(table.as_unit(name) for name, table in self.load_tables.items()),
            tank=tank,
            fast_shedding=(self.protection or ProtectionTable()).fast_shedding,
            import_limit_kw=self.grid.import_limit_kw,
            export_limit_kw=self.grid.export_limit_kw,
            named=frozenset(named | {"load"} if self.load and self.load.pumps else named),
        )

    @model_validator(mode="before")
    @classmethod
    def _complete_the_plant(cls, data: Any) -> Any:
        """The plant's tables list only what differs."""
        if not isinstance(data, dict) or not isinstance(data.get("plant"), dict):
            return data

        def over(believed: Any, true: Any) -> Any:
            return {**believed, **true} if isinstance(true, dict) and isinstance(believed, dict) else true

        plant = {name: over(data.get(name), table) for name, table in data["plant"].items()}
        if plant.get("genset") and "genset" not in data:
            raise KeyMistakeError(
                ("plant", "genset"), "this site names its gensets: write [plant.gensets.NAME]"
            )
        if isinstance(true := data["plant"].get("gensets"), dict) and isinstance(
            data.get("gensets", {}), dict
        ):
            believed = data.get("gensets", {})
            for name in true.keys() - believed.keys():
                remedy = (
                    suggest(name, believed) if believed else "This site has [genset]: write [plant.genset]"
                )
                raise KeyMistakeError(("plant", "gensets", name), f"there is no such genset. {remedy}")
            plant["gensets"] = {name: over(believed[name], table) for name, table in true.items()}
        return {**data, "plant": plant}

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        for short, named in FORMS.values():
            if getattr(self, short) and getattr(self, named):
                raise KeyMistakeError((named,), f"give [{short}] or [{named}.NAME], not both")
            if not (getattr(self, short) or getattr(self, named)):
                raise KeyMistakeError((short,), MISSING)
            if any(not name.strip() for name in getattr(self, named)):
                raise KeyMistakeError((named,), "give each unit a name that is not blank")
        self._check_the_fleet()
        for number, event in enumerate(self.event):
            try:
                event.check(self.site)
            except KeyMistakeError as error:
                raise KeyMistakeError(("event", number, *error.place), str(error)) from None
        tank, settings = self.site.tank, self.controller
        if tank.reserve_litres and tank.reserve_litres >= (tank.capacity_litres or 0):
            raise KeyMistakeError(
                ("tank", "reserve_litres"), "set tank.capacity_litres, and a reserve under that"
            )
        for key, soc in (("start_soc", settings.start_soc), ("stop_soc", settings.stop_soc)):
            if soc is not None and not self.site.battery.soc_min <= soc <= self.site.battery.soc_max:
                raise KeyMistakeError(
                    ("controller", key), "set it between battery.soc_min and battery.soc_max"
                )
        self.devices.assign(self.site)
        _ = self.simulators and self.simulator_roles
        return self

    def _check_the_fleet(self) -> None:
        if self.plant_site.has_battery != self.site.has_battery:
            raise KeyMistakeError(
                ("plant", "battery"), "give the site a [battery] too; to take it away, trip it"
            )
        if len(self.gensets) < 2:
            return
        for key, remedy in (
            ("fuel_price", "give them all one price"),
            ("tank_litres", "set tank.litres instead"),
        ):
            given = {
                name: value
                for name, table in self.gensets.items()
                if (value := getattr(table, key)) is not None
            }
            if len(set(given.values())) > 1:
                raise KeyMistakeError(
                    ("gensets", list(given)[-1], key), f"the gensets share one tank: {remedy}"
                )
        if self.controller.method == "pso":
            raise KeyMistakeError(("controller", "method"), "pso plans one genset: choose milp-pso or dp")
