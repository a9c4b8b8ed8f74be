"""What an endpoint needs from a source and sink of data."""

from typing import Protocol


class Port(Protocol):
    """Exchanges records with the port on the same channel of the peer. No method may block.

    Records hold at least one byte, and arrive once, whole and in order until the peer restarts.
    A port splits longer messages itself.
    """

    @property
    def channel(self) -> int:
        """The channel number, 1 to 127."""

    @property
    def busy(self) -> bool:
        """Whether it has a record to send, or waits for one from the peer."""

    def pull(self, limit: int) -> bytes | None:
        """The next record, or None if there is none of at most `limit` bytes.

        Ports take turns at an empty packet, where `limit` is at least 444. A port is asked only
        while the peer has a port on its channel, and has not paused it.
        """

    def offer(self, record: bytes) -> bool:
        """Take a record. False pauses this channel, and it is offered again each cycle."""

    def peer_restarted(self) -> None:
        """The peer is a new process, and records in flight either way are gone."""

    def close(self) -> None:
        """Release whatever the port holds."""
