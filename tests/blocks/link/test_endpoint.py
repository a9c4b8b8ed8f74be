import itertools
import random
from collections import deque

import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.link import Endpoint
from support.memory_relay import MemoryRelay

SILENCE = {"a": None, "b": None}


class ListPort:
    def __init__(self, records=(), channel=5):
        self.channel = channel
        self.queue = deque(records)
        self.received = []
        self.accepting = True
        self.restarts = 0

    @property
    def busy(self):
        return bool(self.queue)

    def pull(self, limit):
        return self.queue.popleft() if self.queue and len(self.queue[0]) <= limit else None

    def offer(self, record):
        if self.accepting:
            self.received.append(record)
        return self.accepting

    def peer_restarted(self):
        self.restarts += 1
        self.received = []


def numbered(count, label=b"", size=900):
    return [(label + b"%d" % number).ljust(size) for number in range(count)]


@pytest.mark.parametrize(
    "path",
    [
        {},
        {"loss": 0.5, "round_trip": 40},
        {"loss": 0.5, "run": 300, "size": 486},
        {"loss": 0.2, "corrupt": 0.3, "size": 5832, "round_trip": 5},
    ],
)
def test_records_arrive_once_and_in_order_both_ways(path):
    rng = random.Random(1)
    from_a, from_b = ([rng.randbytes(rng.randint(1, 444)) for _ in range(n)] for n in (2000, 700))
    a, b = ListPort(from_a), ListPort(from_b)
    relay = MemoryRelay([a], [b], **path)
    relay.settle()
    assert (b.received, a.received) == (from_a, from_b)
    assert (relay.ends["b"].counters.rejected_packets > 0) == ("corrupt" in path)


def test_sequence_numbers_wrap(monkeypatch):
    for module in ("_arq", "_wire"):
        monkeypatch.setattr(f"dstc.blocks.link.{module}.SEQUENCE_MODULUS", 512)
    records = numbered(2000)
    b = ListPort()
    MemoryRelay([ListPort(records)], [b], loss=0.3).settle()
    assert b.received == records


@pytest.mark.parametrize(
    ("round_trip", "loss", "run", "useful_share"),
    [(10, 0.5, 1, 0.98), (20, 0.3, 5, 0.96), (40, 0.1, 1, 0.95), (40, 0.5, 10, 0.8)],
)
def test_most_packets_that_arrive_carry_new_data(round_trip, loss, run, useful_share):
    a, b = ListPort(numbered(3000)), ListPort(numbered(3000))
    relay = MemoryRelay([a], [b], round_trip=round_trip, loss=loss, run=run)
    relay.run(3000)
    assert len(b.received) >= useful_share * relay.ends["b"].counters.received_packets


def test_a_clean_path_needs_no_resending_and_then_falls_silent():
    relay = MemoryRelay([ListPort(numbered(500))], [ListPort()], round_trip=40)
    relay.settle()
    assert relay.cycles <= 500 + 2 * 40
    assert relay.ends["a"].counters.resent_packets == 0
    assert relay.run(200) == [SILENCE] * 200


def test_endpoints_with_nothing_to_send_never_transmit():
    assert MemoryRelay([ListPort()], []).run(100) == [SILENCE] * 100


@pytest.mark.parametrize(("count", "cycles"), [(50, 11), (1, 19)], ids=["later ack", "time-out"])
def test_one_lost_packet_is_resent_once_and_soon(count, cycles):
    a, b = ListPort(numbered(1)), ListPort()
    relay = MemoryRelay([a], [b], round_trip=10)
    relay.settle()
    a.queue.extend(numbered(count))
    relay.loss = 1
    relay.run(5)  # the first packet arrives in the last of these cycles
    relay.loss = 0
    relay.run(cycles)
    assert len(b.received) > 1
    relay.settle()
    assert relay.ends["a"].counters.resent_packets == 1


def test_data_follows_the_greetings_at_once():
    a, b = ListPort(numbered(9)), ListPort(numbered(9))
    relay = MemoryRelay([a], [b], round_trip=10)
    relay.run(10)
    assert a.received == b.received == numbered(1)


def test_spare_room_repairs_a_loss_without_a_round_trip():
    a, b = ListPort(numbered(1)), ListPort()
    relay = MemoryRelay([a], [b], round_trip=10)
    relay.sizes = itertools.repeat(3000)
    relay.settle()
    a.queue.append(b"late")
    relay.loss = 1
    relay.run(6)  # the packet and its first copy arrive in the last two of these cycles
    relay.loss = 0
    relay.run(2)
    assert b.received[1:] == [b"late"]
    relay.settle()
    assert relay.run(50) == [SILENCE] * 50


@pytest.mark.parametrize(("size", "saturated"), [(2900, True), (1400, False), (2000, False)])
def test_only_a_full_packet_is_saturated_and_early_copies_do_not_count(size, saturated):
    a = ListPort(numbered(1))
    relay = MemoryRelay([a], [ListPort()], round_trip=10)
    relay.sizes = itertools.repeat(3000)
    relay.settle()
    for _ in range(5):
        a.queue.append(bytes(size))
        relay.step()
    end = relay.ends["a"]
    assert (end.saturated, end.has_data) == (saturated, True)
    assert relay.step()["a"] is not None
    assert (end.saturated, end.has_data) == (False, False)


def test_a_refusing_port_stalls_the_sender_and_loses_nothing():
    a, b = ListPort(numbered(400)), ListPort()
    b.accepting = False
    relay = MemoryRelay([a], [b], loss=0.3)
    relay.run(1000)
    assert 400 - 128 <= len(a.queue) < 400
    assert not relay.ends["b"].idle
    b.accepting, relay.loss = True, 1  # the record that ends the pause is lost
    relay.run(50)
    relay.loss = 0.3
    relay.settle()
    assert b.received == numbered(400)


def test_ports_share_the_link_evenly():
    sources = [ListPort(numbered(count), channel) for channel, count in enumerate((999, 0, 999), 1)]
    sinks = [ListPort(channel=channel) for channel in (1, 2, 3)]
    MemoryRelay(sources, sinks).run(300)
    assert len(sinks[0].received) > 100
    assert abs(len(sinks[0].received) - len(sinks[2].received)) <= 1


def test_a_stalled_port_holds_up_no_other_and_the_sender_falls_quiet():
    stalled, flowing = ListPort(channel=1), ListPort()
    stalled.accepting = False
    relay = MemoryRelay([ListPort(numbered(900), 1), ListPort(numbered(900))], [stalled, flowing])
    relay.run(1000)
    assert flowing.received == numbered(900)
    assert sum(sent["a"] is not None for sent in relay.run(1000)) < 150  # polls and their answers
    stalled.accepting = True
    relay.settle()
    assert stalled.received == numbered(900)


def test_a_peer_that_ignores_the_pause_is_stalled_without_loss(monkeypatch):
    monkeypatch.setattr("dstc.blocks.link._flow_control._PAUSED", 0)
    a, b = ListPort(numbered(900)), ListPort()
    b.accepting = False
    relay = MemoryRelay([a], [b])
    relay.run(1000)
    assert len(a.queue) > 450
    b.accepting = True
    relay.settle()
    assert b.received == numbered(900)


def test_records_wait_until_the_peer_has_their_port():
    b, late = ListPort(), ListPort(channel=9)
    relay = MemoryRelay([ListPort(numbered(7), channel=9), ListPort(numbered(3))], [b])
    relay.run(100)
    assert (relay.ends["a"].missing_channels, b.received) == ({9}, numbered(3))
    relay.start("b", [late])
    relay.settle()
    assert late.received == numbered(7)


@pytest.mark.parametrize("seed", range(10))
def test_restarts_never_mix_the_records_of_two_runs(seed):
    rng = random.Random(seed)
    ports = {node: ListPort(numbered(300, b"first ")) for node in "ab"}
    relay = MemoryRelay([ports["a"]], [ports["b"]], loss=0.3, round_trip=20, seed=seed)
    for run in range(8):
        relay.run(rng.choice((1, 5, 12, 60)))
        node = rng.choice("ab")
        ports[node] = ListPort(numbered(300, b"%d " % run))
        relay.start(node, [ports[node]])
    pending = {node: list(port.queue) for node, port in ports.items()}
    relay.settle()
    for sender, receiver in ("ab", "ba"):
        received = ports[receiver].received
        labels = {record.split()[0] for record in received}
        numbers = [int(record.split()[1]) for record in received]
        assert labels == {pending[sender][0].split()[0]}
        assert numbers == list(range(numbers[0], 300))


def test_packets_of_an_earlier_run_are_ignored_by_both_ends():
    a, b = ListPort(numbered(20, b"old")), ListPort(numbered(20, b"old"))
    relay = MemoryRelay([a], [b])
    earlier = relay.run(20)
    relay.settle()
    a = ListPort([b"new"])
    relay.start("a", [a])
    relay.settle()
    for sent in earlier:
        assert relay.ends["a"].receive(sent["b"])
        assert relay.ends["b"].receive(sent["a"])
    assert (a.received, b.received, b.restarts) == ([], [b"new"], 1)
    assert relay.ends["b"].counters.stale_packets == 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"packet_bytes": 65}, "packet_bytes"),
        ({"ports": [ListPort(), ListPort()]}, "own channel"),
        ({"ports": [ListPort(channel=128)]}, "own channel"),
        ({"ports": [ListPort(channel=0)]}, "own channel"),
        ({"epoch": 2**32}, "epoch"),
        ({"round_trip_cycles": 0}, "round_trip_cycles"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    good = {"packet_bytes": 972, "ports": [], "epoch": 0, "round_trip_cycles": 5}
    with pytest.raises(ValueError, match=message):
        Endpoint("a", **good | change)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    sizes=st.lists(st.sampled_from([66, 100, 480, 487, 972]) | st.integers(66, 9000), min_size=1),
    hold=st.integers(1, 12),
    loss=st.floats(0, 0.5),
    run=st.integers(1, 8),
    round_trip=st.integers(4, 40),
    seed=st.integers(0, 999),
)
def test_records_arrive_once_and_in_order_through_any_changes_of_mode(
    sizes, hold, loss, run, round_trip, seed
):
    rng = random.Random(seed)
    from_a, from_b = ([rng.randbytes(rng.randint(1, 444)) for _ in range(n)] for n in (120, 40))
    a, b = ListPort(from_a), ListPort(from_b)
    relay = MemoryRelay([a], [b], seed=seed, loss=loss, run=run, round_trip=round_trip)
    relay.sizes = itertools.cycle([size for size in sizes for _ in range(hold)])
    relay.settle()
    assert (b.received, a.received) == (from_a, from_b)


def test_a_segment_of_a_fast_mode_is_resent_after_the_relay_restarts_with_version_1():
    records, b = numbered(200, size=400), ListPort()
    relay = MemoryRelay([ListPort(records)], [b], loss=0.3, size=486)
    relay.sizes = itertools.repeat(8000)
    relay.run_until(lambda: b.received)
    relay.sizes = None
    relay.settle()
    assert b.received == records
