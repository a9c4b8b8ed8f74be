"""A wrong sign or order is refused, and a detector that is merely bad is not."""

from functools import partial

import numpy as np
import pytest

from dstc.blocks import SoftDetector, SpaceTimeCode
from dstc.blocks.spacetime import Detection, DetectorCalls
from support.signals import noise

SNRS_DB = {"bpsk": 12, "qpsk": 14, "8psk": 20, "16qam": 26, "64qam": 36}
COUNT = 256


def ask(decoder, code, seed, antennas=1):
    """For both nodes' LLRs on a flat channel, where chance agreements are the closest."""
    rng, shape = np.random.default_rng(seed), (antennas, COUNT)[antennas == 1 :]
    snrs_db = SNRS_DB[code.constellation.name] + np.array([0, rng.uniform(-2, 15)])
    turns = np.exp(2j * np.pi * rng.random((2, *shape[:-1], 1)))
    gains = [
        np.full(shape, 10 ** (db / 20) * turn, np.complex64)
        for db, turn in zip(snrs_db, turns, strict=True)
    ]
    y = noise(rng, (*shape, 2))
    for node, h in zip("ab", gains, strict=True):
        labels = rng.integers(len(code.constellation.points), size=(COUNT, 2))
        y += h[..., None] * code.encode(node, labels)
    return Detection(DetectorCalls(decoder, code), (y, *gains)).first_look("b")


class Untrained:
    """Random layers, on the samples and gains or on the matched filters' outputs."""

    def __init__(self, code, y, h_a, h_b, noise_var, *, seed, hidden, matched):
        inputs = [y, h_a[:, None], h_b[:, None]]
        if matched:
            halves = (h_a, code.generator_a), (h_b, code.generator_b)
            inputs = [h.conj()[:, None] * y @ generator.conj().T for h, generator in halves]
        self.inputs = np.hstack(inputs).astype(complex).view(float)
        self.seed, self.widths = seed, [*hidden, 2 * code.constellation.bits_per_symbol]

    def llrs(self, node, priors):
        rng, values = np.random.default_rng([self.seed, ord(node)]), self.inputs
        for layer, width in enumerate(self.widths):
            values = np.maximum(values, 0) if layer else values
            values = values @ rng.normal(size=(values.shape[1], width))
        return values


@pytest.mark.parametrize("matched", [False, True])
@pytest.mark.parametrize("hidden", [(), (16,)])
@pytest.mark.parametrize(("modulation", "seeds"), [("bpsk", 150), ("qpsk", 100), ("16qam", 20)])
def test_an_untrained_network_is_not_refused(modulation, seeds, hidden, matched):
    codes = [SpaceTimeCode.named(scheme, modulation) for scheme in ("xor", "dstc1", "dstc2")]
    for seed in range(seeds):
        network = partial(Untrained, seed=seed, hidden=hidden, matched=matched)
        assert ask(network, codes[seed % 3], seed)[0].any()


def changed(change):
    class Changed(SoftDetector):
        def llrs(self, node, priors):
            return change(super().llrs(node, priors))

    return Changed


@pytest.mark.parametrize("value", [0, 3, -3])
@pytest.mark.parametrize("modulation", SNRS_DB)
def test_a_constant_is_not_refused(modulation, value):
    constant = changed(lambda llrs: np.full_like(llrs, value))
    assert (ask(constant, SpaceTimeCode.named("dstc2", modulation), 0)[0] == value).all()


ORDERS = {
    "symbols": lambda bits: bits.reshape(2, -1)[::-1],
    "least significant first": lambda bits: bits.reshape(2, -1)[:, ::-1],
    "backwards": lambda bits: bits[::-1],
    "interleaved": lambda bits: bits.reshape(2, -1).T,
    "deinterleaved": lambda bits: bits.reshape(-1, 2).T,
    "rolled": lambda bits: np.roll(bits, 1),
}


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("modulation", SNRS_DB)
def test_a_wrong_sign_or_order_is_refused(modulation, antennas):
    code = SpaceTimeCode.named("dstc2", modulation)
    bits = np.arange(2 * code.constellation.bits_per_symbol)
    orders = {tuple(order(bits).ravel()) for order in ORDERS.values()} - {tuple(bits)}
    faults = [(partial(np.take, indices=order, axis=1), "order") for order in sorted(orders)]
    faults += [(np.negative, "sign"), (lambda llrs: -np.sign(llrs), "sign")]
    faults += [(lambda llrs: -np.fliplr(llrs), "order")]
    for seed, (change, fault) in enumerate(faults):
        with pytest.raises(ValueError, match=f"the detector Changed returned .* wrong {fault}"):
            ask(changed(change), code, seed, antennas)
