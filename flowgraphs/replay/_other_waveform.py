"""Whether OFDM that a replay cannot read is the link with other settings, or another system."""

import numpy as np
import scipy.fft

from dstc.blocks.base import STATIONS, Samples
from dstc.blocks.ofdm import FFT_SIZES, OCCUPIED_BAND, Numerology, find_centre, find_numerology

_MOST_WINDOWS = 6  # that are examined; the longest cycle has a burst's start in fewer


class OtherWaveform:
    """Cyclic prefixes show only the carriers' spacing, which any OFDM has. Trainings are proof."""

    def __init__(self, recording_rate: float, link_rate: float) -> None:
        self.spacing: float | None = None  # Hz between the carriers last seen
        self.link: tuple[float, Numerology] | None = None  # the rate and sizes that proved right
        self.windows_left = _MOST_WINDOWS
        self._recording_rate, self._link_rate = recording_rate, link_rate

    def note(self, samples: Samples, prefix_lag: float) -> None:
        """Examine `samples`, which resemble themselves `prefix_lag` samples later."""
        self.spacing = spacing = self._recording_rate / prefix_lag
        self.windows_left -= 1
        guesses = [(self._link_rate, FFT_SIZES), *((spacing * n, (n,)) for n in FFT_SIZES)]
        for rate, sizes in guesses if self.windows_left >= 0 else ():
            if self.link is None and (ratio := self._recording_rate / rate) >= OCCUPIED_BAND:
                tuned = _tuned(samples, ratio)
                for each in (tuned, tuned.conj()):
                    if found := find_numerology(each, STATIONS, sizes):
                        self.link = rate, found[0]


def _tuned(samples: Samples, ratio: float) -> Samples:
    """The band that a link at 1 / `ratio` of the rate would most likely fill, at its own rate."""
    count = round(len(samples) / ratio)
    if not count:
        return samples[:0]
    centre = round(find_centre(samples, ratio) * len(samples)) if ratio > 1 else 0
    bins = np.rint(scipy.fft.fftfreq(count) * count).astype(int)
    band = scipy.fft.fft(samples).take(centre + bins, mode="wrap") * (2 * abs(bins) < len(samples))
    return np.asarray(scipy.fft.ifft(band), np.complex64)
