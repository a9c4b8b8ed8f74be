"""What a node hears while it searches for the relay."""

import logging

import numpy as np

from dstc.blocks.base import Samples
from dstc.blocks.ofdm import SEARCHED_BAND, find_numerology
from dstc.flowgraphs.app.shell._loop import Status
from dstc.flowgraphs.settings import LinkSettings

_log = logging.getLogger(__name__)

PLAINLY_THERE_DB = 5.0  # a burst this far above the noise is readable; noise alone gives under 1
_BLOCK = 400  # samples; even an idle downlink fills two
# Of the windows with a burst, these are examined, since each takes tens of milliseconds. A relay
# that can be read has been found long before.
_EXAMINED = (8, 9, 10, 16, 32, 64, 128, 256)
_QUIET_WINDOWS = 512  # in a row, after which whatever was heard has gone


class SearchWatch:
    """Tells silence, the relay on other settings and other signals apart, and logs which it is."""

    def __init__(self, link: LinkSettings) -> None:
        self.strongest_db = 0.0  # over the noise, in any search
        self.relay: Status | None = None  # the settings of a relay that it hears but cannot read
        self._link = link
        self._loud = self._quiet = 0  # windows

    def locked(self) -> None:
        self.relay, self._loud, self._quiet = None, 0, 0

    def searched(self, samples: Samples) -> None:
        strength = burst_strength_db(samples)
        self.strongest_db = max(self.strongest_db, strength)
        if strength <= PLAINLY_THERE_DB:
            self._quiet += 1
            if self._quiet == _QUIET_WINDOWS:
                self.relay, self._loud = None, 0
                _log.info("hears only noise; still searching for the relay")
            return
        self._loud, self._quiet = self._loud + 1, 0
        if self.relay is None and self._loud in _EXAMINED:
            self.relay = self._other_relay(samples)
            if self.relay:
                _log.warning("%s", other_relay_text(self.relay, self._link))
            elif self._loud == _EXAMINED[-1]:
                _log.warning("%s", unreadable_text(strength, self._link))

    def _other_relay(self, samples: Samples) -> Status | None:
        if (found := find_numerology(samples, ["relay"])) is None:
            return None
        sizes, training = found
        if sizes == self._link.numerology and abs(training.frequency) < SEARCHED_BAND:
            return None
        return {
            "fft_size": sizes.fft_size,
            "prefix_samples": sizes.prefix,
            "offset_hz": training.frequency * self._link.sample_rate,
        }


def burst_strength_db(samples: Samples) -> float:
    """How far the strongest stretch of a searched window stands above the quiet ones."""
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].view(np.float32).reshape(-1, 2 * _BLOCK)
    powers = np.sort(np.einsum("ij,ij->i", blocks, blocks))
    quiet, strongest = float(powers[len(powers) // 4]), float(powers[-1])
    return float(10 * np.log10(strongest / quiet)) if 0 < quiet <= strongest < np.inf else 0.0


def other_relay_text(relay: Status, link: LinkSettings) -> str:
    if (relay["fft_size"], relay["prefix_samples"]) != link.numerology:
        return (
            f"hears the relay on another waveform: link.fft_size and link.prefix_samples are "
            f"{relay['fft_size']} and {relay['prefix_samples']} at the relay but {link.fft_size} "
            f"and {link.numerology.prefix} here; give all three stations the same"
        )
    return (
        f"hears the relay {relay['offset_hz'] / 1e3:+.0f} kHz away, beyond the "
        f"{SEARCHED_BAND * link.sample_rate / 1e3:.0f} kHz that it searches; check link.frequency "
        "and the crystals, or raise link.sample_rate"
    )


def unreadable_text(strength_db: float, link: LinkSettings) -> str:
    ppm = 1e6 * SEARCHED_BAND * link.sample_rate / link.frequency
    return (
        f"hears bursts {strength_db:.0f} dB above the noise but cannot read them: they may be "
        "another system's, or the relay's with other settings, or its crystal may be more than the "
        f"{ppm:.0f} ppm from the relay's that it can search; check that link.sample_rate, "
        "link.frequency, link.fft_size and link.prefix_samples are the relay's"
    )
