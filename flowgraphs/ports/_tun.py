"""The port that carries IP packets."""

import os

from dstc.blocks._errors import RunError
from dstc.flowgraphs.ports._channels import TUN
from dstc.flowgraphs.ports._frames import FramePacker, FrameUnpacker

_MAX_IP_BYTES = 65535


class TunPort:
    """Joins a non-blocking `descriptor` of packets, which it closes at the end, to the peer's.

    It reads a packet only when there is room to send it, so the only queue is the kernel's.
    """

    channel = TUN
    busy = True  # its polls keep the link up, ready for the first packet

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._packer = FramePacker(self._read)
        self._unpacker = FrameUnpacker(_MAX_IP_BYTES)
        self.sent, self.received = self._packer.counters, self._unpacker.counters

    def pull(self, limit: int) -> bytes | None:
        return self._packer.pull(limit)

    def offer(self, record: bytes) -> bool:
        for packet in self._unpacker.feed(record):
            try:
                self.received.add(os.write(self._descriptor, packet))
            except OSError:  # the interface is down or full, or this is not IP
                self.received.dropped += 1
        return True

    def peer_restarted(self) -> None:
        self._packer.rewind()
        self._unpacker.discard()

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self) -> bytes | None:
        try:
            return os.read(self._descriptor, _MAX_IP_BYTES) or None
        except BlockingIOError:
            return None
        except OSError as error:
            raise RunError(
                f"cannot read the TUN interface: {error.strerror}. "
                "If it was deleted, start the node again."
            ) from error
