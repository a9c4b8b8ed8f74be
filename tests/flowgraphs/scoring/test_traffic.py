import hashlib

from dstc.blocks.fec import seal
from dstc.flowgraphs.node import Slot
from dstc.flowgraphs.scoring import KnownTraffic
from support.link import frame_format
from support.memory_relay import MemoryRelay


def test_the_seed_decides_the_bytes():
    first, again, other = (KnownTraffic("a", seed).pull(99) for seed in (1, 1, 2))
    assert first == again != other


def test_only_the_peers_packet_of_that_cycle_and_seed_is_intact():
    packet = KnownTraffic("a", 1).next_packet(Slot(7, frame_format().mode))
    tries = ("b", 1, 7), ("a", 1, 7), ("b", 2, 7), ("b", 1, 8)
    intact = [KnownTraffic(node, seed).receive(packet, cycle) for node, seed, cycle in tries]
    assert intact == [True, False, False, False]


def test_separate_hosts_send_what_earlier_releases_do():
    slot = Slot(2**32 + 7, frame_format().mode)
    content = hashlib.shake_128(b"a 7").digest(slot.packet_bytes - 4)
    assert KnownTraffic("a").next_packet(slot) == seal(content, "a")


def test_it_fills_every_packet_until_disabled():
    a, b = KnownTraffic("a"), KnownTraffic("b")
    relay = MemoryRelay([a], [b])
    relay.run(20)
    before = b.received_bytes
    relay.run(100)
    assert b.received_bytes - before == 100 * (972 - 42)
    a.enabled = b.enabled = False
    relay.run(20)
    drained = b.received_bytes
    relay.run(50)
    assert b.received_bytes == drained
