import random
import socket
from contextlib import ExitStack

import pytest
import zmq

from dstc.blocks.transport import SocketLimits, bound_address, close_socket, connect_socket
from dstc.flowgraphs import load_settings
from dstc.flowgraphs.ports import PortOptions, PortSet, Supervisor, _supervisor
from dstc.flowgraphs.ports._messages import MAX_MESSAGE_BYTES
from support.memory_relay import MemoryRelay

LIMIT = 1_000_000  # cycles; ZeroMQ's threads take their own time
MESSAGES = [b"%500d" % number for number in range(500)]


class Bench:
    """Node a has the source and the producer, and node b the sink."""

    def __init__(self, folder, cleanup):
        self._folder, self._cleanup, self.ports = folder, cleanup, {}
        self.relay = MemoryRelay([], [], loss=0.2)
        self.start("a")
        self.start("b")
        self.producer = self.client(zmq.PUSH, "a")

    source = property(lambda self: self.ports["a"].messages["messages_in"])
    sink = property(lambda self: self.ports["b"].messages["messages_out"])

    def start(self, node, address=None):
        if node in self.ports:
            self.relay.ends[node].close()
        option = "messages_in" if node == "a" else "messages_out"
        options = PortOptions(**{option: address or f"ipc://{self._folder}/{node}"})
        self.ports[node] = PortSet(node, options, load_settings(), self._cleanup)
        self.relay.start(node, self.ports[node].all)

    def stop(self, node):
        end = self.relay.ends[node]
        supervisor = Supervisor(self.ports[node], end, patience_cycles=999, round_trip_cycles=10)
        supervisor.stop()
        self.until(supervisor.finished)
        end.close()

    def until(self, done):
        self.relay.run_until(lambda: zmq.Poller().poll(0) or done(), LIMIT)  # lets threads run

    def client(self, kind, node):
        limits = SocketLimits(-1, 5000, linger_ms=-1 if kind == zmq.PUSH else 0)
        client = connect_socket(kind, f"ipc://{self._folder}/{node}", limits)
        self._cleanup.callback(close_socket, client)
        self._cleanup.callback(client.close, 0)
        return client

    def send(self, messages):
        for message in messages:
            self.producer.send(message)

    def receive(self, count, consumer=None):
        consumer, received = consumer or self.client(zmq.PULL, "b"), []
        while len(received) < count:
            self.until(lambda: consumer.poll(0))
            received.append(consumer.recv())
        return received


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(_supervisor, "STOP_S", 200)  # a busy host must not decide the outcome
    monkeypatch.setattr(_supervisor, "_STOP_SILENCE_S", 200)
    with ExitStack() as cleanup:
        yield Bench(tmp_path, cleanup)


def test_boundaries_are_kept_from_empty_to_the_limit(bench):
    sizes = [0, 1, 925, 926, 927, MAX_MESSAGE_BYTES, *range(300)]
    messages = [random.Random(size).randbytes(size) for size in sizes]
    bench.send(messages)
    assert bench.receive(len(messages)) == messages
    bench.until(lambda: bench.source.counters == bench.sink.counters)


def test_oversized_and_multipart_messages_are_dropped_and_counted(bench, caplog):
    bench.send([bytes(MAX_MESSAGE_BYTES + 1), bytes(20 * MAX_MESSAGE_BYTES)])
    bench.producer.send_multipart([b"part"] * 200)
    bench.producer.send(b"good")
    assert bench.receive(1) == [b"good"]
    assert bench.source.counters.dropped == 3
    assert "it has 20971520 bytes" in caplog.text


def test_with_no_consumer_the_producer_is_held_back_and_nothing_is_lost(bench):
    messages = [b"%20000d" % number for number in range(130)]
    bench.send(messages)
    bench.until(lambda: bench.source.counters.count > 100)
    bench.relay.run(1000)
    assert bench.source.counters.count < 110
    assert bench.receive(130) == messages


def test_a_producer_that_exits_at_once_loses_nothing(bench):
    messages = [b"%400d" % number for number in range(300)]  # more than the node queues
    bench.send(messages)
    close_socket(bench.producer)
    assert bench.receive(300) == messages


def test_a_consumer_that_leaves_is_reported_and_the_next_gets_the_rest(bench, caplog):
    bench.send(MESSAGES[:100])
    consumer = bench.client(zmq.PULL, "b")
    assert bench.receive(10, consumer) == MESSAGES[:10]
    bench.until(lambda: bench.sink.counters.count == 100)
    close_socket(consumer)
    bench.until(lambda: "up to 100 message(s) may be lost" in caplog.text)
    bench.send(MESSAGES[100:])
    assert bench.receive(400) == MESSAGES[100:]
    assert bench.sink.counters.unconfirmed == 100


def test_a_source_that_stops_sends_what_it_has_taken(bench):
    bench.send(MESSAGES)
    bench.until(lambda: bench.source.counters.count)
    bench.stop("a")
    assert (bench.source.counters.dropped, bench.source.counters.unconfirmed) == (0, 0)
    bench.start("a")
    assert bench.receive(500) == MESSAGES


@pytest.mark.parametrize("taken", [0, 50])
def test_a_sink_that_stops_leaves_the_rest_for_its_next_run(bench, taken):
    bench.send(MESSAGES)
    consumer = bench.client(zmq.PULL, "b") if taken else None
    received = bench.receive(taken, consumer) if taken else []
    bench.until(lambda: bench.source.counters.count > 200)
    bench.stop("b")
    assert bench.sink.counters.dropped == 0
    bench.start("b")
    assert received + bench.receive(500 - taken, consumer) == MESSAGES
    assert (bench.source.counters.count, bench.source.counters.unconfirmed) == (500, 0)


def test_what_cannot_cross_when_a_node_stops_is_counted(bench, caplog):
    bench.send(MESSAGES[:40])
    bench.until(lambda: bench.source.counters.count == 40)
    bench.stop("a")
    bench.start("a")
    bench.relay.run(50)
    bench.stop("b")  # with no consumer, and their source is gone
    assert bench.sink.counters.dropped == 40
    bench.client(zmq.PUSH, "a").send(b"too late")
    bench.until(lambda: not bench.source._quiet and bench.source._queue.messages)
    bench.stop("a")
    assert bench.source.counters.dropped == 1
    assert caplog.text.count("when this node stopped") == 2


def test_what_a_killed_sink_held_is_counted_at_the_source(bench):
    bench.send(MESSAGES[:40])
    bench.until(lambda: bench.source.counters.count == 40)
    bench.start("b")
    bench.until(lambda: bench.source.counters.unconfirmed == 40)
    bench.send([b"next"])
    assert bench.receive(1) == [b"next"]


def test_half_a_message_is_discarded_when_the_sender_restarts(bench):
    bench.send([bytes(500_000)])
    bench.until(lambda: bench.sink._unpacker._buffer)
    bench.start("a")
    bench.client(zmq.PUSH, "a").send(b"new")
    assert (bench.receive(1), bench.sink.counters.dropped) == ([b"new"], 1)


def test_half_a_message_starts_again_when_the_receiver_restarts(bench):
    message = random.Random(0).randbytes(500_000)
    bench.send([message])
    bench.until(lambda: bench.sink._unpacker._buffer)
    bench.start("b")
    assert bench.receive(1) == [message]


@pytest.mark.parametrize("kind", [None, zmq.PUB, zmq.DEALER], ids=["plain TCP", "PUB", "DEALER"])
@pytest.mark.parametrize("node", "ab")
def test_a_peer_of_the_wrong_kind_passes_nothing_and_is_reported(bench, caplog, node, kind):
    bench.start(node, "tcp://127.0.0.1:*")
    port = bench.source if node == "a" else bench.sink
    address = bound_address(port._socket)
    with ExitStack() as cleanup:
        if kind is None:
            stranger = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
            cleanup.enter_context(stranger).sendall(b"\1\0" + b"\3\0hi" * 20)
        else:
            cleanup.callback(close_socket, connect_socket(kind, address, SocketLimits(-1)))
        bench.until(lambda: f"ZeroMQ {'PUSH' if node == 'a' else 'PULL'} socket" in caplog.text)
        bench.relay.run(50)
    assert port.counters.wrong_peers > 0
    assert port.counters.count == 0
