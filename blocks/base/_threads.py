"""Threads for the kernels, which release the GIL.

A block keeps only a number of threads, so it pickles and copies as any other. The threads belong to
the process, start on first use, and are ended before a fork. The caller counts as one of them: it
does any work that no other has begun, so a thread that is slow to wake costs little.
With a `ThreadPoolExecutor` instead, a replay on two threads took 15% longer: its caller idles.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from dstc.blocks.base._arguments import as_integer
from dstc.blocks.base._errors import InputError

_Result = TypeVar("_Result")

MOST_THREADS = 256


def as_threads(threads: int) -> int:
    """`threads`, checked."""
    if (threads := as_integer("threads", threads, least=1)) > MOST_THREADS:
        raise InputError(f"threads is {threads}: give at most {MOST_THREADS}")
    return threads


class Task(Generic[_Result]):
    """`work()`, done once: by another of `threads` threads if one is free, or else by `result`."""

    def __init__(self, work: Callable[[], _Result], threads: int = 1) -> None:
        self._work, self._error = [work], list[BaseException]()
        self._unfinished = threading.Lock()
        self._unfinished.acquire()
        if threads > 1:
            _pool.offer(self, threads - 1)

    def result(self) -> _Result:
        """What `work` returned or raised. While it waits, it does the work of other tasks."""
        self.run()
        while self._unfinished.locked() and _pool.run_next():
            pass
        with self._unfinished:
            if self._error:
                raise self._error[0]
            return self._value

    def run(self) -> None:
        """Do the work, unless a thread already has it."""
        try:
            work = self._work.pop()  # which is atomic
        except IndexError:
            return
        try:
            self._value = work()
        except BaseException as error:
            self._error.append(error)
            if not isinstance(error, Exception):  # Ctrl-C is for whoever runs, not for the owner
                raise
        finally:
            self._unfinished.release()


def in_parts(
    work: Callable[[slice], _Result], count: int, grain: int, threads: int
) -> list[_Result]:
    """`work(part)` for up to `threads` parts of `count` items, side by side, with results in order.

    Each part starts on a multiple of `grain` and has at least that many items, which should be
    worth the waking of a thread.
    """
    grains = count // grain
    if (parts := min(threads, grains)) < 2:
        return [work(slice(0, count))]
    ends = [grain * (grains * n // parts) for n in range(1, parts)] + [count]
    others = [Task(partial(work, part), threads) for part in map(slice, ends, ends[1:])]
    return [work(slice(0, ends[0])), *(task.result() for task in others)]


def usable_cores(root: Path = Path("/")) -> int:
    """How many cores this process may keep busy, by its affinity and its cgroups' quotas."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    # Rounded down, since a process that passes its quota is stopped for the rest of the period.
    return max(1, math.floor(min(cores, MOST_THREADS, *_quotas(root))))


def _quotas(root: Path) -> Iterator[float]:
    """In cores, of the process's cgroup and of each above it, in either version of cgroups."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in memberships:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for each in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / each
            with suppress(OSError, ValueError):  # no such file, or "max" for no quota
                words = " ".join((folder / file).read_text() for file in files).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    yield quota / period


class _Pool:
    def __init__(self) -> None:
        self._tasks: SimpleQueue[Task[Any] | None] = SimpleQueue()  # None ends a thread
        self._threads: list[threading.Thread] = []
        self.open()

    def offer(self, task: Task[Any], helpers: int) -> None:
        with self._changing:
            if self._closed:
                return
            while len(self._threads) < helpers:
                thread = threading.Thread(target=self._serve, name="dstc-kernels", daemon=True)
                try:
                    thread.start()
                except RuntimeError:  # the system allows no more, so the caller does the work
                    break
                self._threads.append(thread)
            if self._threads:
                self._tasks.put(task)

    def run_next(self) -> bool:
        """Whether there was a task to run."""
        try:
            task = self._tasks.get_nowait()
        except Empty:
            return False
        if task is None:
            self._tasks.put(None)
            return False
        task.run()
        return True

    def _serve(self) -> None:
        for task in iter(self._tasks.get, None):
            task.run()
            del task  # or its result would be kept while the thread sleeps

    def close(self) -> None:
        """Let the threads finish what has been offered, and end them. Callers do later tasks."""
        with self._changing:
            self._closed = True
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()
        self._threads.clear()

    def open(self) -> None:
        self._changing, self._closed = threading.Lock(), False


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    # A fork copies no thread, so a child would wait for ever on the tasks and locks that they held.
    os.register_at_fork(before=_pool.close, after_in_parent=_pool.open, after_in_child=_pool.open)
