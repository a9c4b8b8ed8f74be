"""A least-squares channel estimator of your own in the running link, beside the built-in one.

It also works as the relay's part, or as the nodes' `node_estimator`, in any command:

    PYTHONPATH=examples dstc sweep --snr 2:10:2 --use estimator=own_estimator:LeastSquares
"""

import numpy as np

from dstc.blocks import ChannelEstimator
from dstc.flowgraphs import Simulation, load_settings


class LeastSquares(ChannelEstimator):
    """Fits one gain to each carrier and one phase to each pair of symbols: nothing may move."""

    def estimate(self, grid, stations):
        """`grid` is (symbols, bins), after an axis of antennas if the relay has two."""
        heard = grid[..., : self.frame.numerology.used_carriers]
        sent = {station: self.pilots(grid, station) for station in stations}
        gains = {station: self.gains(heard, pilots) for station, pilots in sent.items()}
        # The noise is what the gains leave unexplained, wherever we know what was sent.
        residue = heard - sum(gains[station] * sent[station] for station in stations)
        known = sent[stations[0]] != 0
        return gains, np.mean(abs(residue[..., known]) ** 2, axis=-1)

    def gains(self, heard, pilots):
        # Summing over a pair of symbols cancels the other node, whose pilots are orthogonal.
        odd = len(pilots) % 2  # the relay's bursts have one more training symbol
        products, energies = heard * pilots.conj(), abs(pilots) ** 2
        matched = products[..., odd::2, :] + products[..., odd + 1 :: 2, :]
        response = matched[..., :2, :].mean(axis=-2, keepdims=True)  # from the training alone
        # The oscillators turn all carriers alike, which each pair's pilots show.
        turns = np.sum(matched * response.conj(), axis=-1, keepdims=True)
        phases = np.exp(1j * np.angle(turns))
        response = np.sum(matched * phases.conj(), axis=-2, keepdims=True) / energies[odd:].sum(0)
        by_symbol = np.repeat(phases, 2, axis=-2)
        return np.concatenate([by_symbol[..., :odd, :], by_symbol], axis=-2) * response


if __name__ == "__main__":
    for snr_db in (5, 10):
        settings = load_settings("loopback", [f"air.snr_db={snr_db}"])
        for estimator in (ChannelEstimator, LeastSquares):
            link = Simulation(settings, seed=1, parts={"estimator": estimator})
            link.run(20)  # cycles, in which the nodes join
            megabits = link.count(40).goodput_bps / 1e6
            print(f"{estimator.__name__} at {snr_db} dB: {megabits:.2f} Mb/s")
