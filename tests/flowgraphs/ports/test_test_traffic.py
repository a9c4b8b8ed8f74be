from dstc.flowgraphs.ports import TestTrafficPort
from support.memory_relay import MemoryRelay


def test_the_seed_decides_the_bytes():
    first, again, other = (TestTrafficPort(seed).pull(99) for seed in (1, 1, 2))
    assert first == again != other


def test_it_fills_every_packet_until_disabled():
    a, b = TestTrafficPort(1), TestTrafficPort(2)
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
