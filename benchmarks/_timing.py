"""Rates in CPU time."""

import time
from collections.abc import Callable


def cpu_rate(work: Callable[[], object], units: int, seconds: float) -> float:
    """Units per CPU-second, as a mean over `seconds`, of `work` that does `units` a call."""
    work()  # loads the kernels
    calls, start = 0, time.process_time()
    while True:
        work()
        calls += 1
        if (elapsed := time.process_time() - start) >= seconds:
            return calls * units / elapsed
