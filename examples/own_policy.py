"""A threshold policy of your own in the running link, beside the built-in one.

It also works in any command that runs the relay, on a profile that chooses its rates:

    PYTHONPATH=examples dstc loopback --config urban --use policy=own_policy:Thresholds
"""

import numpy as np

from dstc.blocks import Choice, RatePolicy
from dstc.flowgraphs import Simulation


class Thresholds:
    """Takes each hop's fastest rate that stays a margin under the capacity of its worse path."""

    margin_db = 4.0

    def choose(self, situation):
        scheme, allowed = situation.schemes[0], situation.allowed
        senders = ("ab"[situation.cycle % 2],) if scheme == "routing" else ("a", "b")
        if scheme in ("tdma", "routing"):
            uplink = self.fastest(allowed.uplink, situation.uplinks)
        else:  # the nodes share a slot, and with it the capacity
            uplink = self.fastest(allowed.shared, situation.shared)
        return Choice(scheme, uplink, self.fastest(allowed.downlink, situation.downlinks), senders)

    def fastest(self, rates, qualities):
        """`qualities` has a forecast for each node that has been heard, which at first is none."""
        usual_db = [np.median(quality.forecast_db) for quality in qualities.values()]
        capacity = np.log2(1 + 10 ** ((min(usual_db, default=0) - self.margin_db) / 10))
        possible = [rate for rate in rates if rate.bits <= capacity]
        return max(possible, key=lambda rate: rate.bits, default=rates[0])


if __name__ == "__main__":
    for policy in (RatePolicy, Thresholds):
        link = Simulation("indoor", seed=1, parts={"policy": policy})
        link.run(20)  # cycles, in which the nodes join
        tally = link.count(20)
        arrived = f"{sum(tally.received.values())} of {tally.sent} packets arrived"
        print(f"{policy.__name__}: {tally.goodput_bps / 1e6:.2f} Mb/s, {arrived}")
