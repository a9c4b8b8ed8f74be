import numpy as np
import pytest

from dstc.blocks import RelayDecoder
from dstc.blocks.base import NODES
from dstc.blocks.fec import CRC_BYTES, seal
from dstc.blocks.framing import _cancellation
from dstc.blocks.framing._cancellation import Arrival, PacketDecoder
from dstc.blocks.mapping import xor_remap
from support.link import frame_format
from support.signals import noise


class Own:
    """Not a subclass, and with nothing but the methods that the link has always called."""

    def __init__(self, code):
        exact = RelayDecoder(code)
        self.xor_llrs, self.node_llrs = exact.xor_llrs, exact.node_llrs


def link_of(scheme, modulation, fec):
    return frame_format(f"link.scheme={scheme}", f"link.modulation={modulation}", f"link.fec={fec}")


def decode(link, snr_db, decoder=RelayDecoder, directions=None):
    """The packets of the nodes in `snr_db`, and what the relay makes of their sum.

    `directions` are each node's gains at 0 dB: a number, or a list with one for each antenna.
    """
    rng = np.random.default_rng(0)
    packets = {node: seal(rng.bytes(link.packet_bytes - CRC_BYTES), node) for node in snr_db}
    gains = {
        node: np.multiply.outer(direction, np.full(3888, 10 ** (db / 20))).astype(np.complex64)
        for (node, db), direction in zip(snr_db.items(), directions or (1, 1), strict=False)
    }
    y = noise(rng, (*gains["b"].shape, 2))
    for node, packet in packets.items():
        y += gains[node][..., None] * link.codewords(node, packet, 5)
    arrivals = [Arrival(node, y, gains[node], snr_db[node], 5) for node in snr_db]
    return packets, PacketDecoder(link, decoder).decode(arrivals)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "steps"),
    [
        ("qpsk", 15, ("xor", "xor")),
        ("8psk", 20, ("joint", "cancellation")),
        ("16qam", 26, ("xor", "xor")),
    ],
)
def test_both_packets_become_their_xor(modulation, snr_db, steps):
    link = link_of("dstc1", modulation, "1/2")
    packets, result = decode(link, {"a": snr_db, "b": snr_db}, directions=(1, 0.8 + 0.6j))
    assert result[:3] == (xor_remap(*packets.values()), NODES, True)
    assert result.steps == steps


@pytest.mark.parametrize("decoder", [RelayDecoder, Own])
@pytest.mark.parametrize("snr_db", [{"a": 9, "b": 3}, {"a": 3, "b": 9}])
def test_cancelling_one_node_rescues_what_the_xor_decode_loses(snr_db, decoder):
    link = frame_format()
    packets, result = decode(link, snr_db, decoder)
    assert link.packet_code.decode(result.llrs) != result.packet == xor_remap(*packets.values())
    assert result.steps == tuple("joint" if snr_db[node] == 9 else "cancellation" for node in NODES)


@pytest.mark.parametrize(
    ("modulation", "fec", "snr_db"),
    [("qpsk", "2/3", 8.6), ("8psk", "2/3", 14.7), ("16qam", "5/6", 23.2)],
)
def test_iterating_rescues_what_cancelling_loses(modulation, fec, snr_db):
    scheme = "dstc1" if modulation == "qpsk" else "searched"
    link, both = link_of(scheme, modulation, fec), {"a": snr_db, "b": snr_db}
    assert decode(link, both, Own, (1, 0.8 + 0.6j))[1].packet is None
    packets, result = decode(link, both, directions=(1, 0.8 + 0.6j))
    assert (result.packet, set(result.steps)) == (
        xor_remap(*packets.values()),
        {"iteration", "cancellation"},
    )
    assert result.turns > 1


@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_plain_xor_is_decoded_at_the_fade_that_hides_both_nodes(modulation):
    link = link_of("xor", modulation, "5/6" if modulation == "qpsk" else "3/4")
    packets, result = decode(link, {"a": 30, "b": 30})
    assert (result.packet, result.steps) == (xor_remap(*packets.values()), ("xor", "xor"))


@pytest.mark.parametrize(
    ("modulation", "snr_db", "directions"),
    [
        ("qpsk", 5, ([1, 1], [1, -1j])),
        ("16qam", 15, ([1, 1], [1, -1j])),
        ("64qam", 21, ([1, 1], [1, -1j])),
        ("16qam", 26, ([0, 1], [0, 1j])),
        ("16qam", 23, ([1, 1], [1j, 1j])),
    ],
)
def test_two_antennas_part_the_nodes_and_may_be_dead_or_parallel(modulation, snr_db, directions):
    link = link_of("dstc1", modulation, "2/3")
    packets, result = decode(link, {"a": snr_db, "b": snr_db}, directions=directions)
    assert result[:3] == (xor_remap(*packets.values()), NODES, True)


@pytest.mark.parametrize("snr_db", [10, 20])
def test_raw_bits_are_the_ml_decision_whichever_search_is_first(snr_db):
    link, both = link_of("dstc1", "8psk", "2/3"), {"a": snr_db, "b": snr_db}
    tuned, exact = (
        decode(link, both, each, (1, 0.8 + 0.6j))[1].llrs for each in (RelayDecoder, Own)
    )
    assert np.mean((tuned < 0) != (exact < 0)) < 1e-3


def test_a_users_decoder_does_all_the_joint_detection():
    class Deaf(RelayDecoder):
        def xor_llrs(self, *arguments):
            return 0 * super().xor_llrs(*arguments)

        def node_llrs(self, *arguments):
            return 0 * super().node_llrs(*arguments)

    assert decode(frame_format(), {"a": 20, "b": 10}, Deaf)[1].packet is None


@pytest.mark.parametrize(("snr_db", "later_turns"), [(12, 0), (20.5, 1)])
def test_a_hopeless_burst_is_given_up_early(monkeypatch, snr_db, later_turns):
    searches, llrs = [], _cancellation.SoftDetector.llrs
    monkeypatch.setattr(
        _cancellation.SoftDetector, "llrs", lambda *given: searches.append(1) or llrs(*given)
    )
    result = decode(link_of("searched", "16qam", "5/6"), {"a": snr_db, "b": snr_db})[1]
    assert (result.packet, result.steps) == (None, ())
    assert len(searches) == later_turns


@pytest.mark.parametrize("snr_db", [{"a": -3, "b": 12}, {"b": 12}])
def test_one_packet_goes_alone_when_the_other_is_lost_or_absent(snr_db):
    packets, result = decode(frame_format(), snr_db)
    assert result[:3] == (packets["b"], ("b",), True)
    assert result.steps == ("joint" if "a" in snr_db else "alone",)


def test_a_broken_packet_is_forwarded_only_without_fec():
    weak = {"a": 0, "b": 0}
    assert decode(frame_format(), weak)[1].packet is None
    uncoded = decode(frame_format("link.fec=none"), weak)[1]
    assert (uncoded.nodes, uncoded.intact) == (NODES, False)
