"""The plain NumPy search against the compiled kernels."""

import numpy as np
import pytest

from dstc.blocks import ReferenceDecoder, RelayDecoder
from support.codewords import gaussian, make_code, receive


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam", "scattered"])
@pytest.mark.parametrize(("name", "shape"), [("dstc1", (6,)), ("dstc2", (6,)), ("dstc1", (2, 6))])
def test_the_kernels_equal_the_plain_search(name, shape, modulation):
    code, rng = make_code(name, modulation), np.random.default_rng(0)
    h_a, h_b = gaussian(rng, 2, *shape)
    noise_var = np.geomspace(0.003, 1, 6)
    signals = receive(code, rng, h_a, h_b, noise_var)[0], h_a, h_b
    plain, tuned = ReferenceDecoder(code), RelayDecoder(code)
    np.testing.assert_array_equal(plain.decode(*signals), tuned.decode(*signals), strict=True)
    for method, *node in [("xor_llrs",), ("node_llrs", "a"), ("node_llrs", "b")]:
        llrs = [getattr(each, method)(*node, *signals, noise_var) for each in (plain, tuned)]
        np.testing.assert_allclose(*llrs, rtol=1e-3, atol=1e-3, strict=True)


def test_a_generator_that_is_not_unitary_is_refused():
    with pytest.raises(ValueError, match="use RelayDecoder"):
        ReferenceDecoder(make_code("skewed", "qpsk"))
