"""Full-load traffic for measuring the link."""

import random

from dstc.flowgraphs.ports._channels import TEST_TRAFFIC


class TestTrafficPort:
    """Sends pseudo-random bytes for as long as `enabled` is true, and counts those it receives."""

    __test__ = False  # pytest would collect it by its name
    channel = TEST_TRAFFIC

    def __init__(self, seed: int) -> None:
        self.enabled = True
        self.received_bytes = 0
        self._random = random.Random(seed)

    @property
    def busy(self) -> bool:
        """Always, so that the link is up by the time it is enabled."""
        return True

    def pull(self, limit: int) -> bytes | None:
        return self._random.randbytes(limit) if self.enabled else None

    def offer(self, record: bytes) -> bool:
        self.received_bytes += len(record)
        return True

    def peer_restarted(self) -> None:
        """Random bytes need no fresh start."""

    def close(self) -> None:
        self.enabled = False
