"""Train a small neural detector on a dataset, with NumPy alone, and run it in the link.

    dstc dataset train.npz --snr 6:14:4 --codewords 3e5
    python examples/learned_detector.py train.npz

It learns one scheme and modulation at one antenna, and knows nothing of the code or the points.
"""

import sys
from functools import partial
from itertools import pairwise

import numpy as np

from dstc.blocks import SoftDetector
from dstc.flowgraphs import Simulation, load_settings


def features(y, h_a, h_b):
    """Each node's matched filter, and how the two gains relate, brought to one level."""
    level = np.sqrt(abs(h_a) ** 2 + abs(h_b) ** 2 + 1)[:, None]
    y, a, b = y / level, h_a[:, None] / level, h_b[:, None] / level
    products = np.hstack([y * a.conj(), y * b.conj(), a * b.conj()])
    return np.hstack([products.real, products.imag, abs(a) ** 2, np.log(level)]).astype("f4")


def forward(layers, x):
    """The input of each layer, and last the LLRs of A's bits and then B's."""
    values = [x]
    for weights, bias in layers:
        values.append((np.maximum(values[-1], 0) if len(values) > 1 else x) @ weights + bias)
    return values


def train(data, steps=15_000, width=96, seed=0):
    """Two hidden layers, by Adam on the cross-entropy, which makes the outputs LLRs."""
    both = data["senders"][data["burst"]] == "ab"  # a lone sender needs no joint detector
    x = features(*(data[name][both] for name in ("y", "h_a", "h_b")))
    bits = np.hstack([data["bits_a"][both], data["bits_b"][both]])
    rng, sizes = np.random.default_rng(seed), [x.shape[1], width, width, bits.shape[1]]
    layers = [
        [rng.normal(0, (2 / m) ** 0.5, (m, n)).astype("f4"), np.zeros(n, "f4")]
        for m, n in pairwise(sizes)
    ]
    moments = [[np.zeros((2, *each.shape), "f4") for each in layer] for layer in layers]
    for step in range(steps):
        rows = rng.integers(len(x), size=256)
        *inputs, llrs = forward(layers, x[rows])
        slope = bits[rows] - (1 - np.tanh(llrs / 2)) / 2  # positive means 0
        for n in reversed(range(len(layers))):
            active = np.maximum(inputs[n], 0) if n else inputs[n]
            gradients = active.T @ slope, slope.sum(axis=0)
            slope = slope @ layers[n][0].T * (active > 0)
            for value, gradient, (mean, square) in zip(
                layers[n], gradients, moments[n], strict=True
            ):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 - square)
                value -= 0.01 * (1 - step / steps) * mean / (np.sqrt(square) + 1e-6)
    return layers


class Learned:
    """The relay makes one for each burst. It leaves the LDPC decoders' priors unused."""

    def __init__(self, layers, code, y, h_a, h_b, noise_var):
        llrs = forward(layers, features(y, h_a, h_b))[-1]
        self.by_node = dict(zip("ab", np.hsplit(llrs, 2), strict=True))

    def llrs(self, node, priors):
        return self.by_node[node]


def measure(data, detector, cycles=20):
    """In the link that made the dataset, at 10 dB, on channels that the dataset does not hold."""
    settings = load_settings(str(data["profile"]), [*data["overrides"], "air.snr_db=10"])
    link = Simulation(settings, seed=1, parts={"detector": detector})
    link.run(20)  # cycles, in which the nodes join
    return link.count(cycles)


if __name__ == "__main__":
    data = np.load(sys.argv[1])
    learned = partial(Learned, train(data))
    for name, detector in (("SoftDetector", SoftDetector), ("Learned", learned)):
        tally = measure(data, detector)
        ber, delivered = tally.relay_bits.ber, sum(tally.received.values())
        print(f"{name}: raw BER {ber:.5f}, {delivered} of {tally.sent} packets arrived")
