"""The `[[expect]]` tables: what a run must show. docs/testing.md describes each key."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from microgrid.table import Table, added, one_of
from scenarios.span import ticks_within

_BOUNDS = ("at_least", "at_most", "equals")
_WINDOW = ("after_minutes", "minutes")
_KEYS = {
    "summary": _BOUNDS,
    "column": (*_BOUNDS, "max_step", *_WINDOW),
    "alarm": ("raised", *_WINDOW),
}
"""The keys that go with each subject."""


class Expectation(Table):
    """Bounds on a figure of the summary or on a column, or an alarm that must or must not stand."""

    name: str | None = None
    summary: str | None = Field(None, min_length=1)
    column: str | None = Field(None, min_length=1)
    alarm: str | None = Field(None, min_length=1)
    at_least: float | None = None
    at_most: float | None = None
    equals: Annotated[
        bool | float | str | tuple[str, ...] | None,
        one_of("a number, true or false, a text, or a list of texts"),
    ] = None
    max_step: float | None = Field(None, ge=0)
    raised: bool | None = None
    after_minutes: float = added(0.0, ge=0)
    minutes: float | None = Field(None, gt=0)

    @property
    def title(self) -> str:
        """What it asks, after its name if it has one."""
        return f"{self.name} ({self._demand})" if self.name else self._demand

    @property
    def _demand(self) -> str:
        window = f" from minute {self.after_minutes:g}" if self.after_minutes or self.minutes else ""
        window += f" to {self.after_minutes + self.minutes:g}" if self.minutes else ""
        if self.alarm:
            return f"{'no ' if self.raised is False else ''}alarm {self.alarm}{window}"
        bounds = {
            "is at least": self.at_least,
            "is at most": self.at_most,
            "is": self.equals,
            "steps by at most": self.max_step,
        }
        asked = (f"{words} {shown(value)}" for words, value in bounds.items() if value is not None)
        return f"{self.summary or self.column} {' and '.join(asked)}{window}"

    def rows(self, tick_s: float) -> slice:
        """The rows of its window: those that an event with the same times covers."""
        return ticks_within(self.after_minutes, self.minutes, tick_s)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [
            key for key, value in self if key != "name" and value != type(self).model_fields[key].default
        ]
        subjects = [key for key in given if key in _KEYS]
        if len(subjects) != 1:
            raise ValueError("give each [[expect]] just one of summary, column and alarm")
        subject, keys = subjects[0], _KEYS[subjects[0]]
        if stray := [key for key in given if key not in (subject, *keys)]:
            raise ValueError(f"{stray[0]} does not go with {subject}, which takes {', '.join(keys)}")
        if subject != "alarm" and not set(given) - {subject, *_WINDOW}:
            raise ValueError(f"say what {getattr(self, subject)} must be: add at_least, at_most or equals")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError(f"at_least ({self.at_least:g}) is over at_most ({self.at_most:g}): change one")
        return self


def shown(value: object) -> str:
    """A bound or a figure, as a message has it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value)) or "empty"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
