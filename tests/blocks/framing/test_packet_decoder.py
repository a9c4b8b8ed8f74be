import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import FrameFormat, RelayDecoder, SoftDetector, SpaceTimeCode
from dstc.blocks.base import NODES
from dstc.blocks.framing._format import ModeFormat
from dstc.blocks.framing._packet_decoder import Decision, PacketDecoder
from dstc.blocks.mapping import xor_remap
from support.arrivals import arrivals_of, decode, link_of
from support.link import frame_format


class Own:
    """Not a subclass, and with nothing but the methods that the link has always called."""

    def __init__(self, code):
        exact = RelayDecoder(code)
        self.xor_llrs, self.node_llrs = exact.xor_llrs, exact.node_llrs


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
    assert result.iterations == result.turns > 1


def test_a_doubtful_xor_is_tried_only_if_a_node_is_lost(monkeypatch):
    searches, xor_llrs = [], RelayDecoder.xor_llrs
    monkeypatch.setattr(
        RelayDecoder, "xor_llrs", lambda *a, **k: searches.append(1) or xor_llrs(*a, **k)
    )
    link, both = frame_format(), {"a": 8, "b": 8}
    assert (decode(link, both)[1].steps, searches) == (("joint", "cancellation"), [])
    monkeypatch.setattr("dstc.blocks.framing._packet_decoder._XOR_SPARE_BITS", 9)
    monkeypatch.setattr(PacketDecoder, "_iterate", lambda *_: Decision(iterations=2))
    result = decode(link, {"a": 12, "b": 12})[1]
    assert (result.steps, result.iterations, searches) == (("xor", "xor"), 2, [1])


def test_iterations_can_be_limited_and_a_failure_counts_them():
    link = link_of("dstc1", "qpsk", "2/3")
    arrivals = arrivals_of(link, {"a": 8.6, "b": 8.6}, (1, 0.8 + 0.6j))[1]
    decoder = PacketDecoder(link)
    needed = decoder.decode(arrivals).iterations
    assert decoder.decode(arrivals, most_iterations=needed).intact
    cut = decoder.decode(arrivals, most_iterations=needed - 1)
    assert (cut.packet, cut.iterations) == (None, needed - 1)
    with pytest.raises(ValueError, match="most_iterations"):
        decoder.decode(arrivals, 0)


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


@pytest.mark.parametrize(("snr_db", "later_iterations"), [(12, 0), (20.5, 1)])
def test_a_hopeless_burst_is_given_up_early(monkeypatch, snr_db, later_iterations):
    searches, llrs = [], SoftDetector.llrs
    monkeypatch.setattr(SoftDetector, "llrs", lambda *given: searches.append(1) or llrs(*given))
    result = decode(link_of("searched", "16qam", "5/6"), {"a": snr_db, "b": snr_db})[1]
    assert (result.packet, result.steps) == (None, ())
    assert len(searches) == later_iterations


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


@pytest.mark.parametrize("decimals", [2, 3, 4])
def test_generators_that_are_unitary_but_for_rounding_get_priors(decimals):
    exact = SpaceTimeCode.named("searched", "16qam")
    written = exact.generator_b.round(decimals)
    link = FrameFormat(SpaceTimeCode("16qam", exact.generator_a, written), "5/6")
    packets, result = decode(link, {"a": 23.4, "b": 23.4}, directions=(1, 0.8 + 0.6j))
    assert result.packet == xor_remap(*packets.values())
    assert "iteration" in result.steps
    np.testing.assert_array_equal(link.code.generator_b, written)


def test_the_stored_code_file_gets_priors_and_keeps_its_hash():
    link = frame_format(f"link.scheme={Path(__file__).parents[2] / 'stored/v1/code.json'}")
    assert decode(link, {"a": 9, "b": 0})[1].iterations
    assert link.signature.generators == 57218  # what released stations send


def test_detecting_and_decoding_by_hand():
    link = frame_format()
    packets, (a, b) = arrivals_of(link, {"a": 15, "b": 12})
    decoder, llrs = PacketDecoder(link), SoftDetector(link.code, a.y, a.h, b.h).llrs("b")
    for _ in range(2):  # the LLRs are left as they were
        assert decoder.decode_llrs(llrs, [b]).packet == packets["b"]
    xor = RelayDecoder(link.code).xor_llrs(a.y, a.h, b.h, 1)
    np.testing.assert_equal(decoder.decode_llrs(xor, [a, b]), decoder.decode([a, b]))
    double = [each._replace(y=each.y.astype(complex), h=each.h[0]) for each in (b, a)]
    np.testing.assert_equal(decoder.decode(double), decoder.decode([a, b]))


def test_bad_input_is_named():
    link = frame_format()
    decoder, (a, b) = PacketDecoder(link), arrivals_of(link, {"a": 15, "b": 12})[1]
    for call, message in [
        (lambda: PacketDecoder("dstc2"), "frame"),
        (lambda: PacketDecoder(link, threads=0), "threads"),
        (lambda: decoder.decode(a), "arrivals"),
        (lambda: decoder.decode([a, a]), "twice"),
        (lambda: decoder.decode([a._replace(y=a.y[1:])]), "y has shape"),
        (lambda: decoder.decode([a._replace(h=a.h[1:])]), "h has shape"),
        (lambda: decoder.decode([a._replace(snr_db="9"), b]), "snr_db"),
        (lambda: decoder.decode([a._replace(whitening_phase=0.5)]), "whitening_phase"),
        (lambda: decoder.decode_llrs(np.ones(4), [a]), "llrs has shape"),
        (lambda: decoder.decode_llrs(np.full((3888, 4), np.nan), [a]), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("decoder", [RelayDecoder, SoftDetector, Own])
def test_copies_and_threads_decide_alike(decoder):
    link = link_of("dstc1", "qpsk", "2/3")
    bursts = [arrivals_of(link, {"a": db, "b": db}, (1, 0.8 + 0.6j))[1] for db in (7, 8.6, 9, 15)]
    shared = PacketDecoder(ModeFormat(link.mode, link.code, link.cycle), decoder)
    unused = pickle.loads(pickle.dumps(shared))
    expected = [shared.decode(burst) for burst in bursts]
    for each in (unused, pickle.loads(pickle.dumps(shared)), copy.deepcopy(shared)):
        np.testing.assert_equal([each.decode(burst) for burst in bursts], expected)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(shared.decode, bursts * 5)), expected * 5)


@pytest.mark.parametrize(
    ("scheme", "modulation", "snrs_db", "directions"),
    [
        ("dstc1", "8psk", (13.5, 14.7, 20), (1, 0.8 + 0.6j)),
        ("dstc1", "16qam", (20, 28), (1, 0.8 + 0.6j)),
        ("xor", "8psk", (14, 30), (1, 1)),
        ("dstc1", "64qam", (15, 17, 18, 21), ([1, 1], [1, -1j])),
    ],
)
def test_any_number_of_threads_decides_alike(scheme, modulation, snrs_db, directions):
    link = link_of(scheme, modulation, "2/3")
    bursts = [arrivals_of(link, {"a": db, "b": db}, directions)[1] for db in snrs_db]
    expected = [PacketDecoder(link).decode(burst) for burst in bursts]
    assert expected[-1].intact
    for threads in (2, 5):
        decoder = pickle.loads(pickle.dumps(PacketDecoder(link, threads=threads)))
        np.testing.assert_equal([decoder.decode(burst) for burst in bursts], expected)
