"""Keeping the interpreter, the allocator and the scheduler out of a streaming process's way."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LARGEST_BUFFER_BYTES = 16 << 20


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For imports and the loading of kernels, whose objects live as long as the process.

    The garbage collector would spend a third of the start-up on them, and later stop the stream
    for several cycles each time that it went through them all.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def reuse_large_buffers() -> None:
    """Spare each burst its page faults: glibc keeps freed blocks up to the largest yet freed."""
    bytes(_LARGEST_BUFFER_BYTES)


def take_turns() -> None:
    """For the processes of an emulated link, which share cores. Call it before opening sockets.

    A thread that wakes then lets the running one finish its step, instead of emptying its caches.
    """
    with suppress(AttributeError, OSError):  # only Linux has this policy
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
