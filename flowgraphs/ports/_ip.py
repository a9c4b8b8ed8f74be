"""The port that carries IP packets."""

import os
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from dstc.blocks.base import RunError
from dstc.flowgraphs.ports._channels import IP_BY_FLOW, IP_IN_ORDER
from dstc.flowgraphs.ports._frames import FrameCounters, FramePacker, FrameUnpacker
from dstc.flowgraphs.ports._ip_queue import IpQueue, QueueCounters
from dstc.flowgraphs.ports._ip_records import MAX_IP_BYTES, FlowPacker, FlowUnpacker
from dstc.flowgraphs.ports._tun import RING_PACKETS

# A flood must not take the CPU from the link, so reads come in batches with pauses between.
_BATCH_PACKETS = 128
_BATCH_PAUSE_S = 0.005
_WATCH_S = 0.02  # between the thread's batches


class _Intake:
    """Moves packets from `descriptor` to the queue. A thread goes on when the link stops."""

    def __init__(self, descriptor: int, queue: IpQueue, clock: Callable[[], float]) -> None:
        self._descriptor, self._queue, self._clock = descriptor, queue, clock
        self._read_time = clock()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def pop(self) -> tuple[int, bytes] | None:
        with self._lock:
            now = self._clock()
            if now - self._read_time >= _BATCH_PAUSE_S or not self._queue.counters.queued_bytes:
                self._read(now)
            return self._queue.pop(now)

    def tend(self) -> None:
        with self._lock:
            self._read(now := self._clock())
            self._queue.expire(now)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        with suppress(RunError):
            self._read(self._clock(), RING_PACKETS)
        self._queue.clear()

    def _watch(self) -> None:
        with suppress(RunError):  # `pop` meets it too, and stops the node
            while not self._closed.wait(_WATCH_S):
                self.tend()

    def _read(self, now: float, most: int = _BATCH_PACKETS) -> None:
        self._read_time = now
        try:
            for _ in range(most):
                if not (packet := os.read(self._descriptor, MAX_IP_BYTES)):
                    break
                self._queue.push(packet, now)
        except BlockingIOError:
            pass
        except OSError as error:
            raise RunError(
                f"cannot read the TUN interface: {error.strerror}. "
                "If it was deleted, start the node again."
            ) from error


class IpPort:
    """Joins a non-blocking `descriptor` of packets, which it closes at the end, to the peer's.

    `kernel_drops` tells how many packets never reached the descriptor. The queue runs on `clock`,
    in seconds: the hosts' protocols keep the wall's time, whatever the air does.
    """

    channel = IP_BY_FLOW
    busy = True  # its polls keep the link up, ready for the first packet

    def __init__(
        self,
        descriptor: int,
        round_trip_s: float,
        kernel_drops: Callable[[], int] = int,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        queue = IpQueue(round_trip_s)
        self._descriptor, self._kernel_drops = descriptor, kernel_drops
        self._sent, self.received = queue.counters, FrameCounters()
        self._intake = _Intake(descriptor, queue, clock)
        self._packer = FlowPacker(self._intake.pop, self._sent)
        self._unpacker = FlowUnpacker(self.received)
        self.fallback = _InOrder(self._intake, self._write, self._sent, self.received)

    @property
    def sent(self) -> QueueCounters:
        drops = self._kernel_drops()
        return replace(self._sent, dropped=self._sent.dropped + drops, dropped_by_kernel=drops)

    def pull(self, limit: int) -> bytes | None:
        return self._packer.pull(limit)

    def offer(self, record: bytes) -> bool:
        self._write(self._unpacker.feed(record))
        return True

    def peer_restarted(self) -> None:
        self._packer.restart()
        self._unpacker.restart()

    def close(self) -> None:
        self._intake.close()
        self.peer_restarted()
        self.fallback.peer_restarted()
        self._kernel_drops()  # the last look, before the interface goes
        os.close(self._descriptor)

    def _write(self, packets: Iterable[bytes]) -> None:
        for packet in packets:
            try:
                self.received.add(os.write(self._descriptor, packet))
            except OSError:  # the interface is down or full, or this is not IP
                self.received.dropped += 1


class _InOrder:
    """The same packets as one stream of frames, which is all that older nodes read."""

    channel = IP_IN_ORDER
    busy = False

    def __init__(
        self,
        intake: _Intake,
        write: Callable[[Iterable[bytes]], None],
        sent: FrameCounters,
        received: FrameCounters,
    ) -> None:
        self._write = write
        self._packer = FramePacker(lambda: (popped := intake.pop()) and popped[1], sent)
        self._unpacker = FrameUnpacker(MAX_IP_BYTES, received)

    def pull(self, limit: int) -> bytes | None:
        return self._packer.pull(limit)

    def offer(self, record: bytes) -> bool:
        self._write(self._unpacker.feed(record))
        return True

    def peer_restarted(self) -> None:
        self._packer.counters.dropped += self._packer.abandon()
        self._unpacker.counters.dropped += self._unpacker.discard()

    def close(self) -> None:
        """The IpPort holds everything."""
