"""The first steps of every receiver, as blocks: demodulation and channel estimation."""

from collections.abc import Sequence

import numpy as np

from dstc.blocks.base import (
    NODES,
    InputError,
    Samples,
    StationName,
    as_array,
    as_instance,
    as_integer,
    checked_station,
    wrong_argument,
)
from dstc.blocks.framing._format import FrameFormat
from dstc.blocks.ofdm import (
    ALIGNED,
    DOWNLINK_TRAINING,
    UPLINK_TRAINING,
    Offsets,
    ReceiverImage,
    Reception,
    burst_window,
    demodulate,
    estimate,
    known_grid,
)

# Who may be heard in one slot, and the training symbols that they send.
_TOGETHER: dict[tuple[StationName, ...], int] = {
    **dict.fromkeys([NODES, NODES[:1], NODES[1:]], UPLINK_TRAINING),
    ("relay",): DOWNLINK_TRAINING,
}


class Demodulator:
    """Turns a burst's samples into a grid of OFDM symbols and FFT bins.

    It also removes the DC offset and the IQ image. It learns its mixer's image over many bursts, so
    one demodulator serves one radio, and one thread.

    >>> from dstc.blocks import SpaceTimeCode, UplinkTransmitter
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", "qpsk"))
    >>> burst = UplinkTransmitter(frame, "a").burst(None)[frame.pad : -frame.pad]
    >>> Demodulator(frame).demodulate(burst).shape
    (168, 64)
    """

    def __init__(self, frame: FrameFormat) -> None:
        self._frame, self._image = as_instance("frame", frame, FrameFormat), ReceiverImage()

    def demodulate(
        self, samples: Samples, offsets: Offsets = ALIGNED, length: int | None = None
    ) -> Samples:
        """The complex64 grid (symbols, bins) of the whole symbols that start at `samples[0]`.

        The bins are the used carriers from the lowest up, then the empty bins at the band's edges,
        and last DC. A leading axis of antennas stays. Known `offsets` are removed. `length` is
        the burst's, if the samples go on after it.
        """
        offsets = as_instance("offsets", offsets, Offsets)
        length = None if length is None else as_integer("length", length, 1)
        burst = burst_window(samples, 0, length)
        return demodulate(burst, offsets, self._image, self._frame.numerology)


class ChannelEstimator:
    """Estimates each sender's channel from the training symbols and pilots of a burst.

    It turns a grid into the received codewords y and the gains h. Both are scaled so that y = h_a
    c_a + h_b c_b + noise of unit variance. It keeps nothing between bursts, so threads may share
    it. As the part `estimator` or `node_estimator`, a subclass's `estimate` may instead return
    `(gains, noise_var)` on the grid, and `pilots` tells it what was sent.

    >>> from dstc.blocks import SpaceTimeCode, UplinkTransmitter
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", "qpsk"))
    >>> burst = UplinkTransmitter(frame, "a").burst(None)[frame.pad : -frame.pad]
    >>> y, paths = ChannelEstimator(frame).estimate(Demodulator(frame).demodulate(burst))
    >>> y.shape, paths["a"].h.shape, paths["a"].snr_db > paths["b"].snr_db
    ((3936, 2), (3936,), True)
    """

    def __init__(self, frame: FrameFormat) -> None:
        self.frame = as_instance("frame", frame, FrameFormat)

    def pilots(self, grid: Samples, station: StationName) -> Samples:
        """The training and pilots that `station` sent in the burst of `grid`, and 0 elsewhere.

        The result is (symbols, used carriers), and so lies on the first bins of the grid. The nodes
        have the same places. After the training, symbols go in pairs. Within every pair, and over
        the four training symbols, the two nodes' values on a carrier are orthogonal.
        """
        grid = self._checked(grid, (station := checked_station(station),))
        return known_grid(station, grid.shape[-2], self.frame.numerology)

    def estimate(self, grid: Samples, stations: Sequence[StationName] = NODES) -> Reception:
        """Estimate the channels of `stations`: both nodes, one node, or ("relay",).

        `grid` is from `Demodulator`, and ends where the burst does. The result's `y` is (N, 2),
        header first, and its `paths[station].h` is (N,). Two antennas add a leading axis.
        """
        return estimate(self._checked(grid, stations), tuple(stations), self.frame.numerology)

    def _checked(self, grid: Samples, stations: Sequence[StationName]) -> Samples:
        try:
            training = _TOGETHER[tuple(stations)]
        except (KeyError, TypeError):
            raise wrong_argument("stations", stations, f"one of {list(_TOGETHER)}") from None
        grid, sizes = as_array("grid", grid, np.complex64), self.frame.numerology
        symbols = grid.shape[-2] - training if grid.ndim in (2, 3) and grid.size else 0
        # Ahead of a forwarded uplink, the relay has pilots only in its header.
        fewest = (
            sizes.downlink_header_pairs if training == DOWNLINK_TRAINING else sizes.fewest_pairs
        )
        if symbols < 2 * fewest or symbols % 2 or grid.shape[-1] != sizes.fft_size:
            raise InputError(
                f"grid has shape {grid.shape}: give {training} training symbols and then at least "
                f"{fewest} pairs of symbols, each of {sizes.fft_size} bins"
            )
        return grid
