"""Amplify-and-forward: what the relay makes of an uplink that it does not decode."""

from collections.abc import Collection, Mapping

import numpy as np

from dstc.blocks.base import NodeName, Samples
from dstc.blocks.framing._arrival import NOTHING, Arrival, Decision, Forwarded
from dstc.blocks.ofdm import UPLINK_TRAINING, ChannelEstimate

_HIT = 6.0  # times the usual symbol's power: fading hardly reaches that, but interference does


def combiner(responses: Collection[Samples]) -> Samples:
    """Each antenna's weight, at unit noise, that collects the most of each (antennas, carriers).

    One weight serves all carriers, so that the cascaded channels are no rougher than the paths.
    """
    covariances = (each @ each.conj().T for each in responses)
    shares = sum(each / (each.trace().real or 1) for each in covariances)
    weights: Samples = np.linalg.eigh(shares)[1][:, -1].conj()
    return weights


def forward(
    grid: Samples, arrivals: list[Arrival], paths: Mapping[NodeName, ChannelEstimate]
) -> Decision:
    """The used carriers of an uplink's `grid`, at unit power. With no `arrivals`, nothing."""
    if not arrivals:
        return NOTHING
    used = paths[arrivals[0].node].response.shape[-1]
    heard = np.nan_to_num(grid[..., :used], posinf=0, neginf=0) if grid.ndim > 2 else grid[:, :used]
    weights = np.ones(1, np.complex64)
    if grid.ndim > 2:
        # An arrival is the grid over each antenna's noise.
        y, last = arrivals[0].y, heard[:, -2 * (arrivals[0].y.shape[1] // used) :]
        over_noise = np.sqrt(_powers(y).sum(axis=1) / _powers(last).sum(axis=1).clip(1e-30))
        weights = combiner([paths[arrival.node].response for arrival in arrivals]) * over_noise
        weights = (weights / np.abs(weights).max()).astype(np.complex64)
        heard = weights[0] * heard[0] + weights[1] * heard[1]
    powers = _powers(heard) / used
    training = np.sort(powers[:UPLINK_TRAINING])[: UPLINK_TRAINING // 2].mean()
    usual = max(training, np.sort(powers)[len(powers) // 2])
    if not 0 < usual < np.inf:
        return NOTHING
    # A symbol that was hit is lost anyway, and must not take the others' power.
    scales = np.where(powers > _HIT * usual, usual / powers.clip(usual), 1)
    # A node with no packet sends only known symbols, and their peaks must not be clipped.
    loudest = slice(UPLINK_TRAINING if len(paths) > len(arrivals) else None)
    scales /= max((scales * powers).mean(), (scales * powers)[loudest].mean())
    scales = np.sqrt(scales, dtype=np.float32)
    nodes = tuple(arrival.node for arrival in arrivals)
    forwarded = Forwarded(heard * scales[:, None], weights[:, None] * scales)
    return Decision(None, nodes, True, steps=("forwarded",) * len(nodes), forwarded=forwarded)


def _powers(values: Samples) -> Samples:
    """Summed over the last axis."""
    parts = values.view(np.float32)
    powers: Samples = np.einsum("...i,...i->...", parts, parts)
    return powers
