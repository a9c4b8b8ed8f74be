"""Watches a node's ports: reports what the peer lacks, and decides when the node has finished."""

import logging
import time

from dstc.blocks.link import Endpoint
from dstc.flowgraphs.ports._port_set import PortSet
from dstc.flowgraphs.ports._stdio import StdioPort

_log = logging.getLogger(__name__)

PATIENCE_S = 10  # of air time in which the relay is heard but the peer is not
STOP_S = 8.0  # for messages to cross after `stop`; Docker kills after 10 s
_STOP_SILENCE_S = 3.0  # in which nothing is heard of the peer
_LINGER_ROUND_TRIPS = 6  # enough to answer a few repeats of the peer's last packet
_ANSWER_ROUND_TRIPS = 6  # more, for a sink that has not heard that its source keeps the rest


class Supervisor:
    """Call `finished` after every step of the node."""

    def __init__(
        self, ports: PortSet, endpoint: Endpoint, *, patience_cycles: int, round_trip_cycles: int
    ) -> None:
        self._ports, self._endpoint = ports, endpoint
        self._patience_cycles = patience_cycles
        self._linger_steps = _LINGER_ROUND_TRIPS * round_trip_cycles
        self._answer_steps = _ANSWER_ROUND_TRIPS * round_trip_cycles
        self._steps_when_done = 0
        self._missing: frozenset[int] = frozenset()
        self._restarts = 0
        self._stop_time: float | None = None
        self._heard, self._heard_time = -1, 0.0  # the peer's packets, and when the last came

    def stop(self) -> None:
        """Make `finished` come true as soon as no message would be lost, and within STOP_S."""
        if self._stop_time is None:
            self._stop_time = time.monotonic()
            for port in self._ports.messages.values():
                port.stop()

    def finished(self) -> bool:
        """Whether the work is over, and the peer has had its chance to hear so."""
        self._report_peer()
        done = self._done()
        if self._stop_time is None and not done:
            return False
        self.stop()
        messages, late = self._ports.messages.values(), self._late()
        if not (late or self._steps_when_done or all(port.settled for port in messages)):
            return False
        if not done and (late or not any(port.met for port in messages)):
            return True
        self._steps_when_done += 1
        stdio = self._ports.stdio
        owes_abort = done and stdio and stdio.busy and stdio.channel not in self._missing
        if not owes_abort:
            self._endpoint.drain()
            if self._endpoint.acknowledged:
                self._linger_steps -= 1
                for port in messages:
                    port.acknowledged()
        # An answer can wait behind lost segments, but an older peer sends none.
        waits = not late and any(port.awaits_answer for port in messages)
        lingered = self._linger_steps < -self._answer_steps * waits
        return lingered or self._steps_when_done > self._patience_cycles

    def _late(self) -> bool:
        """By the wall clock, since air time may stand still."""
        assert self._stop_time is not None
        now = time.monotonic()
        if self._heard != (heard := self._endpoint.counters.received_packets):
            self._heard, self._heard_time = heard, now
        return now > min(self._stop_time + STOP_S, self._heard_time + _STOP_SILENCE_S)

    def _done(self) -> bool:
        if (stdio := self._ports.stdio) is None:
            return self._ports.options.exit_when_done and not self._ports.files.sending
        self._watch(stdio)
        return stdio.complete or stdio.failure is not None

    def _watch(self, stdio: StdioPort) -> None:
        stdio.check()
        if stdio.channel in self._missing:
            stdio.fail("the other node runs without --stdio", tell_peer=False)
        elif stdio.begun and self._endpoint.silent_cycles > self._patience_cycles:
            stdio.fail(f"the other node has been silent for {PATIENCE_S} s", tell_peer=False)
            self._linger_steps = -1

    def _report_peer(self) -> None:
        if self._restarts != (restarts := self._endpoint.counters.peer_restarts):
            _log.warning("the other node restarted")
        missing = self._endpoint.missing_channels
        for channel in sorted(missing - self._missing):
            option = self._ports.peer_options[channel]
            _log.warning("the other node runs without %s, so nothing passes on that port", option)
        self._missing, self._restarts = missing, restarts
