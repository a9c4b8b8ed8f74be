import pytest
import zmq

from dstc.blocks.base import InputError, RunError
from dstc.blocks.transport import (
    SocketLimits,
    bind_socket,
    bound_address,
    close_socket,
    connect_socket,
)

LIMITS = SocketLimits(100, queued_messages=4, block_ms=10)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:*", "ipc://socket"])
def test_an_address_is_in_use_until_closed(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = bind_socket(zmq.ROUTER, address, LIMITS)
    address = bound_address(first)
    with pytest.raises(RunError, match="in use"):
        bind_socket(zmq.ROUTER, address, LIMITS)
    close_socket(first)
    close_socket(first)
    close_socket(bind_socket(zmq.ROUTER, address, LIMITS))


@pytest.mark.parametrize("make", [bind_socket, connect_socket])
@pytest.mark.parametrize(
    "address", ["", "5555", "tcp://127.0.0.1", "tpc://x", "ipc://" + "x" * 200]
)
def test_a_bad_address_gets_an_example(make, address):
    with pytest.raises(InputError, match="such as tcp://"):
        make(zmq.DEALER, address, LIMITS)


def test_the_queue_to_an_absent_peer_is_bounded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    socket = connect_socket(zmq.DEALER, "ipc://absent", LIMITS)
    for _ in range(LIMITS.queued_messages):
        socket.send(b"x")
    with pytest.raises(zmq.Again):
        socket.send(b"x")
    close_socket(socket)
