"""The relay's bit error rate against SNR under Rician fading, from soft XOR bits.

A negative LLR means 1, and its size is the decoder's confidence: the last column is the share of
bits that are wrong although the decoder was sure of them.
"""

import numpy as np

from dstc.blocks import Constellation, RelayDecoder, SpaceTimeCode

CODEWORDS = 100_000
RICIAN_K = 10  # the line of sight's power over the scattered power
SURE = 5  # an LLR of this size claims odds of about 150 to 1

rng = np.random.default_rng(1)


def gaussian(*shape):
    """Complex Gaussian samples of unit power."""
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)) @ [1, 1j]


def fades():
    """A gain of unit mean power for each codeword."""
    line_of_sight = np.exp(2j * np.pi * rng.random(CODEWORDS))
    return (np.sqrt(RICIAN_K) * line_of_sight + gaussian(CODEWORDS)) / np.sqrt(RICIAN_K + 1)


qpsk = Constellation.named("qpsk")
sent_a, sent_b = rng.integers(4, size=(2, CODEWORDS, 2))
xor_bits = ((sent_a ^ sent_b)[..., None] >> [1, 0] & 1).reshape(CODEWORDS, 4)  # MSB first
h_a, h_b, noise = fades(), fades(), gaussian(CODEWORDS, 2)

print("scheme  SNR (dB)       BER  sure but wrong")
for name in ("xor", "dstc2"):
    code = SpaceTimeCode.named(name, qpsk)
    decoder = RelayDecoder(code)
    signal = h_a[:, None] * code.encode("a", sent_a) + h_b[:, None] * code.encode("b", sent_b)
    for snr_db in range(5, 25, 5):
        noise_var = 10 ** (-snr_db / 10)
        llrs = decoder.xor_llrs(signal + np.sqrt(noise_var) * noise, h_a, h_b, noise_var)
        wrong = (llrs < 0) != xor_bits
        sure_but_wrong = wrong & (np.abs(llrs) > SURE)
        print(f"{name:6}  {snr_db:8}  {wrong.mean():8.2e}  {sure_but_wrong.mean():14.2e}")
