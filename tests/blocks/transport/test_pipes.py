import socket
from contextlib import closing

import numpy as np
import pytest

from dstc.blocks.transport import Pipe, PipeRouter, wait_for_pipes

pytestmark = pytest.mark.timeout(60)


@pytest.fixture
def ends():
    near, far = (end.detach() for end in socket.socketpair())
    with closing(Pipe(near)) as pipe, closing(PipeRouter([far])) as router:
        yield pipe, router


def test_messages_of_any_size_cross_whole_and_in_order_and_nobody_blocks(ends):
    pipe, router = ends
    rng = np.random.default_rng(0)
    messages = [rng.bytes(size) for size in (1, 20_000_000, 32, *range(1, 200), 300_001)]
    for message in messages:
        pipe.send(message)
    echoes = []
    while len(echoes) < len(messages):
        for route, message in router.messages():
            router.send(route, bytes(message))
        if wait_for_pipes([pipe], 0) and (echo := pipe.receive()):
            echoes.append(echo)
    assert [bytes(echo) for echo in echoes] == messages


def test_closing_sends_what_is_queued_and_a_peer_that_has_gone_is_no_error(ends):
    pipe, router = ends
    pipe.send(b"last")
    pipe.close()
    ((route, message),) = router.messages()
    router.send(route, b"too late")
    assert (bytes(message), list(router.messages())) == (b"last", [])
