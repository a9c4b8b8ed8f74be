import hashlib

from dstc.blocks.fec import seal
from dstc.flowgraphs.node import Slot
from dstc.flowgraphs.scoring import KnownTraffic
from support.link import frame_format


def test_only_the_peers_packet_of_that_cycle_and_seed_is_intact():
    packet = KnownTraffic("a", 1).next_packet(Slot(7, frame_format().mode))
    tries = ("b", 1, 7), ("a", 1, 7), ("b", 2, 7), ("b", 1, 8)
    intact = [KnownTraffic(node, seed).receive(packet, cycle) for node, seed, cycle in tries]
    assert intact == [True, False, False, False]


def test_separate_hosts_send_what_earlier_releases_do():
    slot = Slot(2**32 + 7, frame_format().mode)
    content = hashlib.shake_128(b"a 7").digest(slot.packet_bytes - 4)
    assert KnownTraffic("a").next_packet(slot) == seal(content, "a")
