"""The intervals cover the truth, however errors cluster."""

import numpy as np
import pytest
from scipy.stats import binomtest

from dstc.flowgraphs.experiments._intervals import clustered_interval

SIZE = 8


def interval_of(histogram):
    counts = np.arange(SIZE + 1)
    sums = (int(histogram @ counts**power) for power in (1, 2))
    return clustered_interval(int(histogram.sum()), SIZE, *sums)


@pytest.mark.parametrize("failures", [0, 1, 17, 1000])
def test_clusters_that_fail_whole_give_the_clopper_pearson_interval(failures):
    exact = binomtest(failures, 1000).proportion_ci()
    bounds = clustered_interval(1000, SIZE, failures * SIZE, failures * SIZE**2)
    assert bounds == pytest.approx((exact.low, exact.high), rel=1e-6)


@pytest.mark.parametrize("failed_clusters", [0.5, 3, 30, 3000])
@pytest.mark.parametrize(
    "shape",
    [[1, 0, 0, 0, 0, 0, 0, 0], [4, 3, 2, 2, 1, 0, 0, 0], [9, 0, 0, 0, 0, 0, 0, 1]],
    ids=["single", "mixed", "rarely whole"],
)
def test_coverage(failed_clusters, shape):
    clusters = 100_000
    failing = np.array(shape) / sum(shape) * failed_clusters / clusters
    law = np.concatenate([[1 - failing.sum()], failing])
    truth = law @ np.arange(SIZE + 1) / SIZE
    draws = np.random.default_rng(1).multinomial(clusters, law, 2000)
    covered = np.mean([low <= truth <= high for low, high in map(interval_of, draws)])
    assert covered > 0.935
    assert failed_clusters < 3000 or covered < 0.97  # and it is not needlessly wide


def test_a_trillion_trials_lose_no_precision():
    assert clustered_interval(10**12, SIZE, 0, 0)[1] == pytest.approx(3.689e-12, rel=1e-3)
