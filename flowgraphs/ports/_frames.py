"""Messages packed end to end across records: each is its length, then its bytes."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

_LENGTH = struct.Struct("<I")


@dataclass(slots=True)
class FrameCounters:
    """Whole messages that passed one way, and those that were dropped."""

    count: int = 0
    bytes: int = 0
    dropped: int = 0

    def add(self, size: int) -> None:
        self.count += 1
        self.bytes += size


class FramePacker:
    """Fills records from `fetch`, which gives a message or None. It holds one message at most."""

    def __init__(
        self, fetch: Callable[[], bytes | None], counters: FrameCounters | None = None
    ) -> None:
        self.counters = counters or FrameCounters()
        self._fetch = fetch
        self._frame = b""
        self._offset = 0

    @property
    def busy(self) -> bool:
        """Whether a message is half sent."""
        return bool(self._frame)

    def pull(self, limit: int) -> bytes | None:
        """Up to `limit` bytes of the waiting messages."""
        record = b""
        while len(record) < limit and (self._frame or self._load()):
            piece = self._frame[self._offset : self._offset + limit - len(record)]
            record += piece
            self._offset += len(piece)
            if self._offset == len(self._frame):
                self.counters.add(len(self._frame) - _LENGTH.size)
                self._frame, self._offset = b"", 0
        return record or None

    def abandon(self) -> bool:
        """Forget a half-sent message; True if there was one."""
        frame, self._frame, self._offset = self._frame, b"", 0
        return bool(frame)

    def _load(self) -> bool:
        if (message := self._fetch()) is not None:
            self._frame = _LENGTH.pack(len(message)) + message
        return message is not None


class FrameUnpacker:
    """Finds the messages in records. Those over `max_bytes` are skipped without being held."""

    def __init__(self, max_bytes: int, counters: FrameCounters | None = None) -> None:
        self.counters = counters or FrameCounters()
        self._max_bytes = max_bytes
        self._buffer = bytearray()
        self._skip = 0  # bytes still to come of an oversized message

    def feed(self, record: bytes) -> list[bytes]:
        """The messages that `record` completes. The caller counts them."""
        self._buffer += record
        messages = []
        while (size := self._next_size()) is not None and len(self._buffer) >= _LENGTH.size + size:
            messages.append(bytes(self._buffer[_LENGTH.size : _LENGTH.size + size]))
            del self._buffer[: _LENGTH.size + size]
        return messages

    def discard(self) -> bool:
        """Forget a half-received message; True if there was one."""
        begun, self._buffer, self._skip = bool(self._buffer), bytearray(), 0
        return begun

    def _next_size(self) -> int | None:
        while True:
            skipped = min(self._skip, len(self._buffer))
            del self._buffer[:skipped]
            self._skip -= skipped
            if len(self._buffer) < _LENGTH.size:
                return None
            size: int = _LENGTH.unpack_from(self._buffer)[0]
            if size <= self._max_bytes:
                return size
            self._skip = _LENGTH.size + size
            self.counters.dropped += 1
