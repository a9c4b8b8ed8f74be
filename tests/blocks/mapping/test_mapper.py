import numpy as np
import pytest

from dstc.blocks import Constellation, Mapper


@pytest.mark.parametrize("width", range(1, 9))
def test_bits_are_read_most_significant_first(width):
    constellation = Constellation("ramp", np.arange(2**width))
    labels = np.arange(2**width).astype(np.uint8)
    bits = np.unpackbits(labels[:, None], axis=1)[:, -width:]
    np.testing.assert_array_equal(Mapper(constellation).labels(bits), labels, strict=True)
    np.testing.assert_allclose(Mapper(constellation).map(bits.tolist()), constellation.points, 1e-6)


@pytest.mark.parametrize(
    ("bits", "cause"),
    [([0, 1, 1, 0], "multiple of 3"), ([0, 2, 0], "zeros and ones"), ([0, np.nan, 1], "zeros")],
)
def test_bad_bits_are_refused(bits, cause):
    with pytest.raises(ValueError, match=cause):
        Mapper(Constellation.named("8psk")).map(bits)
