"""Each process on its own, running until it is stopped."""

import logging
import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from dstc.blocks._types import NodeName, StationName
from dstc.flowgraphs.config._settings import Settings
from dstc.flowgraphs.ports._files import FilePort
from dstc.flowgraphs.programs._air import AirProgram
from dstc.flowgraphs.programs._loop import EVERY_CYCLE, Status, run, stop_on_signals
from dstc.flowgraphs.programs._node import NodeProgram
from dstc.flowgraphs.programs._radio import open_radio
from dstc.flowgraphs.programs._relay import RelayProgram
from dstc.flowgraphs.programs._station import StationContext
from dstc.flowgraphs.stations._format import LinkFormat

_log = logging.getLogger(__name__)


def run_air(settings: Settings, seed: int, realtime: bool) -> Status:
    stop = stop_on_signals()
    with closing(AirProgram(settings, seed=seed, realtime=realtime)) as program:
        _log.info("listening at %s", program.server.address)
        return run(program, stop, lambda _: None)


def run_relay(settings: Settings, record: Path | None) -> Status:
    stop = stop_on_signals()
    with _station(settings, "relay", record, stop) as context:
        return run(RelayProgram(context), stop, lambda _: None)


def run_node(
    settings: Settings, name: NodeName, send: Sequence[Path], out: Path | None, record: Path | None
) -> Status:
    stop = stop_on_signals()
    with closing(FilePort(send, out)) as files, _station(settings, name, record, stop) as context:
        program = NodeProgram(name, context, [files], epoch=secrets.randbits(32))
        status = run(program, stop, lambda _: None)
    delivered = sum(result.direction == "sent" and not result.error for result in files.results)
    return status | {"undelivered_files": len(send) - delivered}


@contextmanager
def _station(
    settings: Settings, name: StationName, record: Path | None, stop: threading.Event
) -> Iterator[StationContext]:
    link = LinkFormat(settings.link)
    with closing(open_radio(settings, name, stop)) as radio:
        context = StationContext(name, link, radio, measured=EVERY_CYCLE, record=record)
        with closing(context):
            yield context
