"""A node's goodput of late."""

from collections import deque

_READINGS = 11  # about two seconds of statuses


class GoodputMeter:
    """Time is counted in cycles, so a link that is slower than real time shows its true rate."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, int]] = deque(maxlen=_READINGS)

    def note(self, cycle: int, received_bytes: int, *, locked: bool) -> None:
        last_cycle, last_bytes = self._readings[-1] if self._readings else (0, 0)
        if not locked or cycle < last_cycle or received_bytes < last_bytes:  # or after a restart
            self._readings.clear()
        if locked:
            self._readings.append((cycle, received_bytes))

    def bits_per_second(self, cycle_seconds: float) -> float | None:
        if not self._readings:
            return None
        (first, before), (last, now) = self._readings[0], self._readings[-1]
        return 8 * (now - before) / ((last - first) * cycle_seconds) if last > first else None
