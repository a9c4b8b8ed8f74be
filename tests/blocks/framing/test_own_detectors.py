"""A user's detector: what it is given, and what is made of its results."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import RelayDecoder, SoftDetector
from dstc.blocks.framing._packet_decoder import PacketDecoder
from dstc.blocks.mapping import xor_remap
from support.arrivals import arrivals_of, decode, link_of
from support.link import Link

APART = 1, 0.8 + 0.6j
NEEDS_PRIORS = link_of("dstc1", "qpsk", "2/3"), {"a": 8.6, "b": 8.6}
LogMap = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "own_detector.py"))["LogMap"]


class Subclass(SoftDetector):
    def __init__(self, *arguments):
        super().__init__(*arguments)

    def llrs(self, node, priors=None):
        return super().llrs(node, priors)


def with_priors(change):
    class Changed(SoftDetector):
        def llrs(self, node, priors=None):
            return change(super().llrs(node, priors))

    return Changed


def without_priors(change):
    class Changed(RelayDecoder):
        def xor_llrs(self, *arguments):
            return change(super().xor_llrs(*arguments))

        def node_llrs(self, *arguments):
            return change(super().node_llrs(*arguments))

    return Changed


both_kinds = pytest.mark.parametrize("kind", [with_priors, without_priors])


def test_a_subclass_that_only_calls_super_has_the_built_in_goodput():
    point = "link.scheme=searched", "link.modulation=16qam", "link.fec=5/6", "air.snr_db=25"
    built_in, own, no_priors = (
        Link(*point, profile="loopback", decoder=decoder).measure(30, settle=10).decoded
        for decoder in (RelayDecoder, Subclass, without_priors(lambda llrs: llrs))
    )
    assert own == pytest.approx(built_in, rel=0.03)
    assert no_priors < 0.8 * built_in


@pytest.mark.parametrize(
    "decoder",
    [Subclass, LogMap, partial(Subclass), lambda code, y, a, b, _: SoftDetector(code, y, a, b)],
)
def test_whatever_is_made_like_soft_detector_gets_priors(decoder):
    packets, result = decode(*NEEDS_PRIORS, decoder, APART)
    assert result.packet == xor_remap(*packets.values())
    assert result.iterations > 1


@both_kinds
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_no_built_in_search_stands_in_for_it(kind, modulation):
    link, deaf = link_of("dstc1", modulation, "1/2"), kind(lambda llrs: 0 * llrs)
    assert decode(link, {"a": 30, "b": 30}, deaf, APART)[1].packet is None


def test_without_fec_its_decisions_are_forwarded():
    packets, result = decode(link_of("dstc1", "qpsk", "none"), {"a": 25, "b": 25}, Subclass, APART)
    assert result.packet == xor_remap(*packets.values())


def test_it_may_offer_the_xor():
    class WithXor(SoftDetector):
        def __init__(self, code, *signals):
            super().__init__(code, *signals)
            self.xor_llrs = partial(RelayDecoder(code).xor_llrs, *signals)

    packets, result = decode(link_of("xor", "qpsk", "5/6"), {"a": 30, "b": 30}, WithXor)
    assert (result.packet, result.steps) == (xor_remap(*packets.values()), ("xor", "xor"))


@both_kinds
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (np.ravel, r"shape \(15552,\).*\(3888, 4\)"),
        (lambda llrs: None, "NoneType"),
        (lambda llrs: [[1], [1, 2]], "list"),
        (lambda llrs: llrs < 0, "dtype bool"),
        (lambda llrs: llrs + 0j, "dtype complex"),
        (lambda llrs: llrs * np.nan, "NaN"),
        (np.negative, "wrong sign"),
        (lambda llrs: llrs[:, [1, 0, 3, 2]], "wrong order"),
        (lambda llrs: llrs[:, [2, 3, 0, 1]], "wrong order"),
        (lambda llrs: llrs[:, [0, 2, 1, 3]], "wrong order"),
        (np.fliplr, "wrong order"),
    ],
)
def test_a_faulty_result_is_named(kind, change, cause):
    with pytest.raises(ValueError, match=f"detector Changed returned .*{cause}"):
        decode(*NEEDS_PRIORS, kind(change), APART)


@both_kinds
def test_infinite_llrs_are_taken_as_certain(kind):
    certain = kind(lambda llrs: np.copysign(np.inf, llrs, dtype=float))
    assert decode(NEEDS_PRIORS[0], {"a": 25, "b": 25}, certain, APART)[1].nodes == ("a", "b")


def test_a_guesser_is_not_accused_of_the_wrong_sign():
    rng, link = np.random.default_rng(0), NEEDS_PRIORS[0]
    decoder = PacketDecoder(link, without_priors(lambda llrs: rng.normal(size=llrs.shape)))
    arrivals = arrivals_of(link, {"a": 20, "b": 20}, APART)[1]
    assert not any(decoder.decode(arrivals).nodes for _ in range(20))


def test_neither_side_can_spoil_the_arrays_of_the_other():
    returned = []

    class Scribbler:
        def __init__(self, code, *signals):
            self.detector = SoftDetector(code, *signals)
            for array in signals[:3]:
                array[:] = np.nan

        def llrs(self, node, priors):
            llrs = self.detector.llrs(node, priors)
            returned.append((llrs, llrs.copy()))
            while priors:
                priors.popitem()[1][:] = 0
            return llrs

    tidy, untidy = (decode(*NEEDS_PRIORS, each, APART)[1] for each in (Subclass, Scribbler))
    assert untidy.iterations > 1
    np.testing.assert_equal(untidy, tidy)
    np.testing.assert_equal(*zip(*returned, strict=True))


def test_a_decoder_without_priors_may_work_in_place():
    class Scribbler(RelayDecoder):
        def xor_llrs(self, y, *rest):
            llrs = super().xor_llrs(y, *rest)
            y[:] = 0
            return llrs

    result = decode(link_of("dstc2", "qpsk", "1/2"), {"a": 9, "b": 3}, Scribbler)[1]
    assert result.steps == ("joint", "cancellation")


def test_an_instance_is_refused():
    link = NEEDS_PRIORS[0]
    with pytest.raises(ValueError, match="decoder is an instance of RelayDecoder"):
        PacketDecoder(link, RelayDecoder(link.code))
