"""A user's detector may have whatever the built-in one has, or decline it."""

from functools import partial

import numpy as np
import pytest

from dstc.blocks import (
    FrameFormat,
    MaxLogDetector,
    PacketDecoder,
    RelayDecoder,
    SoftDetector,
    SpaceTimeCode,
    TunedDetector,
)
from dstc.blocks.fec import PacketCode
from support.arrivals import arrivals_of, decode, link_of

APART, TWO = (1, 0.8 + 0.6j), ([1, 0.9j], [0.8, 0.6 + 0.3j])
METHODS = "llrs", "xor_llrs", "rough_xor_llrs", "first_look", "xor_step"


def subclass(base=TunedDetector, change=lambda result: result, methods=(), **attributes):
    def passing_on(name):
        return lambda self, *arguments: change(getattr(base, name)(self, *arguments))

    return type("Mine", (base,), {name: passing_on(name) for name in methods} | attributes)


def skewed(fec):
    return FrameFormat(SpaceTimeCode("qpsk", np.eye(2), [[1, 0.5j], [0, 0.8]]), fec)


def outcome(decision):
    return decision._replace(llrs=(decision.llrs < 0).tobytes())


@pytest.mark.parametrize("directions", [APART, TWO], ids=["one", "two"])
@pytest.mark.parametrize(
    ("link", "snrs_db"),
    [
        (link_of("dstc2", "bpsk", "1/2"), (-4, 2, 12)),
        (link_of("dstc1", "qpsk", "2/3"), (3, 6, 8.6, 20)),
        (link_of("xor", "8psk", "3/4"), (12, 19, 30)),
        (link_of("searched", "16qam", "5/6"), (12, 17, 23.2, 32)),
        (link_of("dstc1", "64qam", "2/3"), (21,)),
        (link_of("dstc2", "16qam", "none"), (15,)),
        (skewed("1/2"), (2, 7, 20)),
        (skewed("none"), (8,)),
    ],
)
def test_a_subclass_that_passes_its_calls_on_decides_alike(link, snrs_db, directions):
    overridden = (), ["llrs"], ["xor_llrs"], METHODS
    for snr_db in snrs_db:
        arrivals = arrivals_of(link, {"a": snr_db, "b": snr_db - 0.1}, directions)[1]
        expected = outcome(PacketDecoder(link).decode(arrivals))
        for decoder in RelayDecoder, *(subclass(methods=each) for each in overridden):
            assert outcome(PacketDecoder(link, decoder).decode(arrivals)) == expected


@pytest.mark.parametrize("snr_db", [{"a": 9, "b": 3}, {"a": 6, "b": 6}, {"a": 20, "b": 20}])
@pytest.mark.parametrize("directions", [APART, TWO], ids=["one", "two"])
def test_max_log_is_what_a_subclass_of_relay_decoder_gives(snr_db, directions):
    link, passing_on = link_of("dstc1", "qpsk", "2/3"), subclass(MaxLogDetector, methods=["llrs"])
    expected = decode(link, snr_db, subclass(RelayDecoder), directions)[1]
    for decoder in MaxLogDetector, passing_on:
        np.testing.assert_equal(decode(link, snr_db, decoder, directions)[1], expected)
    assert not expected.iterations


LINKS = [
    *(link_of("dstc1", modulation, "1/2") for modulation in ("qpsk", "8psk", "16qam")),
    link_of("xor", "8psk", "1/2"),
    link_of("dstc1", "qpsk", "none"),
    skewed("1/2"),
]


@pytest.mark.parametrize("directions", [APART, TWO], ids=["one", "two"])
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("base", [TunedDetector, MaxLogDetector])
@pytest.mark.parametrize("method", ["llrs", "xor_llrs"])
def test_no_shortcut_stands_in_for_a_changed_method(method, base, link, directions):
    deaf = subclass(base, np.zeros_like, [method])
    result = decode(link, {"a": 30, "b": 30}, deaf, directions)[1]
    assert not result.llrs.any()
    assert not result.intact or (method == "xor_llrs" and "xor" not in result.steps)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_changed_llrs_keeps_the_xor_searches_by_passing_xor_llrs_on(modulation):
    mine = subclass(subclass(change=np.zeros_like, methods=["llrs"]), methods=["xor_llrs"])
    result = decode(link_of("dstc1", modulation, "1/2"), {"a": 30, "b": 30}, mine, APART)[1]
    assert result.steps == ("xor", "xor")


def hidden(decoder):
    """A stand-in whose instances show nothing but `llrs`."""

    class Proxy:
        def __init__(self, *arguments):
            self.llrs = decoder(*arguments).llrs

    def make(*arguments):
        return Proxy(*arguments)

    make.__wrapped__ = decoder
    return make


@pytest.mark.parametrize("wrap", [lambda it: it, partial, hidden, lambda it: partial(hidden(it))])
@pytest.mark.parametrize("base", [TunedDetector, SoftDetector])
def test_the_gate_and_the_early_stop_can_be_declined(base, wrap):
    def iterations(**attributes):
        decoder = wrap(subclass(base, **attributes))
        return decode(link_of("dstc1", "qpsk", "5/6"), {"a": 2, "b": 2}, decoder)[1].iterations

    assert iterations() == 0
    assert iterations(skip_hopeless=False) == 2
    assert iterations(skip_hopeless=False, stop_early=False) == 12


@pytest.mark.parametrize("wrap", [lambda it: it, partial, hidden])
@pytest.mark.parametrize(
    ("attributes", "scales"), [({}, [0.85, 0.7, 0.7]), ({"llr_scales": (1, 1)}, [1, 1, 1])]
)
def test_the_scaling_can_be_declined(monkeypatch, wrap, attributes, scales):
    sizes, refine = [], PacketCode.refine
    monkeypatch.setattr(
        PacketCode, "refine", lambda *given: sizes.append(abs(given[1]).max()) or refine(*given)
    )
    signs = subclass(SoftDetector, np.sign, ["llrs"], stop_early=False, **attributes)
    decode(link_of("dstc1", "qpsk", "2/3"), {"a": 8, "b": 8}, wrap(signs), APART)
    assert sizes[:3] == pytest.approx(scales)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"llr_scales": 1}, "llr_scales 1; give two"),
        ({"llr_scales": (1, np.nan)}, "llr_scales"),
        ({"stop_early": "no"}, "stop_early = 'no'"),
        ({"xor_step": "soon"}, "xor_step 'soon'"),
        ({"xor_step": "last"}, "a method xor_llrs"),
        ({"first_look": lambda self, node: self.llrs(node)}, "ndarray from first_look"),
        ({"first_look": lambda self, node: (self.llrs(node), 0)}, "int from first_look"),
        ({"first_look": lambda self, node: [-self.llrs(node)] * 2}, "wrong sign from first_look"),
    ],
)
def test_a_faulty_option_is_named(attributes, cause):
    mine = subclass(SoftDetector, **attributes)
    with pytest.raises(ValueError, match=f"the detector Mine .*{cause}"):
        decode(link_of("dstc1", "qpsk", "2/3"), {"a": 8.6, "b": 8.6}, mine, APART)
