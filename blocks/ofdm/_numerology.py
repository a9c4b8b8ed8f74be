"""The sizes of a symbol and of the fixed parts of a burst. All times are in samples."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import as_integer, wrong_argument

USED_SHARE = 13 / 16  # of the FFT's bins, which are the used carriers
OCCUPIED_BAND = USED_SHARE + 1 / 64  # of the sample rate: at most those and the gap at DC

# The amplitude of a unit-energy carrier under an orthonormal FFT. Full scale is then 6.3 standard
# deviations of I or Q, and noise of variance CARRIER_AMPLITUDE**2 / snr gives Es/N0 = snr.
CARRIER_AMPLITUDE = 0.25

DOWNLINK_TRAINING, UPLINK_TRAINING = 5, 4  # symbols
PAD = 48  # zeros before and after every burst, which absorb a transmitter's start-up transient

FFT_SIZES = (64, 128, 256, 512)
LEAST_PREFIX = 4
_remembered = lru_cache(maxsize=64)  # for what every burst asks again


class Numerology(NamedTuple):
    """The sizes of an OFDM symbol, and where its pilots go. The default is 802.11a's.

    Symbols go in pairs: the two phases of one codeword. Pair p has a pilot on each used carrier k
    with k = `pilot_hop` * p, modulo `pilot_spacing`.

    >>> long = Numerology(256, 16)
    >>> long.symbol, long.used_carriers, long.data_carriers
    (272, 208, 200)
    """

    fft_size: int = 64
    prefix: int = 16  # samples

    @property
    def symbol(self) -> int:
        return self.fft_size + self.prefix

    @property
    def used_carriers(self) -> int:
        """Half lie on each side of DC."""
        return int(self.fft_size * USED_SHARE)

    @property
    def carrier_indices(self) -> NDArray[np.float64]:
        """The FFT bin of each used carrier, from the lowest up."""
        return _carrier_indices(self.used_carriers)

    @property
    def pilot_spacing(self) -> int:
        """In carriers. Closer carriers are more alike, so fewer of them need be pilots."""
        return 13 if self.fft_size == 64 else 26

    @property
    def pilot_hop(self) -> int:
        """In carriers: the pilots visit every carrier in `pilot_spacing` pairs, well scattered."""
        return 5 if self.fft_size == 64 else 11

    @property
    def pilot_carriers(self) -> int:
        return self.used_carriers // self.pilot_spacing

    @property
    @_remembered
    def data_carriers(self) -> int:
        return self.used_carriers - self.pilot_carriers

    @property
    def early(self) -> int:
        """How many samples before the prefix ends the FFT window opens.

        Echoes may come that much before the mean delay, and the rest of the prefix after it. Long
        echoes trail behind the mean, so they get most of a long prefix.
        """
        return min(self.prefix * 3 // 8, 4 + self.prefix // 6)

    @property
    def training_length(self) -> int:
        """Samples in an uplink's training. A downlink's begins with as many symbols."""
        return UPLINK_TRAINING * self.symbol

    @property
    def downlink_header_pairs(self) -> int:
        return self.pairs_for(200)

    @property
    @_remembered
    def fewest_pairs(self) -> int:
        """Of a burst, header included: with fewer, the pilots would show too little."""
        return max(3, self.pairs_for(600) + (self.fft_size > 64))

    def pairs_for(self, codewords: int) -> int:
        """The fewest pairs that hold so many."""
        return -(-codewords // self.data_carriers)

    def burst_length(self, training: int, pairs: int) -> int:
        """In samples, of that many training symbols and pairs."""
        return self.symbol * (training + 2 * pairs)


SHORT = Numerology()


def checked_numerology(fft_size: int, prefix: int | None) -> Numerology:
    """The prefix is by default a quarter of the FFT."""
    if (fft_size := as_integer("fft_size", fft_size)) not in FFT_SIZES:
        raise wrong_argument("fft_size", fft_size, "64, 128, 256 or 512")
    prefix = fft_size // 4 if prefix is None else as_integer("prefix_samples", prefix)
    if not LEAST_PREFIX <= prefix <= fft_size // 2:
        wanted = f"{LEAST_PREFIX} to {fft_size // 2}, which is half of the FFT"
        raise wrong_argument("prefix_samples", prefix, wanted)
    return Numerology(fft_size, prefix)


@cache
def _carrier_indices(count: int) -> NDArray[np.float64]:
    indices: NDArray[np.float64] = np.r_[-count // 2 : 0, 1 : count // 2 + 1].astype(np.float64)
    indices.flags.writeable = False
    return indices
