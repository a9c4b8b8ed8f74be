"""Which bursts reception gives way to."""

import numpy as np
import pytest

from dstc.blocks.radio.soapy._burst_queue import BurstQueue, QueuedBurst


@pytest.mark.parametrize("begun", [False, True])
def test_a_cancelled_burst_is_awaited_only_if_the_writer_must_still_end_it(begun):
    queue, burst = BurstQueue(), QueuedBurst(1000, 0, np.ones(100, np.complex64))
    queue.put(burst)
    if begun:
        queue.begin_head()
    queue.cancel_all()
    queue.give_way(1000)
    assert burst.awaited == begun
