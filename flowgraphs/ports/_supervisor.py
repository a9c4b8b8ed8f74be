"""Watches a node's ports: reports what the peer lacks, and decides when the node has finished."""

import logging

from dstc.blocks.link import Endpoint
from dstc.flowgraphs.ports._port_set import PortSet
from dstc.flowgraphs.ports._stdio import StdioPort

_log = logging.getLogger(__name__)

PATIENCE_S = 10  # of air time in which the relay is heard but the peer is not
_LINGER_ROUND_TRIPS = 6  # enough to answer a few repeats of the peer's last packet


class Supervisor:
    """Call `finished` after every step of the node."""

    def __init__(
        self, ports: PortSet, endpoint: Endpoint, *, patience_cycles: int, round_trip_cycles: int
    ) -> None:
        self._ports, self._endpoint = ports, endpoint
        self._patience_cycles = patience_cycles
        self._linger_steps = _LINGER_ROUND_TRIPS * round_trip_cycles
        self._steps_when_done = 0
        self._missing: frozenset[int] = frozenset()
        self._restarts = 0

    def finished(self) -> bool:
        """Whether the work is over, and the peer has had its chance to hear so."""
        self._report_peer()
        if not self._done():
            return False
        self._steps_when_done += 1
        stdio = self._ports.stdio
        if not (stdio and stdio.busy and stdio.channel not in self._missing):  # no ABORT is owed
            self._endpoint.drain()
            self._linger_steps -= self._endpoint.acknowledged
        return self._linger_steps < 0 or self._steps_when_done > self._patience_cycles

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
            _log.warning("the other node restarted; messages and IP packets in flight are lost")
        missing = self._endpoint.missing_channels
        for channel in sorted(missing - self._missing):
            option = self._ports.peer_options[channel]
            _log.warning("the other node runs without %s, so nothing passes on that port", option)
        self._missing, self._restarts = missing, restarts
