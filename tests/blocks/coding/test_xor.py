"""Labels from bits, and the XOR remapper."""

import numpy as np
import pytest

from dstc.blocks._errors import InputError
from dstc.blocks.coding._xor import bits_to_labels, xor_remap


@pytest.mark.parametrize("width", range(1, 9))
def test_bits_are_read_most_significant_first(width):
    labels = np.arange(2**width).astype(np.uint8)
    bits = np.unpackbits(labels[:, None], axis=1)[:, -width:].ravel()
    result = bits_to_labels(bits, width)
    np.testing.assert_array_equal(result, labels, strict=True)
    assert not np.shares_memory(result, bits)


def test_each_node_recovers_the_other_from_the_broadcast():
    a, b = np.indices((64, 64), np.uint8)
    broadcast = xor_remap(a, b)
    np.testing.assert_array_equal(xor_remap(broadcast, a), b)
    np.testing.assert_array_equal(xor_remap(broadcast, b), a)


def test_lengths_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="multiple of 3"):
        bits_to_labels(np.zeros(4, np.uint8), 3)
    with pytest.raises(InputError, match="shapes"):
        xor_remap(np.zeros(4, np.uint8), np.zeros(1, np.uint8))
