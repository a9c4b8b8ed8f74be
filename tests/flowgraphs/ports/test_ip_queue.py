import itertools
import math
from collections import Counter

import pytest
from hypothesis import given, settings, strategies as st

from dstc.flowgraphs.ports._ip_flows import FLOWS, Classifier
from dstc.flowgraphs.ports._ip_queue import MAX_BYTES, IpQueue
from support.ip_packets import datagram, fragments, ipv4, ipv6, udp

ROUND_TRIP_S = 0.2


def filled(packets):
    queue = IpQueue(ROUND_TRIP_S)
    for packet in packets:
        queue.push(packet, 0)
    return queue


def drained(queue, start=0.0, pause=0.0):
    popped = (queue.pop(start + pause * step) for step in itertools.count())
    return [packet for _, packet in itertools.takewhile(bool, popped)]


def flows(*packets):
    classifier = Classifier()
    return [classifier.classify(packet)[0] for packet in packets]


@pytest.mark.parametrize(("version", "wrap"), [(4, ipv4), (6, ipv6)])
def test_fragments_belong_to_the_flow_of_their_ports(version, wrap):
    parts = fragments(udp(7, size=5000), 3, version)
    *same, other = flows(wrap(udp(7)), *parts, wrap(udp(7, 1)), wrap(udp(8)))
    assert len(set(same)) == 1
    assert other not in same


def test_ports_are_found_behind_ipv6_options():
    options = bytes([17, 1]) + bytes(14)
    assert flows(ipv6(options + udp(7), 60)) == flows(ipv6(udp(7)))


@pytest.mark.parametrize(("wrap", "protocol", "kind"), [(ipv4, 1, 8), (ipv6, 58, 128)])
def test_each_ping_is_one_flow(wrap, protocol, kind):
    def echo(identifier, number):
        return wrap(bytes([kind, 0, number, number, 0, identifier, 0, number]), protocol)

    first, second, other = flows(echo(1, 1), echo(1, 2), echo(2, 1))
    assert first == second != other


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=30), st.sampled_from([0, 1, 6, 44, 58]), st.integers(1, 70))
def test_any_bytes_have_a_flow(payload, protocol, length):
    packets = payload, ipv4(payload, protocol)[:length], ipv6(payload, protocol)[:length]
    assert all(0 <= flow < FLOWS for flow in flows(*packets))


def test_flows_share_by_bytes_and_keep_their_order():
    large, small = ([datagram(size, n, size) for n in range(300)] for size in (1500, 100))
    sent = drained(filled(large + small))
    assert [packet for packet in sent if len(packet) == 100] == small
    assert Counter(map(len, sent[:160])) == {1500: 10, 100: 150}


def test_a_sparse_flow_goes_before_busy_ones():
    queue = filled(datagram(port, n, 1500) for port in range(5) for n in range(20))
    for _ in range(12):
        queue.pop(0)
    queue.push(datagram(99), 0)
    assert queue.pop(0)[1] == datagram(99)


@pytest.mark.parametrize(
    ("burst", "seconds"),
    [
        (fragments(udp(7, size=60_000), 1), 20),
        (fragments(udp(7, size=60_000), 1, version=6), 20),
        ([datagram(7, n, 1500) for n in range(600)], 1.9),
    ],
    ids=["IPv4 fragments", "IPv6 fragments", "a window"],
)
def test_a_burst_passes_whole_on_a_slow_link(burst, seconds):
    assert drained(filled(burst), pause=seconds / len(burst)) == burst


def test_a_full_queue_drops_the_oldest_datagrams_of_the_largest_flow_whole():
    large = [fragments(udp(7, n, 60_000), n) for n in range(20)]
    queue = filled([datagram(8), *itertools.chain(*large)])
    assert MAX_BYTES - 61_000 < queue.counters.queued_bytes <= MAX_BYTES
    assert drained(queue) == [datagram(8), *itertools.chain(*large[3:])]
    assert queue.counters.dropped == queue.counters.dropped_full == 3 * len(large[0])


def test_an_outage_keeps_only_the_freshest():
    queue, offered = filled([]), [datagram(7, n) for n in range(60)]
    for number, packet in enumerate(offered):
        queue.push(packet, number / 4)
    assert drained(queue, start=15) == offered[-8:]
    assert queue.counters.dropped == queue.counters.dropped_stale == 52


def test_a_standing_queue_is_dropped_from_ever_faster_until_it_goes():
    queue, drop_times = filled(datagram(7) for _ in range(50)), []
    for step in range(2000):
        queue.push(datagram(7), now := step / 100)
        queue.pop(now)
        if queue.counters.dropped_to_slow_sender > len(drop_times):
            drop_times.append(now)
    assert drop_times[0] == pytest.approx(5.5 * ROUND_TRIP_S, abs=0.02)
    gaps = [later - earlier for earlier, later in itertools.pairwise(drop_times)]
    expected = [4 * ROUND_TRIP_S / math.sqrt(count + 1) for count in range(len(gaps))]
    assert gaps == pytest.approx(expected, abs=0.011)
    assert len(drained(queue, start=20)) in (29, 30)  # the target's worth
