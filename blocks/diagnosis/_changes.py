"""How the pilots change within a burst. Phase noise only turns them, and movement does more."""

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName
from dstc.blocks.ofdm import UPLINK_TRAINING, Numerology, Reception, layout_of

_COMPARED_PAIRS = 10  # after the training; movement that a receiver cannot follow shows by then


def training_gains(grid: Samples, sender: StationName, numerology: Numerology) -> Samples:
    """The `sender`'s gain on each used carrier, with no smoothing."""
    sent = layout_of(sender, None, numerology).training
    heard = grid[len(sent) - UPLINK_TRAINING : len(sent), : numerology.used_carriers]
    gains: Samples = (heard * sent[-UPLINK_TRAINING:].conj()).sum(axis=0) / UPLINK_TRAINING
    return gains


def reshaping(grid: Samples, sender: StationName, numerology: Numerology) -> float:
    """The power of the gains' change since the training, less a common turn, over their own."""
    layout = layout_of(sender, (len(grid) - UPLINK_TRAINING) // 2, numerology)
    rows = np.arange(min(layout.pairs, _COMPARED_PAIRS))
    rows = rows[len(rows) // 2 :]
    carriers = layout.pilot_carriers[rows]
    heard = _by_pair(grid, layout.pairs)[rows[:, None], :, carriers]
    now = (heard * layout.pilots[rows].conj()).sum(axis=-1) / 2
    before = training_gains(grid, sender, numerology)[carriers]
    mean = (np.vdot(now, now).real + np.vdot(before, before).real) / 2 + 1e-30
    return float(2 - 2 * np.abs((now * before.conj()).sum(axis=1)).sum() / mean)


def phase_steps(
    grid: Samples, reception: Reception, scale: NDArray[np.float32], numerology: Numerology
) -> dict[StationName, float]:
    """The variance of each sender's phase step within a pair, in square radians.

    Noise, echoes and movement change a pilot's amplitude as much as its phase, so they cancel in
    the difference of the two variances. A frequency error cancels between neighbouring pairs.
    `scale` is what the estimator multiplied each pair and carrier by.
    """
    pairs = len(reception.y) // numerology.data_carriers
    if pairs < 2:  # a header alone, on a large FFT
        return dict.fromkeys(reception.paths, 0.0)
    layouts = {sender: layout_of(sender, pairs, numerology) for sender in reception.paths}
    carriers = next(iter(layouts.values())).pilot_carriers
    rows = np.arange(pairs)[:, None]
    beside = np.abs(rows - 1)  # gains are given only for data, so those of the next pair stand in
    slots = carriers - (carriers[beside] < carriers[..., None]).sum(axis=-1)
    here, there = scale[-pairs:][rows, carriers], scale[-pairs:][beside, carriers]
    expected = {
        sender: (path.h.reshape(pairs, -1)[beside, slots] * here / there)[..., None]
        * layouts[sender].pilots
        for sender, path in reception.paths.items()
    }
    residue = _by_pair(grid, pairs)[rows, :, carriers] * here[..., None] - sum(expected.values())
    variances = {}
    for sender, own in expected.items():
        energy = (np.abs(own[..., 0]) ** 2).sum(axis=1, dtype=float) + 1e-20
        errors = (residue * own.conj()).sum(axis=1)
        steps = (errors[:, 1] - errors[:, 0]) / energy
        weights = (energy[1:] * energy[:-1] / (energy[1:] + energy[:-1])) ** 2
        variances[sender] = float(-weights @ (np.diff(steps) ** 2).real / (2 * weights.sum()))
    return variances


def _by_pair(grid: Samples, pairs: int) -> Samples:
    """What follows the training, as (pairs, 2, bins)."""
    return grid[-2 * pairs :].reshape(pairs, 2, -1)
