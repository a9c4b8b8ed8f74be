import itertools
import random
import socket
import time
from contextlib import ExitStack, closing, suppress

import pytest

from dstc.blocks.base import NODES
from dstc.flowgraphs.ports._channels import IP_BY_FLOW
from dstc.flowgraphs.ports._ip import IpPort
from support.ip_packets import datagram, fragments, udp
from support.memory_relay import MemoryRelay

CYCLE_S = 0.01


class Tunnel:
    """Packet sockets stand in for the two interfaces. An `old` node has only the ordered port."""

    def __init__(self, cleanup, old="", **path):
        self.kernels, self.ports, self.relay = {}, {}, None
        for node in NODES:
            kernel, device = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            for end in (kernel, device):
                end.setblocking(False)
            self.kernels[node] = cleanup.enter_context(kernel)
            port = IpPort(device.detach(), 10 * CYCLE_S, clock=self.time)
            self.ports[node] = cleanup.enter_context(closing(port))
        ports = ([port.fallback if node in old else port] for node, port in self.ports.items())
        self.relay = MemoryRelay(*ports, **path)
        self.relay.run(60)

    def time(self):
        return self.relay.cycles * CYCLE_S if self.relay else 0

    def send(self, *packets, node="a"):
        for packet in packets:
            self.kernels[node].send(packet)

    def arrivals(self, cycles, node="b"):
        packets = []
        for _ in range(cycles):
            self.relay.step()
            with suppress(BlockingIOError):
                while True:
                    packets.append(self.kernels[node].recv(70_000))
        return packets


@pytest.fixture
def make():
    with ExitStack() as cleanup:
        yield lambda **options: Tunnel(cleanup, **options)


def test_packets_are_packed_tightly(make):
    tunnel, packets = make(), [datagram(7, number, 1000) for number in range(15)]
    tunnel.send(*packets)
    assert tunnel.arrivals(17 + 4) == packets  # 17 packets of 933 bytes, and the way there


def test_a_reply_makes_the_next_packet(make):
    tunnel = make()
    tunnel.send(b"request")
    assert tunnel.arrivals(5) == [b"request"]
    tunnel.send(b"reply", node="b")
    assert b"reply" in tunnel.relay.step()["b"]


@pytest.mark.parametrize("old", ["", "a", "b"])
def test_a_large_datagram_crosses_an_idle_link(make, old):
    tunnel, parts = make(old=old, loss=0.1), fragments(udp(7, size=60_000), 1)
    tunnel.send(*parts)
    assert tunnel.arrivals(150) == parts
    assert not any(end.missing_channels for end in tunnel.relay.ends.values())


def test_a_peer_without_an_interface_lacks_one_channel(make):
    tunnel = make()
    tunnel.relay.start("b", [])
    tunnel.relay.run(60)
    assert tunnel.relay.ends["a"].missing_channels == {IP_BY_FLOW}


def test_a_lost_segment_holds_up_only_its_own_flow(make):
    tunnel = make()
    tunnel.send(datagram(7, 0))
    tunnel.relay.run(1)
    tunnel.send(datagram(7, 1), datagram(8))
    tunnel.relay.loss = 1
    tunnel.relay.run(4)
    tunnel.relay.loss = 0
    assert tunnel.arrivals(1) == [datagram(8)]
    assert tunnel.arrivals(20) == [datagram(7, 0), datagram(7, 1)]


@pytest.mark.parametrize("seed", range(3))
def test_each_flow_arrives_once_and_in_order_through_loss_and_changes_of_mode(make, seed):
    rng, tunnel = random.Random(seed), make(loss=0.3, run=2, seed=seed)
    tunnel.relay.sizes = (rng.choice((66, 500, 3000, 9000)) for _ in itertools.count())
    sent = [datagram(rng.randrange(4), n, rng.randint(40, 1500)) for n in range(300)]
    arrived = []
    for packet in sent:
        tunnel.send(packet)
        arrived += tunnel.arrivals(1)
    arrived += tunnel.arrivals(200)
    assert arrived != sent
    assert sorted(arrived, key=lambda it: it[22:24]) == sorted(sent, key=lambda it: it[22:24])


def test_record_numbers_wrap(make, monkeypatch):
    monkeypatch.setattr("dstc.flowgraphs.ports._ip_records._NUMBERS", 8)
    tunnel, packets = make(), [datagram(7, number) for number in range(30)]
    tunnel.send(*packets)
    assert tunnel.arrivals(20) == packets


@pytest.mark.parametrize("old", ["", "b"])
def test_a_silent_peer_gets_the_fresh_packets_and_few_stale_ones(make, old):
    tunnel, sent = make(old=old), [datagram(7, number) for number in range(75)]
    tunnel.relay.loss = 1
    for packet in sent:
        tunnel.send(packet)
        tunnel.ports["a"]._intake.tend()  # its thread is too slow for this clock
        tunnel.relay.run(20)
    tunnel.relay.loss = 0
    arrived = tunnel.arrivals(100)
    assert arrived[-8:] == sent[-8:]
    assert len(arrived) == 75 - tunnel.ports["a"].sent.dropped_stale <= 12


def test_the_interface_is_drained_while_the_link_stands_still(make):
    tunnel = make()
    tunnel.kernels["a"].settimeout(30)
    tunnel.send(*(datagram(7, number, 1500) for number in range(500)))  # more than a socket holds
    tunnel.relay.cycles += 1000
    deadline = time.monotonic() + 30
    while not tunnel.ports["a"].sent.dropped_stale:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_packets_flow_again_after_a_restart_in_the_middle_of_one(make):
    tunnel = make()
    tunnel.send(datagram(7, 0, 30_000))
    tunnel.relay.run(10)
    tunnel.ports["b"].peer_restarted()  # as good as a new process
    tunnel.relay.start("b", [tunnel.ports["b"]])
    tunnel.relay.run(40)
    tunnel.send(datagram(7, 1))
    assert tunnel.arrivals(10) == [datagram(7, 1)]
    assert tunnel.ports["a"].sent.dropped == tunnel.ports["b"].received.dropped == 1


def test_a_full_interface_drops_packets_instead_of_stalling(make):
    tunnel = make()
    for _ in range(1000):
        tunnel.send(bytes(900))
        tunnel.relay.step()
    tunnel.relay.run(20)
    received = tunnel.ports["b"].received
    assert received.dropped == 1000 - received.count > 0
