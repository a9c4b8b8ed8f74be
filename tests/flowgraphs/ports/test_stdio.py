import os
import pty
import random
import select
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from dstc.flowgraphs.ports import Supervisor
from dstc.flowgraphs.ports._stdio import StdioPort
from support.memory_relay import MemoryRelay

CONTENT = random.Random(0).randbytes(1_000_000)


@pytest.fixture
def port(tmp_path):
    def make(name, content=b"", source=None, sink=None, **options):
        (tmp_path / f"{name}.in").write_bytes(content)
        source = source or os.open(tmp_path / f"{name}.in", os.O_RDONLY)
        sink = sink or os.open(tmp_path / f"{name}.out", os.O_WRONLY | os.O_CREAT)
        return StdioPort(source, sink, **options)

    return make


def run_until(relay, done):
    while not done():
        relay.step()
        os.sched_yield()  # to the pumps


def run_to_exit(relay, **ports):
    """Run as nodes do, each leaving the air when it has finished."""
    running = {}
    for node, stdio in ports.items():
        port_set = SimpleNamespace(
            messages={}, stdio=stdio, peer_options={stdio.channel: "--stdio"}
        )
        running[node] = Supervisor(
            port_set, relay.ends[node], patience_cycles=2000, round_trip_cycles=10
        )
    while running:
        relay.step()
        os.sched_yield()
        for node in [node for node, supervisor in running.items() if supervisor.finished()]:
            del running[node]
            leave(relay, node)


def leave(relay, node):
    relay.ends[node] = SimpleNamespace(next_packet=lambda: None, receive=lambda _: False)


@pytest.mark.parametrize("seed", range(8))
def test_both_streams_cross_and_both_nodes_finish_on_a_bad_path(tmp_path, port, seed):
    from_a, from_b = CONTENT[:100_000], CONTENT[: 7 * seed]
    a, b = port("a", from_a), port("b", from_b)
    run_to_exit(MemoryRelay([a], [b], loss=0.5, run=1 + 5 * seed, seed=seed), a=a, b=b)
    assert (a.complete, b.complete) == (True, True)
    assert (tmp_path / "b.out").read_bytes() == from_a
    assert (tmp_path / "a.out").read_bytes() == from_b


@pytest.mark.parametrize("blocking", [True, False])
def test_an_unread_pipe_holds_the_sender_back_and_keeps_its_mode(port, blocking):
    reading, writing = os.pipe()
    os.set_blocking(writing, blocking)
    a, b = port("a", CONTENT), port("b", sink=os.dup(writing))
    relay = MemoryRelay([a], [b])
    run_until(relay, lambda: a.sent_bytes > 100_000)
    relay.run(2000)
    assert a.sent_bytes < len(CONTENT) / 2
    assert os.get_blocking(writing) == blocking
    os.close(writing)
    with open(reading, "rb") as stream, ThreadPoolExecutor() as pool:
        received = pool.submit(stream.read)
        run_to_exit(relay, a=a, b=b)
        assert received.result() == CONTENT


def test_a_terminal_sends_each_line_and_ends_at_ctrl_d(port):
    keyboard, terminal = pty.openpty()
    reading, writing = os.pipe()
    a, b = port("a", source=os.dup(terminal)), port("b", sink=writing)
    relay = MemoryRelay([a], [b])
    os.write(keyboard, b"hello\n")
    run_until(relay, lambda: select.select([reading], [], [], 0)[0])
    assert os.read(reading, 99) == b"hello\n"
    assert os.get_blocking(terminal)
    os.write(keyboard, b"\x04")
    run_to_exit(relay, a=a, b=b)
    assert (a.complete, os.read(reading, 99)) == (True, b"")
    for descriptor in (keyboard, terminal, reading):
        os.close(descriptor)


def test_a_restart_fails_the_stream_and_splices_nothing(tmp_path, port):
    a, b = port("a", CONTENT), port("b", CONTENT)
    relay = MemoryRelay([a], [b])
    run_until(relay, lambda: a.received_bytes and b.received_bytes)
    again = port("again", b"another stream")
    relay.start("b", [again])
    run_to_exit(relay, a=a, b=again)
    assert "restarted" in a.failure
    assert "restarted" in again.failure
    assert CONTENT.startswith((tmp_path / "a.out").read_bytes())
    assert (tmp_path / "again.out").read_bytes() == b""


def test_a_peer_that_stops_fails_the_stream(port):
    a, b = port("a", CONTENT), port("b")
    relay = MemoryRelay([a], [b])
    run_until(relay, lambda: b.received_bytes)
    leave(relay, "b")
    run_to_exit(relay, a=a)
    assert "silent" in a.failure


def test_a_peer_without_the_port_is_reported_before_any_input_is_read(port):
    a = port("a", CONTENT)
    run_to_exit(MemoryRelay([a], []), a=a)
    assert (a.failure, a.sent_bytes) == ("the other node runs without --stdio", 0)


def test_a_closed_output_fails_the_stream_at_both_ends(port):
    reading, writing = os.pipe()
    os.close(reading)
    a, b = port("a", CONTENT), port("b", sink=writing)
    run_to_exit(MemoryRelay([a], [b]), a=a, b=b)
    assert b.failure == "standard output cannot be written: Broken pipe"
    assert b.failure in a.failure


def test_neither_end_completes_while_one_has_other_work(port):
    other_work = [True]
    a, b = port("a", may_finish=lambda: not other_work), port("b")
    relay = MemoryRelay([a], [b])
    relay.run(1000)
    assert (a.complete, b.complete) == (False, False)
    other_work.clear()
    run_to_exit(relay, a=a, b=b)
    assert (a.complete, b.complete) == (True, True)
