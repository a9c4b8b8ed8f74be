"""Converting between a device's nanoseconds and sample counts."""


class Timebase:
    """Integer arithmetic throughout: a float loses nanoseconds after 104 days.

    Times are measured from the latest timestamp received. A sample grid that lies between whole
    multiples of the period, or a driver that stamps with a minutely different rate, then never
    adds up to a false gap.
    """

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self._samples, seconds = float(sample_rate).as_integer_ratio()
        self._ns = seconds * 10**9  # in which there are exactly `_samples` samples
        self._anchor = (0, 0)  # a sample and its nanosecond; one tuple, as two threads read it

    def anchor(self, ns: int) -> int:
        """The sample that a received timestamp names. Later conversions start from it."""
        sample = self.to_sample(ns)
        self._anchor = (sample, ns)
        return sample

    def to_sample(self, ns: int) -> int:
        sample, origin = self._anchor
        return sample + _nearest((ns - origin) * self._samples, self._ns)

    def to_ns(self, sample: int) -> int:
        origin, ns = self._anchor
        return ns + self.duration_ns(sample - origin)

    def duration_ns(self, samples: int) -> int:
        return _nearest(samples * self._ns, self._samples)


def _nearest(numerator: int, denominator: int) -> int:
    return (2 * numerator + denominator) // (2 * denominator)
