"""Each process on its own, running until it is stopped."""

import logging
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from dstc.blocks.base import NodeName, StationName, load_kernels
from dstc.blocks.framing import rehearse_node, rehearse_relay
from dstc.blocks.radio import EndOfStream
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.app.monitor import Publisher
from dstc.flowgraphs.app.shell._air import AirProgram
from dstc.flowgraphs.app.shell._loop import EVERY_CYCLE, Program, Status, run, stop_on_signals
from dstc.flowgraphs.app.shell._node import NodeProgram
from dstc.flowgraphs.app.shell._radio import open_radio
from dstc.flowgraphs.app.shell._relay import RelayProgram
from dstc.flowgraphs.app.shell._station import StationContext
from dstc.flowgraphs.app.shell._status_line import status_line
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.ports import PATIENCE_S, PortOptions, PortSet, Supervisor
from dstc.flowgraphs.settings import LinkSettings, Settings, warn_if_singular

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


def run_relay(
    settings: Settings, record: Path | None, decoder: DecoderClass = RelayDecoder
) -> Status:
    stop = stop_on_signals()
    decoder(settings.link.frame_format().code)  # fails before the radio is opened
    with (
        _station(settings, "relay", record, stop) as context,
        status_line(settings.link.cycle.seconds) as show,
    ):
        return _run_monitored(RelayProgram(context, decoder), settings, stop, show)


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


def _warm_up(link: LinkSettings, name: StationName, record: Path | None) -> None:
    """Do all that is slow only the first time, while no radio is there to overflow."""
    rehearse = rehearse_relay if name == "relay" else rehearse_node
    load_kernels("station", lambda: rehearse(link.frame_format()))
    warn_if_singular(link)
    if record is not None:
        from dstc.blocks.radio.recording import RecordingRadio  # noqa: F401


@contextmanager
def _station(
    settings: Settings, name: StationName, record: Path | None, stop: threading.Event
) -> Iterator[StationContext]:
    _warm_up(settings.link, name, record)
    with closing(open_radio(settings, name, stop)) as radio:
        context = StationContext(name, radio, settings, measured=EVERY_CYCLE, record=record)
        with closing(context):
            yield context
