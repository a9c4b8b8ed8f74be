"""95% confidence intervals for error rates whose errors come in clusters."""

import math

from scipy.special import betaincinv, stdtrit

_TAIL = 0.025


def clustered_interval(
    clusters: int, size: int, errors: int, errors_squared: int
) -> tuple[float, float]:
    """Bounds on the error rate of independent clusters of `size` items each.

    `errors_squared` is the sum over clusters of their error count, squared. The lower bound
    imagines one more cluster with no errors, and the upper one more that is all errors. If
    clusters only ever fail whole, and so also at zero errors, this is the Clopper-Pearson interval.

    >>> [round(bound, 6) for bound in clustered_interval(1000, 8, 0, 0)]
    [0.0, 0.003682]
    """
    low = _quantile(_TAIL, clusters + 1, size, errors, errors_squared)
    high = _quantile(1 - _TAIL, clusters + 1, size, errors + size, errors_squared + size**2)
    return low, high


def t_interval(mean: float, variance_of_mean: float, samples: int) -> tuple[float, float]:
    """Student's interval for a rate, cut to [0, 1]."""
    margin = float(stdtrit(samples - 1, 1 - _TAIL)) * math.sqrt(max(0.0, variance_of_mean))
    return max(0.0, mean - margin), min(1.0, mean + margin)


def _quantile(level: float, clusters: int, size: int, errors: int, errors_squared: int) -> float:
    """Of the clusters' mean under flat Dirichlet weights, by the beta law of the same moments."""
    items = clusters * size
    mean = errors / items
    spread = clusters * errors_squared - errors**2  # in integers, so nothing cancels
    if spread == 0:
        return mean
    weight = (clusters + 1) * errors * (items - errors) / spread - 1
    return float(betaincinv(mean * weight, (1 - mean) * weight, level))
