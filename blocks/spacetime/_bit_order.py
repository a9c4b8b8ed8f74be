"""Tells whether a detector's LLRs have the wrong sign or order, by comparing with exact max-log.

A poor detector is no error. On one channel, even an untrained network can match the wrong bits
closely, so a fault counts only if it shows again on a made-up burst whose gains vary at random.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NODES, Llrs, NodeName
from dstc.blocks.spacetime._code import SpaceTimeCode
from dstc.blocks.spacetime._relay_decoder import exact_decoder
from dstc.blocks.spacetime._signals import Signals

Verdict: TypeAlias = Literal["right", "open", "sign", "order"]

_CODEWORDS = 256  # about this many of a burst are compared
_CLEAR_LLR = 2.0  # a bit with a smaller one is too often wrong to judge by
_FEWEST_VOTES = 64  # a column with fewer clear bits counts for less
_SOME_AGREEMENT = 1 / 3  # two votes to one
# An unrelated function of the samples agrees with a column by chance, with a standard deviation of
# up to about 0.25. The mean over the columns must be six of its own deviations above that.
_BEYOND_CHANCE, _NEARLY_ALL = 6 * 0.25, 0.97


def judge(llrs: Llrs, code: SpaceTimeCode, node: NodeName | None, signals: Signals) -> Verdict:
    """For the LLRs of `node`, or for None of the XOR. A weak burst leaves the question open."""
    agreements = _agreements(llrs, code, node, signals)
    if agreements.diagonal().min() > _SOME_AGREEMENT:
        return "right"
    bits, columns = np.arange(len(agreements)), np.abs(agreements).argmax(axis=1)
    best = agreements[bits, columns]  # each bit's best match among the detector's columns
    least = min(_BEYOND_CHANCE / math.sqrt(len(bits)), _NEARLY_ALL)
    clear = np.abs(best) > max(least, 2 * _SOME_AGREEMENT)
    if np.abs(best).mean() < least or len(set(columns[clear])) < clear.sum():
        return "open"
    if (columns != bits)[clear].any():
        return "order"
    return "sign" if (best[clear] < 0).any() else "open"


def trial_burst(code: SpaceTimeCode, signals: Signals) -> Signals:
    """Random symbols, through the gains of `signals` turned and exchanged at random."""
    rng, (y, h_a, h_b) = np.random.default_rng(0), signals
    count, exchanged = y.shape[-2], rng.random(y.shape[-2]) < 0.5
    turns = np.exp(2j * np.pi * rng.random((2, *h_a.shape)))
    gains = (turns * np.where(exchanged, [h_b, h_a], [h_a, h_b])).astype(np.complex64)
    heard = rng.normal(0, 0.5**0.5, (*y.shape[:-1], 4)).astype(np.float32).view(np.complex64)
    for node, h in zip(NODES, gains, strict=True):
        labels = rng.integers(len(code.constellation.points), size=(count, 2))
        heard += h[..., None] * code.encode(node, labels)
    return heard, gains[0], gains[1]


def _agreements(
    llrs: Llrs, code: SpaceTimeCode, node: NodeName | None, signals: Signals
) -> NDArray[np.float64]:
    """[i, j] is how the signs in column j of `llrs` agree with those of bit i, from -1 to 1."""
    rows, (y, h_a, h_b) = slice(None, None, math.ceil(len(llrs) / _CODEWORDS)), signals
    some, exact = (y[..., rows, :], h_a[..., rows], h_b[..., rows]), exact_decoder(code)
    right = exact.xor_llrs(*some, 1.0) if node is None else exact.node_llrs(node, *some, 1.0)
    votes = np.sign(right) * (np.abs(right) > _CLEAR_LLR)
    counts = np.maximum(np.count_nonzero(votes, axis=0), _FEWEST_VOTES)
    return np.asarray(votes.T @ np.sign(llrs[rows]) / counts[:, None], np.float64)
