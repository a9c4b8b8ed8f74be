"""A station's sample clock against global time, which is the relay's nominal sample count."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """local = origin + fraction + (1 + error) * global."""

    origin: int
    fraction: float  # of a sample
    error: float  # of the crystal, which also makes the carrier; 1e-6 is 1 ppm fast

    @property
    def rate(self) -> float:
        return 1 + self.error

    def to_global(self, time: float) -> float:
        return (time - self.origin - self.fraction) / self.rate

    def to_local(self, global_time: float) -> float:
        return global_time * self.rate + self.fraction + self.origin
