import numpy as np
import pytest

from dstc.blocks.base import NODES
from dstc.blocks.framing._cancellation import Arrival, PacketDecoder
from dstc.blocks.mapping import xor_remap
from support.link import frame_format, random_packet
from support.signals import noise


def decode(link, snr_db):
    """The packets of the nodes in `snr_db`, and what the relay makes of their sum."""
    rng = np.random.default_rng(0)
    packets = {node: random_packet(rng, link, node) for node in snr_db}
    gains = {node: np.full(3888, 10 ** (db / 20), np.complex64) for node, db in snr_db.items()}
    y = noise(rng, (3888, 2))
    for node, packet in packets.items():
        y += gains[node][:, None] * link.codewords(node, packet, 5)
    arrivals = [Arrival(node, y, gains[node], snr_db[node], 5) for node in snr_db]
    return packets, PacketDecoder(link).decode(arrivals)


def test_both_packets_become_their_xor():
    packets, result = decode(frame_format(), {"a": 15, "b": 15})
    assert result[:3] == (xor_remap(*packets.values()), NODES, True)


@pytest.mark.parametrize("snr_db", [{"a": 9, "b": 3}, {"a": 3, "b": 9}])
def test_cancelling_one_node_rescues_what_the_xor_decode_loses(snr_db):
    link = frame_format()
    packets, result = decode(link, snr_db)
    assert link.packet_code.decode(result.llrs) != result.packet == xor_remap(*packets.values())


@pytest.mark.parametrize("snr_db", [{"a": -3, "b": 12}, {"b": 12}])
def test_one_packet_goes_alone_when_the_other_is_lost_or_absent(snr_db):
    packets, result = decode(frame_format(), snr_db)
    assert result[:3] == (packets["b"], ("b",), True)


def test_a_broken_packet_is_forwarded_only_without_fec():
    weak = {"a": 0, "b": 0}
    assert decode(frame_format(), weak)[1].packet is None
    uncoded = decode(frame_format("link.fec=none"), weak)[1]
    assert (uncoded.nodes, uncoded.intact) == (NODES, False)
