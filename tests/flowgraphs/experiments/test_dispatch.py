"""Batches are bounded in number, and counted in order whenever they finish."""

from collections import Counter
from concurrent.futures import Future

import numpy as np

from dstc.flowgraphs.experiments import Stop
from dstc.flowgraphs.experiments._dispatch import advance
from dstc.flowgraphs.experiments._point import Point
from dstc.flowgraphs.experiments._workers import Workers


class Coins:
    def __init__(self, bias):
        self.conditions = {"bias": bias}

    def batch_size(self, index):
        return 100

    def run(self, trials, seed):
        errors = np.random.default_rng(seed).binomial(trials, self.conditions["bias"])
        return Counter(trials=trials, errors=int(errors))


def sweep(workers, stop):
    """Finish the newest batch first. Returns the counts, and the most batches ever out."""
    points, out, most = [Point(Coins(bias), stop) for bias in (0.3, 0.01, 0)], [], 0

    def submit(experiment, *batch):
        out.append((Future(), experiment.run(*batch)))
        return out[-1][0]

    for _ in advance(points, 5, Workers(submit, lambda: workers)):
        most = max(most, len(out))
        while out:
            future, counts = out.pop()
            if not future.cancelled():
                future.set_result(counts)
    return [point.counts for point in points], most


def test_work_begun_beyond_the_end_changes_nothing(monkeypatch):
    monkeypatch.setattr("dstc.flowgraphs.experiments._dispatch._TICK_S", 0)
    (few, most_of_few), (many, _) = (sweep(workers, Stop(50_050, 100)) for workers in (1, 64))
    assert few == many
    assert most_of_few <= 4
    assert [100 <= counts["errors"] < 150 for counts in few] == [True, True, False]
    assert few[2]["trials"] == 50_050
