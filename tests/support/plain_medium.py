"""A medium with no channel, in which every sample can be predicted."""

import numpy as np


class PlainMedium:
    """Sums bursts unchanged, and fails on any call that a Medium forbids."""

    def __init__(self):
        self.origins = {"relay": 1000, "a": -5000, "b": 70000}
        self.bursts = []
        self.rendered = 0
        self.forgotten = -np.inf

    def antennas(self, station):
        return 1

    def to_global(self, station, time):
        return float(time - self.origins[station])

    def to_local(self, station, global_time):
        return global_time + self.origins[station]

    def transmit(self, station, time, burst):
        start = time - self.origins[station]
        assert start >= self.rendered
        self.bursts.append((station, start, burst.copy()))

    def receive(self, station, time, count):
        start = time - self.origins[station]
        assert start >= self.forgotten
        self.rendered = max(self.rendered, start + count)
        samples = np.zeros(count, np.complex64)
        for sender, at, burst in self.bursts:
            low, high = max(start, at), min(start + count, at + len(burst))
            if low < high and (sender == "relay") != (station == "relay"):
                samples[low - start : high - start] += burst[low - at : high - at]
        return samples

    def forget_before(self, global_time):
        self.forgotten = max(self.forgotten, global_time)
        self.bursts = [b for b in self.bursts if b[1] + len(b[2]) > global_time]

    def restart(self, station):
        self.origins[station] += 123_456_789
        self.bursts = [burst for burst in self.bursts if burst[0] != station]
