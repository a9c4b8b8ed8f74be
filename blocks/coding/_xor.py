"""Labels from bits, and the relay's network code on them."""

import numpy as np

from dstc.blocks._errors import InputError
from dstc.blocks._types import Bits, Labels


def xor_remap(labels_a: Labels, labels_b: Labels) -> Labels:
    """The labels that the relay broadcasts: a ^ b.

    The map undoes itself, so a node gets the other's labels from the relay's and its own.
    """
    if labels_a.shape != labels_b.shape:
        raise InputError(f"labels have shapes {labels_a.shape} and {labels_b.shape}: match them")
    return labels_a ^ labels_b


def bits_to_labels(bits: Bits, bits_per_symbol: int) -> Labels:
    """Group a flat run of zeros and ones into labels, most significant bit first."""
    if bits.size % bits_per_symbol:
        raise InputError(
            f"{bits.size} bits do not fill whole symbols: pad to a multiple of {bits_per_symbol}"
        )
    first, *rest = bits.reshape(-1, bits_per_symbol).T
    labels: Labels = first.astype(np.uint8)
    for column in rest:
        labels += labels  # NumPy adds bytes faster than it shifts them
        labels += column
    return labels
