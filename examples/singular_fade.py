"""Decode two nodes' sum at a singular fade, without and with the space-time code.

At h_B/h_A = 1 + j, different pairs of QPSK symbols add up to the same point. Plain XOR then fails
however weak the noise is.
"""

import numpy as np

from dstc.blocks import Constellation, RelayDecoder, SpaceTimeCode

H_A, H_B = 1, 1 + 1j
CODEWORDS = 10_000
NOISE_VAR = 1e-3  # 30 dB

rng = np.random.default_rng(1)
qpsk = Constellation.named("qpsk")
sent_a, sent_b = rng.integers(4, size=(2, CODEWORDS, 2))
noise = rng.normal(scale=np.sqrt(NOISE_VAR / 2), size=(CODEWORDS, 2, 2)) @ [1, 1j]

for name in ("xor", "dstc2"):
    code = SpaceTimeCode.named(name, qpsk)
    y = H_A * code.encode("a", sent_a) + H_B * code.encode("b", sent_b) + noise
    heard_a, heard_b = RelayDecoder(code).decode(y, H_A, H_B)
    wrong = (heard_a ^ heard_b) != (sent_a ^ sent_b)
    print(f"{name}: {wrong.sum()} of {wrong.size} XOR symbols wrong")
