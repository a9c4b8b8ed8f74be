"""Each process on its own, running until it is stopped or its work is done."""

import logging
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from dstc.blocks.base import NodeName, StationName, load_kernels
from dstc.blocks.channel import Medium
from dstc.blocks.radio import EndOfStream, LocalAir, Radio
from dstc.flowgraphs.app.monitor import Publisher
from dstc.flowgraphs.app.shell._air import AirProgram
from dstc.flowgraphs.app.shell._loop import Program, Status, run, stop_on_signals
from dstc.flowgraphs.app.shell._node import NodeProgram
from dstc.flowgraphs.app.shell._radio import open_radio
from dstc.flowgraphs.app.shell._relay import RelayProgram
from dstc.flowgraphs.app.shell._station import Measurement, StationContext
from dstc.flowgraphs.app.shell._status_line import status_line
from dstc.flowgraphs.node import Node, NodeStep, Slot
from dstc.flowgraphs.ports import PATIENCE_S, STOP_S, PortOptions, PortSet, Supervisor
from dstc.flowgraphs.relay import Relay, RelayStep
from dstc.flowgraphs.scoring import KnownTraffic
from dstc.flowgraphs.settings import Parts, Settings, warn_if_singular

_log = logging.getLogger(__name__)

# The counter of each port that holds what it has delivered.
_DELIVERED_BYTES = {
    "files": "received_bytes",
    "stdio": "received_bytes",
    "messages_out": "bytes",
    "tun_out": "bytes",
}
_SEARCH_S = 30.0  # the least that a node with --cycles waits for the relay to be started


def run_air(settings: Settings, seed: int, realtime: bool, parts: Parts) -> Status:
    stop = stop_on_signals()
    with closing(AirProgram(settings, seed=seed, realtime=realtime, parts=parts)) as program:
        _log.info("listening at %s", program.server.address)
        return _run_monitored(program, settings, stop, lambda _: None)


def run_relay(
    settings: Settings,
    measurement: Measurement,
    parts: Parts,
    alternate: tuple[str, ...] = (),
    threads: int = 1,
) -> Status:
    stop = stop_on_signals()
    with (
        _station(settings, "relay", measurement, stop, parts, alternate) as context,
        status_line(settings.link.cycle.seconds) as show,
    ):
        relay = _StandaloneRelay(context, parts, alternate, threads)
        return _run_monitored(relay, settings, stop, show) | context.finish() | relay.modes()


def run_node(
    settings: Settings, name: NodeName, options: PortOptions, measurement: Measurement, parts: Parts
) -> Status:
    shares_terminal = options.stdio and (os.isatty(0) or os.isatty(1))  # with the data
    with ExitStack() as cleanup:
        ports = PortSet(name, options, settings, cleanup)
        stop = _Stop()
        context = cleanup.enter_context(_station(settings, name, measurement, stop.now, parts))
        show = cleanup.enter_context(
            status_line(settings.link.cycle.seconds, wanted=not shares_terminal)
        )
        node = _StandaloneNode(name, context, ports, parts, stop.asked)
        stop.grace_s = STOP_S + 1 if options.has_messages else 0
        status = _run_monitored(node, settings, stop.now, show) | context.finish()
    return status | {
        "ports": ports.counters(),  # closing them has counted what was left
        "undelivered_files": ports.undelivered_files,
        "stream_failure": ports.stream_failure,
    }


def _run_monitored(
    program: Program, settings: Settings, stop: threading.Event, show: Callable[[Status], None]
) -> Status:
    with closing(Publisher(settings)) as publisher:

        def publish(status: Status) -> None:
            show(status)
            publisher.publish(lambda: program.message(status))

        return run(program, stop, publish)


class _Stop:
    """A signal sets `asked`. `now` follows after `grace_s`, or at a second signal."""

    def __init__(self) -> None:
        self.asked, self.now = threading.Event(), threading.Event()
        self.grace_s = 0.0
        threading.Thread(target=self._watch, args=[stop_on_signals()], daemon=True).start()

    def _watch(self, signalled: threading.Event) -> None:
        signalled.wait()
        if self.grace_s:
            signalled.clear()
            self.asked.set()
            signalled.wait(self.grace_s)
        self.now.set()


class _StandaloneRelay(RelayProgram):
    def step(self) -> RelayStep:
        step, cycles = super().step(), self._context.measurement.cycles
        if cycles is not None and self._relay.cycle >= cycles:
            raise EndOfStream
        return step


class _StandaloneNode(NodeProgram):
    """Ends by itself if its cycles or its ports' work have an end."""

    def __init__(
        self,
        name: NodeName,
        context: StationContext,
        ports: PortSet,
        parts: Parts,
        stop: threading.Event,
    ) -> None:
        super().__init__(name, context, ports.all, parts, epoch=secrets.randbits(32))
        self._ports, self._stop = ports, stop
        self._known = KnownTraffic(name) if context.measurement.test_traffic else None
        self._supervisor = Supervisor(
            ports,
            self.endpoint,
            patience_cycles=context.link.cycle.cycles_in(1000 * PATIENCE_S),
            round_trip_cycles=self.round_trip_cycles,
        )
        self._searches_until = time.monotonic() + _SEARCH_S
        self._samples = 0  # since it first locked, or until then since it started
        self._time: int | None = None
        self._has_locked = False

    @property
    def saturated(self) -> bool:
        return self._known is not None or super().saturated

    def next_packet(self, slot: Slot) -> bytes | None:
        return self._known.next_packet(slot) if self._known else super().next_packet(slot)

    def receive(self, packet: bytes, cycle: int) -> bool:
        return self._known.receive(packet, cycle) if self._known else super().receive(packet, cycle)

    def step(self) -> NodeStep:
        step = super().step()
        if self._cycles_are_over(step) or self._stop.is_set():
            self._supervisor.stop()
        if self._supervisor.finished():
            raise EndOfStream
        return step

    def status(self) -> Status:
        ports = self._ports.counters()
        received = sum(ports[name][key] for name, key in _DELIVERED_BYTES.items() if name in ports)
        status = super().status()
        return status | {"received_bytes": status.get("received_bytes", received), "ports": ports}

    def _cycles_are_over(self, step: NodeStep) -> bool:
        """They are counted on the radio's clock, which runs on when the relay has stopped."""
        if (cycles := self._context.measurement.cycles) is None:
            return False
        self._samples += 0 if self._time is None else max(0, step.capture.time - self._time)
        self._time = step.capture.time
        if not self._has_locked and step.downlink is not None:
            self._has_locked, self._samples, self._time = True, 0, step.start
        over = self._samples >= (cycles - 0.5) * self._link.cycle.length
        return over and (self._has_locked or time.monotonic() >= self._searches_until)


@contextmanager
def _station(
    settings: Settings,
    name: StationName,
    measurement: Measurement,
    stop: threading.Event,
    parts: Parts,
    alternate: tuple[str, ...] = (),
) -> Iterator[StationContext]:
    # All that is slow only the first time is done while no radio is there to overflow.
    measurement.require_room(settings, name)
    load_kernels("station", lambda: settings.link.rehearse(name, alternate, parts))
    if parts:  # a class that cannot start fails here
        radio: Radio = LocalAir(Medium()).radio(name)
        if name == "relay":
            Relay(settings, radio, parts=parts)
        else:
            Node(name, settings, radio, None, parts=parts)  # type: ignore[arg-type]
    warn_if_singular(settings.link)
    with (
        closing(open_radio(settings, name, stop)) as radio,
        closing(StationContext(name, radio, settings, measurement)) as context,
    ):
        yield context
