"""Where every ZeroMQ socket is made, so that all have limits, security and clear errors."""

import contextlib
import errno
import re
import socket as unix
import threading
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import parse_monitor_message

from dstc.blocks.base import InputError, RunError
from dstc.blocks.transport._gate import Gate
from dstc.blocks.transport._keys import KeyPair
from dstc.blocks.transport._security import LOCAL_ONLY, Security

# ZeroMQ's size limit applies to frames as they travel, and to the handshake as well.
_CURVE_OVERHEAD_BYTES = 33
_CURVE_HANDSHAKE_BYTES = 1024

_BAD_ADDRESS = {
    errno.EINVAL,
    errno.ENAMETOOLONG,
    errno.ENODEV,
    errno.ENOENT,
    zmq.EADDRNOTAVAIL,
    zmq.ENOCOMPATPROTO,
    zmq.EPROTONOSUPPORT,
}


@dataclass(frozen=True)
class SocketLimits:
    """What one socket may hold, and how long it may take."""

    message_bytes: int  # a peer that sends a longer frame is disconnected
    queued_messages: int = 64  # for each peer and direction
    linger_ms: int = 0  # how long closing waits for unsent messages
    block_ms: int = -1  # how long send and recv wait before raising zmq.Again; -1 is for ever


class Socket(zmq.Socket[bytes]):
    """A socket with a context of its own, since only ending a context waits for unsent messages."""

    gate: Gate | None = None


@dataclass
class Connections:
    """How many of a socket's connections ended in each way."""

    refused: int = 0  # the client's key is not listed
    mismatched: int = 0  # keys at one end only; a server also sees a wrong server key so
    cut_short: int = 0  # closed during the handshake; a client sees a wrong server key so
    closed: int = 0  # for any reason, the above and a frame over the limit included


def bind_socket(
    kind: zmq.SocketType,
    address: str,
    limits: SocketLimits,
    *,
    security: Security = LOCAL_ONLY,
    counts: Connections | None = None,
) -> Socket:
    """A socket that listens at `address`, if `security` allows.

    It keeps any `counts` up to date. Close it with `close_socket`.
    """
    _check_transport("listen at", address)
    keys = security.for_listening(address)
    if _ipc_in_use(address):
        raise _explain(zmq.ZMQError(zmq.EADDRINUSE), "listen at", address)
    socket = _new_socket(kind, address, limits, counts)
    if keys:
        _encrypt(socket, keys.own, limits)
        socket.curve_server = True
        socket.gate = Gate(socket.context, keys.clients, address)
    try:
        socket.bind(_without_localhost(address))
    except zmq.ZMQError as error:
        close_socket(socket)
        raise _explain(error, "listen at", address) from None
    return socket


def connect_socket(
    kind: zmq.SocketType,
    address: str,
    limits: SocketLimits,
    *,
    security: Security = LOCAL_ONLY,
    counts: Connections | None = None,
) -> Socket:
    """A socket that connects to `address` whenever it can, if `security` allows.

    It keeps any `counts` up to date. Close it with `close_socket`.
    """
    _check_transport("connect to", address)
    keys = security.for_connecting(address)
    socket = _new_socket(kind, address, limits, counts)
    if keys:
        _encrypt(socket, keys.own, limits)
        socket.curve_serverkey = keys.server
    try:
        socket.connect(_without_localhost(address))
    except zmq.ZMQError as error:
        close_socket(socket)
        raise _explain(error, "connect to", address) from None
    return socket


def bound_address(socket: Socket) -> str:
    """Where `socket` listens, with any wildcard port filled in."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def close_socket(socket: Socket) -> None:
    """Close `socket`, and wait up to its linger time for unsent messages. Safe to repeat."""
    socket.close()
    if socket.gate:  # only now: without its gate, a CURVE socket would admit any key
        socket.gate.close()
    socket.context.term()


def _new_socket(
    kind: zmq.SocketType, address: str, limits: SocketLimits, counts: Connections | None
) -> Socket:
    socket = Socket(zmq.Context(), kind)
    socket.ipv6 = address.startswith("tcp://[")
    socket.maxmsgsize = limits.message_bytes
    socket.sndhwm = socket.rcvhwm = limits.queued_messages
    socket.sndtimeo = socket.rcvtimeo = limits.block_ms
    if address.startswith("ipc://"):  # TCP sizes its own buffers
        socket.sndbuf = limits.message_bytes  # a message that fits wakes its reader only once
    socket.linger = limits.linger_ms
    if counts is not None:
        count_connections(socket, counts)
    return socket


def _encrypt(socket: Socket, own: KeyPair, limits: SocketLimits) -> None:
    socket.curve_publickey, socket.curve_secretkey = own
    if limits.message_bytes >= 0:
        frame_bytes = limits.message_bytes + _CURVE_OVERHEAD_BYTES
        socket.maxmsgsize = max(frame_bytes, _CURVE_HANDSHAKE_BYTES)


def _check_transport(action: str, address: str) -> None:
    """ZeroMQ has other transports, some of which would ignore the keys."""
    if not re.fullmatch(r"tcp://.+:(\d+|\*)|ipc://.+", address):
        raise _explain(zmq.ZMQError(errno.EINVAL), action, address)


def _without_localhost(address: str) -> str:
    """The name counts as local, so no resolver may have a say in where it leads."""
    return re.sub("^tcp://localhost:", "tcp://127.0.0.1:", address)


def _ipc_in_use(address: str) -> bool:
    """ZeroMQ would silently take an ipc path from the process that listens there."""
    if not address.startswith("ipc://"):
        return False
    with unix.socket(unix.AF_UNIX) as probe:
        probe.settimeout(1.0)
        try:
            probe.connect(address.removeprefix("ipc://"))
        except OSError:
            return False
    return True


def _explain(error: zmq.ZMQError, action: str, address: str) -> Exception:
    failure = f"cannot {action} {address!r}"
    if error.errno == zmq.EADDRINUSE:
        return RunError(
            f"{failure}: the address is in use. Stop the program that has it, or choose another."
        )
    cause = zmq.strerror(error.errno or errno.EINVAL)
    if error.errno in _BAD_ADDRESS:
        return InputError(
            f"{failure}: {cause}. Give an address such as tcp://127.0.0.1:5555, "
            "or ipc:// and a short path in a folder that exists."
        )
    return RunError(f"{failure}: {cause}. Choose another address.")


_COUNTER_OF = {
    zmq.Event.HANDSHAKE_FAILED_AUTH: "refused",
    zmq.Event.HANDSHAKE_FAILED_PROTOCOL: "mismatched",
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL: "cut_short",
    zmq.Event.DISCONNECTED: "closed",
}


def count_connections(socket: zmq.Socket[bytes], counts: Connections) -> None:
    """Keep `counts` up to date until the context of `socket` ends.

    It takes a thread, because ZeroMQ stalls the socket if its events are left unread.
    """
    monitor = socket.get_monitor_socket(sum(_COUNTER_OF))
    threading.Thread(target=_count, args=(monitor, counts), daemon=True).start()


def _count(monitor: zmq.Socket[bytes], counts: Connections) -> None:
    with monitor, contextlib.suppress(zmq.ContextTerminated):
        while True:
            name = _COUNTER_OF[zmq.Event(parse_monitor_message(monitor.recv_multipart())["event"])]
            setattr(counts, name, getattr(counts, name) + 1)
