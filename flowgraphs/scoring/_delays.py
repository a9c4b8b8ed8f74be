"""The delays of messages, as integer counts that add up over runs."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import as_real, wrong_argument

_BIN = "bin "  # begins the key of a count of the messages with about one delay
_BINS_PER_E = 200  # so a quantile is within 0.25%
_MOST_WAITING = 0.1  # of the messages, on a link that is not overloaded


@dataclass(frozen=True)
class Delays:
    """The messages that were created for a node in the measured cycles, and how long each took.

    A message that was still waiting at the end counts as having waited as long as the oldest of
    those. With no messages, the figures are None. Two of these add up to that of both runs.
    """

    counts: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Delays") -> "Delays":
        return Delays(self.counts + other.counts)

    @property
    def messages(self) -> int:
        """How many there were, delivered or not."""
        return self.counts["messages"]

    @property
    def waiting(self) -> int:
        """How many had not been delivered when the run ended."""
        return self.counts["waiting"]

    @property
    def overloaded(self) -> bool:
        """Whether the link fell behind the load, so that the delays grow with the run's length."""
        behind = 2 * self.counts["runs_behind"] >= self.counts["runs"] > 0
        return self.messages > 0 and (behind or self.waiting > _MOST_WAITING * self.messages)

    @property
    def mean_ms(self) -> float | None:
        """The mean delay."""
        return self.counts["microseconds"] / 1e3 / self.messages if self.messages else None

    def quantile_ms(self, share: float) -> float | None:
        """The delay within which that `share` of the messages arrived: 0.5 gives the median."""
        if not 0 <= (share := as_real("share", share)) <= 1:
            raise wrong_argument("share", share, "a number from 0 to 1")
        bins = sorted(int(key.removeprefix(_BIN)) for key in self.counts if key.startswith(_BIN))
        within = accumulate(self.counts[f"{_BIN}{each}"] for each in bins)
        for each, count in zip(bins, within, strict=True):
            if count >= share * self.messages:
                return math.exp(each / _BINS_PER_E)
        return None

    def summary_ms(self) -> dict[str, float | None]:
        """The `mean`, `p50` and `p99`, as reports have them."""
        return {"mean": self.mean_ms, "p50": self.quantile_ms(0.5), "p99": self.quantile_ms(0.99)}


def count_delays(counts: Counter[str], delays_ms: NDArray[np.float64], copies: int = 1) -> None:
    counts["messages"] += copies * len(delays_ms)
    counts["microseconds"] += copies * round(1e3 * float(delays_ms.sum()))
    for each in np.rint(_BINS_PER_E * np.log(delays_ms)).astype(int).tolist():
        counts[f"{_BIN}{each}"] += copies
