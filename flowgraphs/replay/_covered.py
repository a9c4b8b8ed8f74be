"""Bursts before the first that a replay found, or after the last, which a signal may have covered.

A receiver cannot tell a fade there from a link that was not running, but a neighbour adds power.
"""

import numpy as np

from dstc.blocks.radio.recording import Recording, Tuner
from dstc.flowgraphs.replay._bursts import BurstRecord
from dstc.flowgraphs.replay._survey import Lock

_COVERING_POWER = 2  # over that of the burst; whatever hides a header is at least as strong as it
_PARTS = 4  # of the burst, of which the weakest stands for it, since the others may be covered


def covered_cycles(recording: Recording, lock: Lock, burst: BurstRecord, direction: int) -> int:
    """In how many cycles in a row its place is covered, after `burst` (1) or before it (-1)."""
    if recording.is_stream:  # it cannot go back
        return 0
    tuner, cycles = Tuner(recording, lock.tuning), 0
    time, end = round(tuner.time_of(max(0, burst.start))), tuner.time_of(recording.length)
    parts = np.array_split(abs(tuner.read(time, burst.length)) ** 2, _PARTS)
    least = _COVERING_POWER * min(part.mean() for part in parts)
    while 0 <= (time := time + direction * lock.link.cycle.length) <= end - burst.length:
        if np.mean(abs(tuner.read(time, burst.length)) ** 2) <= least:
            break
        cycles += 1
    return cycles
