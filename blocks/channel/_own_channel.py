"""A user's channel on one path: what it is given, and what it may return."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import PartError, Samples, StationName, part_name, wrong_argument
from dstc.blocks.channel._noise import random_stream
from dstc.blocks.channel._path import Transmission

# CLASS(sender, listener, sample_rate, rng), whose instances are called with (burst, time).
ChannelClass: TypeAlias = Callable[
    [StationName, StationName, float, np.random.Generator], Callable[[Samples, int], ArrayLike]
]

MOST_ADDED = 1 << 18  # samples; 52 ms at 5 MS/s. Bursts that overlap are all kept and rendered.
_LARGEST = 1e19  # the magnitude whose square a float32 still holds


class OwnChannel:
    """The instance of `kind` between two stations. It meets the sender's bursts in their order."""

    def __init__(
        self,
        kind: ChannelClass,
        sender: StationName,
        listener: StationName,
        sample_rate: float,
        seed: int,
    ) -> None:
        self.name = part_name(kind)
        self.has_changed_a_burst = False
        rng = random_stream(seed, "channel", sender, listener)
        try:
            self._channel = kind(sender, listener, sample_rate, rng)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # from within the user's code
                raise
            wanted = "a class that takes (sender, listener, sample_rate, rng)"
            raise wrong_argument("channel", kind, wanted) from None
        if not callable(self._channel):
            raise self._returned(
                "an object that cannot be called", "one with a method __call__(burst, time)"
            )

    def shape(self, sent: Transmission) -> Transmission:
        """`sent` as it enters the path's fading."""
        margin, burst = sent.margin, np.empty(sent.size, np.complex64)
        burst.real, burst.imag = sent.emitted[:, margin : margin + sent.size]
        time = round(sent.clock.to_global(sent.time))
        shaped = self._checked(self._channel(burst, time), sent.size)
        emitted = np.zeros((2, shaped.size + 2 * margin), np.float32)
        inner = slice(margin, margin + shaped.size)
        emitted[0, inner], emitted[1, inner] = shaped.real, shaped.imag
        if not self.has_changed_a_burst:
            self.has_changed_a_burst = not np.array_equal(emitted, sent.emitted)
        return sent._replace(emitted=emitted, added=shaped.size - sent.size)

    def _checked(self, result: ArrayLike, size: int) -> Samples:
        try:
            samples = np.asarray(result)
        except (TypeError, ValueError, RuntimeError) as error:  # as from a tensor with gradients
            what = f"a {type(result).__name__} that makes no array ({error})"
            raise self._returned(what, "a NumPy array of complex samples") from None
        if samples.dtype.kind not in "iufc":
            what = f"an array of {samples.dtype}" if samples.ndim else f"{result!r:.40}"
            raise self._returned(what, "the burst, as an array of complex samples")
        if samples.ndim != 1:
            raise self._returned(
                f"the shape {samples.shape}", f"one row for all antennas, such as ({size},)"
            )
        if not size <= samples.size <= size + MOST_ADDED:
            raise self._returned(
                f"{samples.size} samples for a burst of {size}",
                f"{size} to {size + MOST_ADDED}, with zeros where nothing arrives",
            )
        if not np.isfinite(samples).all():
            raise self._returned("NaN or infinity", "finite samples")
        if (peak := np.abs(samples).max()) > np.float64(_LARGEST):
            raise self._returned(
                f"a sample as large as {peak:.3g}", "samples on the burst's scale, where 1 is full"
            )
        return samples.astype(np.complex64, copy=False)

    def _returned(self, what: str, remedy: str) -> PartError:
        return PartError(f"the channel {self.name} returned {what}; return {remedy}")
