"""The ports that the options of ``dstc node`` ask for."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

import zmq

from dstc.blocks.base import InputError, NodeName, other_node
from dstc.blocks.link import Port
from dstc.blocks.transport import Socket, SocketLimits, bind_socket, bound_address
from dstc.flowgraphs.ports._files import FilePort
from dstc.flowgraphs.ports._ip import IpPort
from dstc.flowgraphs.ports._message_sink import SINK_LIMITS, MessageSink
from dstc.flowgraphs.ports._message_source import SOURCE_LIMITS, MessageSource
from dstc.flowgraphs.ports._messages import MessagePort
from dstc.flowgraphs.ports._stdio import StdioPort, claim_standard_streams
from dstc.flowgraphs.ports._tun import KernelDrops, open_tun
from dstc.flowgraphs.settings import Settings

_log = logging.getLogger(__name__)
_P = TypeVar("_P", bound=Port)


@dataclass(frozen=True)
class PortOptions:
    """Raises InputError for options that do not go together."""

    send: Sequence[Path] = ()
    out: Path | None = None
    stdio: bool = False
    messages_in: str | None = None
    messages_out: str | None = None
    tun: str | None = None
    tun_address: str | None = None
    exit_when_done: bool = False

    def __post_init__(self) -> None:
        if self.tun_address is not None and self.tun is None:
            raise InputError("--tun-address needs an interface; add --tun NAME")
        others = self.out, self.stdio, self.messages_in, self.messages_out, self.tun
        if self.exit_when_done and (not self.send or any(others)):
            raise InputError(
                "--exit-when-done is for a node that only sends files; "
                "give --send, and neither --out nor another data port"
            )

    @property
    def has_messages(self) -> bool:
        """Whether the link must run on for a while when the node is told to stop."""
        return self.messages_in is not None or self.messages_out is not None


class PortSet:
    """Opens a node's ports, and leaves closing them to `cleanup`."""

    def __init__(
        self, name: NodeName, options: PortOptions, settings: Settings, cleanup: ExitStack
    ) -> None:
        self.options = options
        self.all: list[Port] = []
        self.peer_options: dict[int, str] = {}  # what gives the peer its port on each channel
        self.stdio: StdioPort | None = None
        self.messages: dict[str, MessagePort] = {}
        self._settings, self._cleanup = settings, cleanup
        self._ip: IpPort | None = None
        files = FilePort(options.send, options.out, resume=True, background=True)
        self.files = self._add(files, "--out")
        if options.stdio:
            # Holding back its receipt keeps both nodes running until the files are through.
            port = StdioPort(*claim_standard_streams(), lambda: not self.files.sending)
            self.stdio = self._add(port, "--stdio")
        if options.messages_in is not None:
            socket = self._bind(zmq.SocketType.PULL, options.messages_in, SOURCE_LIMITS)
            self.messages["messages_in"] = self._add(MessageSource(name, socket), "--messages-out")
        if options.messages_out is not None:
            socket = self._bind(zmq.SocketType.PUSH, options.messages_out, SINK_LIMITS)
            sink = MessageSink(other_node(name), socket)
            self.messages["messages_out"] = self._add(sink, "--messages-in")
        if options.tun is not None:
            descriptor, link = open_tun(options.tun, options.tun_address), settings.link
            round_trip_s = 2 * link.pipeline_cycles * link.cycle.seconds
            self._ip = self._add(
                IpPort(descriptor, round_trip_s, KernelDrops(options.tun)), "--tun"
            )
            _log.info("opened the TUN interface %s", options.tun)

    @property
    def undelivered_files(self) -> int:
        sent = (result for result in self.files.results if result.direction == "sent")
        return self.files.total_files - sum(result.error is None for result in sent)

    @property
    def stream_failure(self) -> str | None:
        """Why the standard streams did not cross whole, if the node were to stop now."""
        if self.stdio is None or self.stdio.complete:
            return None
        return self.stdio.failure or "this node stopped before both directions had ended"

    def counters(self) -> dict[str, dict[str, int]]:
        streams: dict[str, FilePort | StdioPort | None] = {"files": self.files, "stdio": self.stdio}
        counters = {
            name: {"sent_bytes": port.sent_bytes, "received_bytes": port.received_bytes}
            for name, port in streams.items()
            if port is not None
        }
        counters["files"]["skipped_bytes"] = self.files.skipped_bytes
        counters |= {name: asdict(port.counters) for name, port in self.messages.items()}
        if self._ip is not None:
            counters |= {"tun_in": asdict(self._ip.sent), "tun_out": asdict(self._ip.received)}
        return counters

    def _add(self, port: _P, peer_option: str) -> _P:
        self._cleanup.callback(port.close)
        self.all.append(port)
        self.peer_options[port.channel] = peer_option
        return port

    def _bind(self, kind: zmq.SocketType, address: str, limits: SocketLimits) -> Socket:
        socket = bind_socket(kind, address, limits, security=self._settings.security())
        _log.info("%s socket for messages at %s", kind.name, bound_address(socket))
        return socket
