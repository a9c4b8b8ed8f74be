"""Each process on its own, running until it is stopped."""

import importlib
import logging
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from dstc.blocks._types import NodeName, StationName
from dstc.blocks.radio._interface import EndOfStream
from dstc.flowgraphs.config._settings import Settings
from dstc.flowgraphs.monitor._publisher import Publisher
from dstc.flowgraphs.ports._port_set import PortOptions, PortSet
from dstc.flowgraphs.ports._supervisor import PATIENCE_S, Supervisor
from dstc.flowgraphs.programs._air import AirProgram
from dstc.flowgraphs.programs._compile import load_kernels
from dstc.flowgraphs.programs._loop import EVERY_CYCLE, Program, Status, run, stop_on_signals
from dstc.flowgraphs.programs._node import NodeProgram
from dstc.flowgraphs.programs._radio import open_radio
from dstc.flowgraphs.programs._relay import RelayProgram
from dstc.flowgraphs.programs._singular import warn_if_singular
from dstc.flowgraphs.programs._station import StationContext
from dstc.flowgraphs.programs._status_line import status_line
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._node import NodeStep
from dstc.flowgraphs.stations._rehearsal import rehearse_node, rehearse_relay

_log = logging.getLogger(__name__)

# The counter of each port that holds what it has delivered.
_DELIVERED_BYTES = {
    "files": "received_bytes",
    "stdio": "received_bytes",
    "messages_out": "bytes",
    "tun_out": "bytes",
}


def run_air(settings: Settings, seed: int, realtime: bool) -> Status:
    stop = stop_on_signals()
    with closing(AirProgram(settings, seed=seed, realtime=realtime)) as program:
        _log.info("listening at %s", program.server.address)
        return _run_monitored(program, settings, stop, lambda _: None)


def run_relay(settings: Settings, record: Path | None) -> Status:
    stop = stop_on_signals()
    with (
        _station(settings, "relay", record, stop) as context,
        status_line(settings.link.cycle.seconds) as show,
    ):
        return _run_monitored(RelayProgram(context), settings, stop, show)


def run_node(
    settings: Settings, name: NodeName, options: PortOptions, record: Path | None
) -> Status:
    stop = stop_on_signals()
    shares_terminal = options.stdio and (os.isatty(0) or os.isatty(1))  # with the data
    with ExitStack() as cleanup:
        ports = PortSet(name, options, settings, cleanup)
        context = cleanup.enter_context(_station(settings, name, record, stop))
        show = cleanup.enter_context(
            status_line(settings.link.cycle.seconds, wanted=not shares_terminal)
        )
        status = _run_monitored(_StandaloneNode(name, context, ports), settings, stop, show)
    return status | {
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


class _StandaloneNode(NodeProgram):
    """Ends by itself if its ports' work has an end."""

    def __init__(self, name: NodeName, context: StationContext, ports: PortSet) -> None:
        super().__init__(name, context, ports.all, epoch=secrets.randbits(32))
        self._ports = ports
        self._supervisor = Supervisor(
            ports,
            self.endpoint,
            patience_cycles=context.link.cycle.cycles_in(1000 * PATIENCE_S),
            round_trip_cycles=self.round_trip_cycles,
        )

    def step(self) -> NodeStep:
        step = super().step()
        if self._supervisor.finished():
            raise EndOfStream
        return step

    def status(self) -> Status:
        ports = self._ports.counters()
        received = sum(ports[name][key] for name, key in _DELIVERED_BYTES.items() if name in ports)
        return super().status() | {"received_bytes": received, "ports": ports}


def _warm_up(link: LinkFormat, name: StationName, record: Path | None) -> None:
    """Do all that is slow only the first time, while no radio is there to overflow."""
    rehearse = rehearse_relay if name == "relay" else rehearse_node
    load_kernels("station", lambda: rehearse(link))
    warn_if_singular(link.settings)
    if record is not None:
        importlib.import_module("dstc.blocks.radio.recording._recorder")


@contextmanager
def _station(
    settings: Settings, name: StationName, record: Path | None, stop: threading.Event
) -> Iterator[StationContext]:
    link = LinkFormat(settings.link)
    _warm_up(link, name, record)
    with closing(open_radio(settings, name, stop)) as radio:
        context = StationContext(name, link, radio, settings, measured=EVERY_CYCLE, record=record)
        with closing(context):
            yield context
