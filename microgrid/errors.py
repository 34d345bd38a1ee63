"""The errors that are the user's to mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


class ControllerError(InputError):
    """A user's controller has raised an error, died, or given setpoints that cannot be used."""


class ControllerTimeoutError(ControllerError):
    """A user's controller has not answered in time."""


class KeyMistakeError(ValueError):
    """Raised while a table is checked, to blame a key beneath it. `place` is the path to that key."""

    def __init__(self, place: tuple[str | int, ...], text: str) -> None:
        super().__init__(text)
        self.place = place


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the known word nearest to a mistyped one, or list them all if none is near."""
    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
