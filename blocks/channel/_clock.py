"""A station's sample clock against global time, which is the relay's nominal sample count."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """local = origin + fraction + rate * global."""

    origin: int
    fraction: float  # of a sample
    rate: float  # of the crystal, which also makes the carrier; 1.000001 is 1 ppm fast

    def to_global(self, time: float) -> float:
        return (time - self.origin - self.fraction) / self.rate

    def to_local(self, global_time: float) -> float:
        return global_time * self.rate + self.fraction + self.origin
