"""The emulated air on a ZeroMQ socket and the wall clock."""

import logging
from functools import partial
from select import select
from time import monotonic

import zmq
from zmq.backend import zmq_poll

from dstc.blocks.channel import Medium
from dstc.blocks.radio import MAX_MESSAGE_BYTES
from dstc.blocks.transport import (
    LOCAL_ONLY,
    Connections,
    RareWarning,
    Security,
    SocketLimits,
    bind_socket,
    bound_address,
    close_socket,
)
from dstc.flowgraphs.air._schedule import DEFAULT_TIMEOUT_S, AirCounters, Schedule
from dstc.flowgraphs.air._sessions import Sessions

_log = logging.getLogger(__name__)

# Frames up to here arrive, to be dropped and counted. A longer one closes its connection.
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
_LIMITS = SocketLimits(MAX_FRAME_BYTES, linger_ms=1000)
_MESSAGES_PER_STEP = 256  # so that a flood cannot keep windows from being served


class AirServer:
    """Serves `medium` to the stations that attach at `address`, one step at a time.

    With `wait_for_all`, time starts when all three have attached, and in lockstep none is ever
    detached. `duration` is in global samples.
    """

    def __init__(
        self,
        medium: Medium,
        sample_rate: float,
        frequency: float,
        address: str,
        *,
        realtime: bool = False,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        wait_for_all: bool = False,
        duration: float | None = None,
        security: Security = LOCAL_ONLY,
    ) -> None:
        self._schedule = Schedule(
            medium,
            sample_rate,
            realtime=realtime,
            timeout_s=timeout_s,
            wait_for_all=wait_for_all,
            duration=duration,
        )
        self._sessions = Sessions(self._schedule, sample_rate, frequency, self._send)
        self.connections = Connections()
        self._mismatched = 0  # handshakes, as far as the log has been told
        self._warn = RareWarning(_log)
        self._socket = bind_socket(
            zmq.SocketType.ROUTER,
            address,
            _LIMITS,
            security=security.for_the_air(),
            counts=self.connections,
        )
        # Readable when messages may have come since the last drain. Unlike ZeroMQ's own poll,
        # select can wait for a fraction of a millisecond.
        self._signals = [self._socket.fileno()]
        self._has_message = partial(zmq_poll, [(self._socket, zmq.POLLIN)], 0)
        self.address = bound_address(self._socket)

    @property
    def now(self) -> float:
        """The air's present, in global samples."""
        return self._schedule.now

    @property
    def ended(self) -> bool:
        """Whether the run is over, and every attached station has been told."""
        return self._schedule.ended

    @property
    def counters(self) -> AirCounters:
        return self._schedule.counters

    def serve_once(self, timeout: float = 0.1) -> None:
        """Wait up to `timeout` seconds for something to do, and do all that is due."""
        # What came while the air was busy is judged by the clock as it was before: the air's
        # own slowness makes no burst late.
        if self._has_message():
            self._drain()
        else:
            wait = min(timeout, self._schedule.next_deadline() - monotonic())
            if wait > 0 and select(self._signals, (), (), wait)[0]:
                self._schedule.follow_clock(monotonic())
                self._drain()
        wall = monotonic()
        self._schedule.follow_clock(wall)
        self._sessions.answer_reads()
        self._sessions.detach_overdue(wall)
        self._log_mismatches()

    def close(self) -> None:
        """Deliver the last answers, and free the address."""
        close_socket(self._socket)

    def _drain(self) -> None:
        """Handle the messages that have arrived."""
        for _ in range(_MESSAGES_PER_STEP):
            if not self._has_message():
                return
            route, frame = self._socket.recv(), self._socket.recv(copy=False)
            if frame.more:
                while frame.more:
                    frame = self._socket.recv(copy=False)
                self._sessions.drop_malformed("more than one frame")
            else:
                self._sessions.handle(route, frame.buffer)

    def _log_mismatches(self) -> None:
        if self.connections.mismatched > self._mismatched:
            self._mismatched = self.connections.mismatched
            self._warn(
                "a client's handshake failed (%d so far): only one end has keys, or its "
                "security.server_key is not this host's public key",
                self._mismatched,
            )

    def _send(self, route: bytes, frame: bytes) -> None:
        # A ROUTER never blocks: it drops what a peer has no room for, and the peer asks again.
        self._socket.send(route, zmq.SNDMORE)
        self._socket.send(frame)
