import random
from contextlib import ExitStack, closing

import pytest
import zmq

from dstc.blocks.transport import SocketLimits, bind_socket, close_socket, connect_socket
from dstc.flowgraphs.ports._messages import (
    MAX_MESSAGE_BYTES,
    SINK_LIMITS,
    SOURCE_LIMITS,
    MessageSink,
    MessageSource,
)
from support.memory_relay import MemoryRelay

LIMIT = 1_000_000  # cycles; ZeroMQ's threads take their own time


class Bench:
    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self.source = self.port(MessageSource, "in")
        self.sink = self.port(MessageSink, "out")
        self.producer = self.client(zmq.PUSH, "in")
        self.relay = MemoryRelay([self.source], [self.sink], loss=0.2)

    def port(self, port, name):
        kind, limits = (zmq.PUSH, SINK_LIMITS) if port is MessageSink else (zmq.PULL, SOURCE_LIMITS)
        socket = bind_socket(kind, f"ipc://{self._folder}/{name}", limits)
        return self._cleanup.enter_context(closing(port("a", socket)))

    def client(self, kind, name):
        socket = connect_socket(kind, f"ipc://{self._folder}/{name}", SocketLimits(-1, 5000))
        self._cleanup.callback(close_socket, socket)
        return socket

    def send(self, messages):
        for message in messages:
            self.producer.send(message)

    def receive(self, count, name="out"):
        consumer, received = self.client(zmq.PULL, name), []
        while len(received) < count:
            self.relay.run_until(lambda: consumer.poll(0), LIMIT)
            received.append(consumer.recv())
        return received


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as cleanup:
        yield Bench(tmp_path, cleanup)


def test_boundaries_are_kept_from_empty_to_the_limit(bench):
    sizes = [0, 1, 925, 926, 927, MAX_MESSAGE_BYTES, *range(300)]
    messages = [random.Random(size).randbytes(size) for size in sizes]
    bench.send(messages)
    assert bench.receive(len(messages)) == messages
    assert bench.source.counters == bench.sink.counters


def test_oversized_and_multipart_messages_are_dropped_and_counted(bench):
    bench.producer.send(bytes(MAX_MESSAGE_BYTES + 1))
    bench.producer.send_multipart([b"part"] * 200)
    bench.producer.send(b"good")
    assert bench.receive(1) == [b"good"]
    assert bench.source.counters.dropped == 2


def test_with_no_consumer_the_producer_is_held_back_and_nothing_is_lost(bench):
    messages = [b"%500d" % number for number in range(1000)]
    bench.send(messages)
    bench.relay.run_until(lambda: bench.sink.busy, LIMIT)
    bench.relay.run(1000)
    assert bench.source.counters.count < 200
    assert bench.receive(1000) == messages


def test_half_a_message_is_discarded_when_the_sender_restarts(bench):
    bench.send([bytes(500_000)])
    bench.relay.run_until(lambda: bench.relay.ends["b"].counters.received_packets > 50, LIMIT)
    bench.relay.start("a", [bench.port(MessageSource, "again")])
    bench.client(zmq.PUSH, "again").send(b"new")
    assert bench.receive(1) == [b"new"]


def test_half_a_message_starts_again_when_the_receiver_restarts(bench):
    message = random.Random(0).randbytes(500_000)
    bench.send([message])
    bench.relay.run_until(lambda: bench.relay.ends["b"].counters.received_packets > 50, LIMIT)
    bench.relay.start("b", [bench.port(MessageSink, "again")])
    assert bench.receive(1, "again") == [message]
