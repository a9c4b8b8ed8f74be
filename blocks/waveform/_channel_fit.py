"""One transmitter's channel through a burst, from its training and pilots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks._jit import kernel
from dstc.blocks._types import Samples
from dstc.blocks.waveform._numerology import SYMBOL, USED_CARRIERS
from dstc.blocks.waveform._smoothing import mean_delay, smooth_over_carriers
from dstc.blocks.waveform._tracking import track_gain


class ChannelFit(NamedTuple):
    """``h[pair, k] = gain[pair] * (response[k] + slope[k] * (pair - pairs / 2))``."""

    gain: Samples
    response: Samples
    slope: Samples
    delay: float  # samples late
    frequency: float  # cycles per sample


@kernel
def fit_channel(
    trained: Samples,
    training: int,
    noise: float,
    body: Samples,
    carriers: NDArray[np.uint8],
    sent: Samples,
) -> ChannelFit:
    """Refine `trained`, the mean of `training` symbols, with the pilots `sent` on `carriers`.

    The pilots visit every carrier and hold three times the training's energy, so once the gain
    is tracked they sharpen the response and show how it changes.
    """
    delay = mean_delay(trained)
    first_guess = smooth_over_carriers(trained, noise / training, delay)
    pilots = _despread_pilots(body, carriers, sent)
    gain, turn = track_gain(pilots, carriers, first_guess)

    mean, slope, centre, weight, spread = _regress(trained, training, pilots, carriers, gain)
    slope = smooth_over_carriers(slope, noise / spread, delay)
    for k in range(USED_CARRIERS):
        mean[k] -= slope[k] * centre[k]
    delay = mean_delay(mean)
    response = smooth_over_carriers(mean, noise / weight, delay)
    return ChannelFit(gain, response, slope, delay, turn / (2 * np.pi * 2 * SYMBOL))


@kernel
def _despread_pilots(body: Samples, carriers: NDArray[np.uint8], sent: Samples) -> Samples:
    pilots = np.empty(carriers.shape, np.complex64)
    for pair in range(len(carriers)):
        for i in range(carriers.shape[1]):
            k = carriers[pair, i]
            first = body[2 * pair, k] * np.conj(sent[pair, i, 0])
            pilots[pair, i] = 0.5 * (first + body[2 * pair + 1, k] * np.conj(sent[pair, i, 1]))
    return pilots


@kernel
def _regress(
    trained: Samples, training: int, pilots: Samples, carriers: NDArray[np.uint8], gain: Samples
) -> tuple[Samples, Samples, NDArray[np.float32], float, float]:
    """A weighted straight line in time for each carrier.

    Returns its mean, its slope and the time of the mean, then the factors by which mean and
    slope are less noisy than one symbol.
    """
    start = -len(pilots) / 2 - training / 4 - 0.5  # the middle of the training, in pairs
    weight = np.full(USED_CARRIERS, float(training))
    weight_t, weight_tt = weight * start, weight * start**2
    value = trained.astype(np.complex128) * training
    value_t = value * start
    for pair in range(len(pilots)):
        time = pair - len(pilots) / 2
        energy = 2 * (gain[pair].real ** 2 + gain[pair].imag ** 2)
        for i in range(pilots.shape[1]):
            k = carriers[pair, i]
            matched = 2 * pilots[pair, i] * np.conj(gain[pair])
            weight[k] += energy
            weight_t[k] += energy * time
            weight_tt[k] += energy * time**2
            value[k] += matched
            value_t[k] += matched * time
    centre = weight_t / weight
    spread = weight_tt - weight_t * centre + 1.0  # never zero, even with no pilots heard
    mean = (value * (1 / weight)).astype(np.complex64)
    slope = ((value_t - value * centre) * (1 / spread)).astype(np.complex64)
    return mean, slope, centre.astype(np.float32), weight.mean(), spread.mean()
