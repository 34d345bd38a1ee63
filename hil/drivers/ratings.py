"""A device's own ratings, held against the site file's."""

from contextlib import suppress
from typing import NamedTuple

from hil.config import RATING_ERROR, Assignment
from hil.maps.registers import Registers
from hil.maps.schema import Section
from hil.modbus.bus import RefusedError


class Rating(NamedTuple):
    """One rating in the site file and on the device.

    `theirs` is None where the device does not say, as some do with a rating of 0.
    """

    key: str
    ours: float
    theirs: float | None

    @property
    def too_high(self) -> bool:
        """Whether plans would count on more than there is."""
        return self.theirs is not None and self.ours > (1 + RATING_ERROR) * self.theirs

    @property
    def agrees(self) -> bool:
        return self.theirs is not None and abs(self.ours - self.theirs) <= RATING_ERROR * self.theirs

    def __str__(self) -> str:
        theirs = "; the device does not say" if self.theirs is None else f", {self.theirs:g} on the device"
        return f"{self.ours:g} in the site file{theirs}"


def read_ratings(assignment: Assignment, section: Section, registers: Registers) -> list[Rating]:
    """The ratings that this role has. The power's register has been read already."""
    if assignment.role not in ("battery", "pv", "genset"):
        return []
    ratings = [Rating("rated_kw", assignment.rated_kw, registers.number(section.rated_kw) or None)]
    if assignment.role == "battery":
        with suppress(RefusedError):
            registers.read([section.capacity_kwh] if section.capacity_kwh else [])
        ratings.append(
            Rating("capacity_kwh", assignment.capacity_kwh, registers.number(section.capacity_kwh) or None)
        )
    return ratings
