"""The oracle for the fast detectors: every hypothesis, in double precision, with no short cut."""

import numpy as np


def pair_metrics(code, y, h_a, h_b):
    """|y - h_a x_a - h_b x_b|^2 of one codeword, indexed [a1, a2, b1, b2], over all antennas."""
    if np.ndim(y) == 2:
        return sum(pair_metrics(code, *antenna) for antenna in zip(y, h_a, h_b, strict=True))
    points = code.constellation.points
    symbols = np.stack(np.meshgrid(points, points, indexing="ij"), axis=-1)
    without_a = np.asarray(y, complex) - complex(h_a) * (symbols @ code.generator_a)
    from_b = complex(h_b) * (symbols @ code.generator_b)
    metrics = np.empty((len(points),) * 4)
    for a1, rows in enumerate(without_a):
        first, second = (rows[:, use, None, None] - from_b[..., use] for use in range(2))
        metrics[a1] = first.real**2 + first.imag**2 + second.real**2 + second.imag**2
    return metrics


def bit_gaps(metrics, labels):
    """For each bit of `labels`, the least of `metrics` with it 1, less the least with it 0."""
    shifts = reversed(range(int(labels.max()).bit_length()))
    ones = [(labels >> shift) & 1 == 1 for shift in shifts]
    return np.array([metrics[one].min() - metrics[~one].min() for one in ones])


def max_log_gaps(metrics):
    """LLRs at unit noise power from `pair_metrics`, keyed by "a", "b" and "xor"."""
    a, b = np.indices(metrics.shape[:2])
    by_symbol = metrics.min(axis=(1, 3)), metrics.min(axis=(0, 2))
    return {
        name: np.concatenate([bit_gaps(least, labels) for least in by_symbol])
        for name, labels in {"a": a, "b": b, "xor": a ^ b}.items()
    }


def symbol_gaps(constellation, y, h):
    """Single-user LLRs (N, K * bits) at unit noise power, for `y` (N, K) and `h` (N,)."""
    points = constellation.points
    metrics = np.abs(y[..., None] - h[:, None, None] * points) ** 2
    labels = np.arange(len(points))
    return np.array([np.concatenate([bit_gaps(each, labels) for each in row]) for row in metrics])
