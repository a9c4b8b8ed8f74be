"""A node's model of the relay's time and frequency, kept from its downlinks."""

from dataclasses import dataclass

from dstc.blocks.waveform._ofdm import Offsets

# Shares of each measured error that are taken. Fading makes single measurements wander.
_TIME_GAIN = 0.25
_FREQUENCY_GAIN = 0.25


@dataclass
class RelayClock:
    """When the current cycle's downlink arrives in the node's own samples, and how it is offset.

    One crystal drives a radio's carrier and its sample clock, so the frequency offset also gives
    the drift of the samples.
    """

    carrier: float  # the carrier frequency, in cycles per sample
    time: float
    frequency: float  # cycles per sample

    @property
    def drift(self) -> float:
        """The node's crystal error against the relay: 1e-6 is one ppm fast."""
        return -self.frequency / (self.carrier + self.frequency)

    def place(self, offset: float) -> tuple[int, Offsets]:
        """The node's sample that is `offset` relay samples into the cycle, and what is left over.

        The same offsets are removed from a downlink and applied to an uplink.
        """
        time = self.time + offset * (1 + self.drift)
        sample = round(time)
        return sample, Offsets(self.frequency, time - sample, self.drift)

    def correct(self, delay: float, frequency: float, *, first: bool = False) -> None:
        """Take in the errors that a downlink showed, in samples and in cycles per sample."""
        self.time += delay * (1 if first else _TIME_GAIN)
        self.frequency += frequency * (1 if first else _FREQUENCY_GAIN)

    def advance(self, relay_samples: int) -> None:
        self.time += relay_samples * (1 + self.drift)
