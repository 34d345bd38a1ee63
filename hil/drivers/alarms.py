"""Named alarms."""

import math


class DeviceAlarms:
    """The alarms of one device. Its own thread sets them, and so may its starter's. Any may look."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._raised: dict[str, tuple[str, float]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._raised

    def set(self, name: str, text: str | None, until_s: float = math.inf) -> None:
        """Raise an alarm, or clear it if there is no text."""
        if text:
            self._raised[name] = text, until_s
        else:
            self._raised.pop(name, None)

    def expire(self, time_s: float) -> None:
        for name, (_, until_s) in self._raised.copy().items():
            if until_s <= time_s:
                self._raised.pop(name, None)

    @property
    def active(self) -> dict[str, str]:
        return {f"{self._label}_{name}": text for name, (text, _) in self._raised.copy().items()}
