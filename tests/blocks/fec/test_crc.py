import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.fec import crc_passes, random_packet, seal
from dstc.blocks.mapping import xor_remap

SENDERS = [("a",), ("b",), ("a", "b")]


@settings(derandomize=True, deadline=None)
@given(st.binary(min_size=64, max_size=64), st.binary(min_size=64, max_size=64))
def test_a_packet_passes_only_for_its_senders(body_a, body_b):
    a, b = seal(body_a, "a"), seal(body_b, "b")
    for packet, senders in zip((a, b, xor_remap(a, b)), SENDERS, strict=True):
        assert [nodes for nodes in SENDERS if crc_passes(packet, nodes)] == [senders]


@pytest.mark.parametrize("name", ["PCG64", "PCG64DXSM", "Philox", "SFC64", "MT19937"])
def test_random_packets_hold_the_bytes_that_the_generator_would_give(name):
    ours, plain = (np.random.Generator(getattr(np.random, name)(1)) for _ in range(2))
    for size in [972, 4, 972, 5, *range(4, 40), 972]:
        assert random_packet(ours, size, "a") == seal(plain.bytes(size - 4), "a")
    assert ours.random() == plain.random()


def test_zeros_never_pass():
    assert not any(crc_passes(bytes(size), nodes) for size in range(5833) for nodes in SENDERS)


def test_every_flipped_bit_of_an_xor_is_noticed():
    both = int.from_bytes(xor_remap(seal(b"ping", "a"), seal(b"pong", "b")))
    assert not any(crc_passes((both ^ 1 << bit).to_bytes(8), ("a", "b")) for bit in range(64))


def test_xor_refuses_unequal_lengths():
    with pytest.raises(ValueError, match="1 and 2 bytes"):
        xor_remap(b"a", b"bc")
