"""The XOR remapper."""

import numpy as np
import pytest

from dstc.blocks.base import InputError
from dstc.blocks.mapping import xor_remap


def test_each_node_recovers_the_other_from_the_broadcast():
    a, b = np.indices((64, 64), np.uint8)
    broadcast = xor_remap(a, b)
    np.testing.assert_array_equal(xor_remap(broadcast, a), b)
    np.testing.assert_array_equal(xor_remap(broadcast, b), a)


def test_lengths_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="shapes"):
        xor_remap(np.zeros(4, np.uint8), np.zeros(1, np.uint8))
