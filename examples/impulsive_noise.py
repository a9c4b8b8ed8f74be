"""A channel of your own: Bernoulli-Gaussian impulses, which hit few samples and hit them hard.

Run this file to see what they cost, or put the class in the three-process link or in a sweep:

    PYTHONPATH=examples dstc loopback --use channel=impulsive_noise:ImpulsiveNoise --cycles 20
"""

import numpy as np

from dstc.flowgraphs import Simulation, load_settings

NOMINAL_RMS = 0.225  # of a burst


class ImpulsiveNoise:
    """Adds CN(0, power) to each sample with a small probability.

    The impulses travel with the burst, so they meet the path's gain and fading, and the relay
    hears those of both uplinks.
    """

    probability = 0.001
    level_db = 15  # an impulse's mean power, over that of a nominal burst

    def __init__(self, sender, listener, sample_rate, rng):
        """The air makes one for each path. Draw only from `rng`, so that a seed repeats its run."""
        self.rng = rng

    def __call__(self, burst, time):
        """`burst` is (count,) and ours to change. It starts at sample `time` of the air's clock."""
        hit = np.flatnonzero(self.rng.random(len(burst)) < self.probability)
        deviation = NOMINAL_RMS * 10 ** (self.level_db / 20) / np.sqrt(2)  # of I, and of Q
        i, q = self.rng.normal(0, deviation, (2, len(hit)))
        burst[hit] += i + 1j * q
        return burst


if __name__ == "__main__":
    settings = load_settings("loopback")
    for name, parts in ("without", {}), ("with", {"channel": ImpulsiveNoise}):
        link = Simulation(settings, seed=1, parts=parts)
        while not link.joined:
            link.run(1)
        tally = link.count(10)
        ber = tally.relay_bits.errors / tally.relay_bits.bits
        delivered = sum(tally.received.values())
        print(f"{name} impulses: raw BER {ber:.5f}, {delivered} of {tally.sent} packets arrived")
