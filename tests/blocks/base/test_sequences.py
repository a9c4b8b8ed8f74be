import hashlib

import numpy as np

from dstc.blocks.base import known_bits, known_permutation, known_points


def test_bits_are_the_shake_128_stream_of_the_label():
    expected = hashlib.shake_128(b"dstc-relay pilots a").digest(4)
    assert np.packbits(known_bits("pilots a", 32)).tobytes() == expected


def test_points_take_two_bits_each():
    bits = known_bits("x", 24).reshape(3, 4, 2)
    assert np.allclose(known_points("x", 3, 4), 1j ** (2 * bits[..., 0] + bits[..., 1]))


def test_a_permutation_holds_each_index_once():
    order = known_permutation("x", 500)
    assert sorted(order) == list(range(500)) != list(order)
