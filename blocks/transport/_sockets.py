"""Where every ZeroMQ socket is made, so that all have limits, security and clear errors."""

import errno
import os
import re
import socket as unix
from dataclasses import dataclass

import zmq

from dstc.blocks.base import InputError, RunError
from dstc.blocks.transport._gate import Gate
from dstc.blocks.transport._keys import KeyPair
from dstc.blocks.transport._peers import Connections, PatientListener, Peers
from dstc.blocks.transport._security import LOCAL_ONLY, Security

# ZeroMQ's size limit applies to frames as they travel, and to the handshake as well.
_CURVE_OVERHEAD_BYTES = 33
_CURVE_HANDSHAKE_BYTES = 1024
_MAX_IPC_BYTES = 107  # of a path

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
    front: PatientListener | None = None
    peers: Peers  # of one that listens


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
    socket = _new_socket(kind, address, limits, counts or Connections())
    if keys:
        _encrypt(socket, keys.own, limits)
        socket.curve_server = True
        socket.gate = Gate(socket.context, keys.clients, address)
    else:  # with no domain, any program's bytes would pass for messages of ZeroMQ's first protocol
        socket.zap_domain = b"dstc"
    try:
        socket.bind(_without_localhost(address))
        path = bound_address(socket).removeprefix("ipc://")
        if kind == zmq.PULL and os.path.exists(path) and len(os.fsencode(path)) < _MAX_IPC_BYTES:
            socket.front = PatientListener(path)
    except (zmq.ZMQError, OSError) as error:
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
    if socket.front:
        socket.front.close()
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
    socket.linger = limits.linger_ms
    if counts is not None:
        socket.peers = Peers(socket, address, counts)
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


def _explain(error: zmq.ZMQError | OSError, action: str, address: str) -> Exception:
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
