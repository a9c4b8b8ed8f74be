import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.fec import crc_passes, seal
from dstc.blocks.mapping import xor_remap

SENDERS = [("a",), ("b",), ("a", "b")]


@settings(derandomize=True, deadline=None)
@given(st.binary(min_size=64, max_size=64), st.binary(min_size=64, max_size=64))
def test_a_packet_passes_only_for_its_senders(body_a, body_b):
    a, b = seal(body_a, "a"), seal(body_b, "b")
    for packet, senders in zip((a, b, xor_remap(a, b)), SENDERS, strict=True):
        assert [nodes for nodes in SENDERS if crc_passes(packet, nodes)] == [senders]


def test_zeros_never_pass():
    assert not any(crc_passes(bytes(size), nodes) for size in range(5833) for nodes in SENDERS)


def test_every_flipped_bit_of_an_xor_is_noticed():
    both = int.from_bytes(xor_remap(seal(b"ping", "a"), seal(b"pong", "b")))
    assert not any(crc_passes((both ^ 1 << bit).to_bytes(8), ("a", "b")) for bit in range(64))


def test_xor_refuses_unequal_lengths():
    with pytest.raises(ValueError, match="1 and 2 bytes"):
        xor_remap(b"a", b"bc")
