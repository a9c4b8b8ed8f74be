"""A station's windows cut from an unbroken stream, the same way live and in replay."""

from collections.abc import Callable

from dstc.blocks.radio._interface import Capture

_CHUNK = 1 << 16  # samples


class GaplessReader:
    """Gives `Radio.read` from `read_next(count)`, which is asked for every sample in turn."""

    def __init__(self, read_next: Callable[[int], Capture]) -> None:
        self._read_next = read_next
        self._end: int | None = None

    def read(self, start: int | None, count: int) -> Capture:
        while start is not None and self._end is not None and self._end < start:
            expected = self._end
            if self._next(min(start - expected, _CHUNK)).time < expected:
                break  # the clock went back, so `start` means nothing now
        return self._next(count)

    def _next(self, count: int) -> Capture:
        capture = self._read_next(count)
        self._end = capture.time + count
        return capture
