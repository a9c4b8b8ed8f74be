"""Each process on its own, running until it is stopped."""

import logging
import secrets
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from dstc.blocks._errors import RunError
from dstc.blocks._types import NodeName
from dstc.flowgraphs.config._settings import Settings
from dstc.flowgraphs.ports._files import FilePort
from dstc.flowgraphs.programs._air import AirProgram
from dstc.flowgraphs.programs._loop import Status, run, stop_on_signals
from dstc.flowgraphs.programs._node import NodeProgram
from dstc.flowgraphs.programs._radio import open_air_radio
from dstc.flowgraphs.programs._relay import RelayProgram
from dstc.flowgraphs.stations._format import LinkFormat

_log = logging.getLogger(__name__)


def run_air(settings: Settings, seed: int, realtime: bool) -> Status:
    stop = stop_on_signals()
    with closing(AirProgram(settings, seed=seed, realtime=realtime)) as program:
        _log.info("listening at %s", program.server.address)
        return run(program, stop, lambda _: None)


def run_relay(settings: Settings) -> Status:
    stop = stop_on_signals()
    with closing(open_air_radio(settings, "relay", stop)) as radio:
        return run(RelayProgram(LinkFormat(settings.link), radio), stop, lambda _: None)


def run_node(settings: Settings, name: NodeName, send: Sequence[Path], out: Path | None) -> Status:
    stop = stop_on_signals()
    with (
        closing(FilePort(send, out)) as files,
        closing(open_air_radio(settings, name, stop)) as radio,
    ):
        link = LinkFormat(settings.link)
        program = NodeProgram(name, link, radio, [files], epoch=secrets.randbits(32))
        status = run(program, stop, lambda _: None)
    delivered = sum(result.direction == "sent" and not result.error for result in files.results)
    if delivered < len(send):
        raise RunError(f"only {delivered} of {len(send)} files were delivered; send the rest again")
    return status
