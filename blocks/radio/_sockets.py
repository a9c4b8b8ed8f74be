"""Where every ZeroMQ socket is made, so that all have bounded queues and clear errors."""

import errno
import socket as unix
from dataclasses import dataclass
from typing import TypeAlias

import zmq

from dstc.blocks._errors import InputError, RunError

Socket: TypeAlias = zmq.Socket[bytes]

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


def bind_socket(kind: zmq.SocketType, address: str, limits: SocketLimits) -> Socket:
    """A socket that listens at `address`. Close it with `close_socket`."""
    if _ipc_in_use(address):
        raise _explain(zmq.ZMQError(zmq.EADDRINUSE), "listen at", address)
    socket = _new_socket(kind, limits)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        close_socket(socket)
        raise _explain(error, "listen at", address) from None
    return socket


def connect_socket(kind: zmq.SocketType, address: str, limits: SocketLimits) -> Socket:
    """A socket that connects to `address` whenever it can. Close it with `close_socket`."""
    socket = _new_socket(kind, limits)
    try:
        socket.connect(address)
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
    socket.context.term()


def _new_socket(kind: zmq.SocketType, limits: SocketLimits) -> Socket:
    # A context to each socket, because only ending a context waits for unsent messages.
    socket: Socket = zmq.Context().socket(kind)
    socket.maxmsgsize = limits.message_bytes
    socket.sndhwm = socket.rcvhwm = limits.queued_messages
    socket.sndtimeo = socket.rcvtimeo = limits.block_ms
    socket.linger = limits.linger_ms
    return socket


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
