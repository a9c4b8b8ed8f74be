"""Where batches run: in processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from typing import NamedTuple, TypeAlias

from dstc.blocks.base import RunError
from dstc.flowgraphs.experiments._point import Counts, Experiment

Submit: TypeAlias = Callable[[Experiment, int, tuple[int, ...]], Future[Counts]]

_PATIENCE_S = 1.0
_loaded: set[str] = set()
_loading = threading.Lock()  # a Dask worker runs batches in several threads


class Workers(NamedTuple):
    submit: Submit  # takes the arguments of `run_batch`
    capacity: Callable[[], int]  # how many batches can run at once, now


def run_batch(experiment: Experiment, trials: int, seed: tuple[int, ...]) -> Counts:
    _load_once(experiment)
    return experiment.run(trials, seed)


@contextmanager
def local_workers(count: int, experiments: Sequence[Experiment]) -> Iterator[Workers]:
    """Processes forked once the kernels are loaded, so that they import and compile nothing."""
    for experiment in experiments:
        _load_once(experiment)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _serve_parent)
    try:
        yield Workers(lambda *batch: pool.submit(run_batch, *batch), lambda: count)
    except BrokenProcessPool:
        raise RunError("a worker was killed; if memory ran out, use fewer --workers") from None
    finally:
        # What still runs is of no use, and a batch of a slow link takes many seconds.
        workers = set(multiprocessing.active_children()) - others
        impatience = threading.Timer(_PATIENCE_S, _terminate, [workers])
        impatience.start()
        pool.shutdown(cancel_futures=True)
        impatience.cancel()


def _terminate(workers: Iterable[BaseProcess]) -> None:
    for worker in workers:
        worker.terminate()


def _load_once(experiment: Experiment) -> None:
    with _loading:
        if experiment.kernels not in _loaded:
            experiment.load_kernels()
            _loaded.add(experiment.kernels)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_after_parent, daemon=True).start()


def _exit_after_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
