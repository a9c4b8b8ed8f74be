"""Your own detector in the live link: exact log-MAP LLRs in place of the relay's max-log ones.

Run this file to compare the two on the same air, or put the class in the three-process link:

    PYTHONPATH=examples dstc loopback --decoder own_detector:LogMap --cycles 20
"""

import numpy as np
from scipy.special import logsumexp

from dstc.blocks import RelayDecoder
from dstc.flowgraphs import Simulation, load_settings


class LogMap(RelayDecoder):
    """Sums the likelihoods of all M^4 pairs of codewords, so keep to BPSK and QPSK."""

    def __init__(self, code):
        super().__init__(code)
        size, width = len(code.constellation.points), code.constellation.bits_per_symbol
        a, b = np.indices([size] * 4).reshape(2, 2, -1).swapaxes(1, 2)  # labels, (M^4, 2) each
        self.sent_a, self.sent_b = code.encode("a", a), code.encode("b", b)
        self.xor_bits = ((a ^ b)[..., None] >> np.arange(width)[::-1] & 1).reshape(len(a), -1)

    def xor_llrs(self, y, h_a, h_b, noise_var):
        """`y` is (N, 2) and the gains are (N,), after an axis of antennas if there are two."""
        expected = h_a[..., None, None] * self.sent_a + h_b[..., None, None] * self.sent_b
        distances = np.sum(np.abs(y[..., None, :] - expected) ** 2, axis=-1)
        metrics = -distances.reshape(-1, *distances.shape[-2:]).sum(axis=0) / noise_var
        llrs = [
            logsumexp(metrics[:, bit == 0], axis=1) - logsumexp(metrics[:, bit == 1], axis=1)
            for bit in self.xor_bits.T
        ]
        return np.stack(llrs, axis=1).astype(np.float32)  # positive means 0


class MaxLog(RelayDecoder):
    """The like-for-like baseline: with `RelayDecoder` itself, the relay also iterates with LDPC."""


if __name__ == "__main__":
    settings = load_settings("loopback", ["air.snr_db=12"])
    for decoder in (MaxLog, LogMap):
        link = Simulation(settings, seed=1, decoder=decoder)
        while not link.joined:
            link.run(1)
        tally = link.count(4)
        ber = tally.relay_bits.errors / tally.relay_bits.bits
        delivered = sum(tally.received.values())
        print(f"{decoder.__name__}: raw BER {ber:.5f}, {delivered} of {tally.sent} packets arrived")
