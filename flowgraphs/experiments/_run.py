"""A sweep from start to report, losing nothing if it is interrupted or fails."""

import shlex
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import Progress

from dstc.blocks.base import InputError, RunError, usable_cores
from dstc.flowgraphs.experiments._cluster import cluster_workers
from dstc.flowgraphs.experiments._dispatch import advance
from dstc.flowgraphs.experiments._doubts import warn
from dstc.flowgraphs.experiments._point import Experiment, Point, Row, Stop
from dstc.flowgraphs.experiments._state import (
    RESCUE_PREFIX,
    restore_state,
    save_new_state,
    save_state,
)
from dstc.flowgraphs.experiments._workers import Workers, local_workers
from dstc.flowgraphs.settings import release

_ROW_VERSION = 1  # rows are stored, so columns may be added but none removed or redefined
_SAVE_EVERY_S = 1.0


class Execution(NamedTuple):
    """How a sweep is run. Only the seed affects its numbers."""

    seed: int = 0
    workers: int | None = None  # None: one for each core that the process may use
    scheduler: str | None = None
    resume: Path | None = None


def run_sweep(
    experiments: Sequence[Experiment],
    stop: Stop,
    execution: Execution,
    report: Callable[[list[Row]], None],
) -> None:
    """Run the experiments and report their rows, which after Ctrl-C are those so far."""
    if execution.workers and execution.scheduler is not None:
        raise InputError("--workers counts local processes; leave it out with --scheduler")
    points = [Point(experiment, stop) for experiment in experiments]
    if execution.resume:
        _open_state(execution.resume, points, execution.seed)
    reported = False
    try:
        with _workers(execution, points) as workers, deferred_interrupts() as interrupted:
            _work(points, execution, workers, interrupted)
        report([_row(point, execution.seed) for point in points if point.batches])
        reported = not interrupted.is_set()
    finally:
        with deferred_interrupts():
            _keep(points, execution, needed=not reported)
    if not reported:
        raise KeyboardInterrupt


def _row(point: Point, seed: int) -> Row:
    command = point.experiment.command(point.counts["trials"])
    return point.experiment.row(point.counts) | {
        "finished": point.finished,
        "format_version": _ROW_VERSION,
        "release": release(),
        "seed": seed,
        "resumed_from": sorted(point.releases - {release()}),
        "command": command and shlex.join(["dstc", *command, "--seed", str(seed)]),
    }


def _open_state(path: Path, points: Sequence[Point], seed: int) -> None:
    if path.exists():
        restore_state(path, points, seed)
    elif path.name.startswith(RESCUE_PREFIX):
        warn("--resume", f"{path} does not exist, so the sweep starts afresh; check its name")
    try:
        save_state(path, points, seed)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None


def _workers(execution: Execution, points: Sequence[Point]) -> AbstractContextManager[Workers]:
    if execution.scheduler is not None:
        return cluster_workers(execution.scheduler)
    experiments = [point.experiment for point in points if not point.finished]
    return local_workers(execution.workers or usable_cores(), experiments)


def _work(
    points: Sequence[Point], execution: Execution, workers: Workers, interrupted: threading.Event
) -> None:
    next_save = time.monotonic() + _SAVE_EVERY_S
    with _progress_bar(points) as draw:
        try:
            for _ in advance(points, execution.seed, workers):
                if interrupted.is_set():
                    return
                draw()
                if execution.resume and time.monotonic() >= next_save:
                    _checkpoint(execution.resume, points, execution.seed)
                    next_save = time.monotonic() + _SAVE_EVERY_S
        except RuntimeError:
            if not interrupted.is_set():  # else the same signal ended the workers
                raise


def _checkpoint(path: Path, points: Sequence[Point], seed: int) -> None:
    try:
        save_state(path, points, seed)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}; make room, and resume") from None


def _keep(points: Sequence[Point], execution: Execution, needed: bool) -> None:
    """Save the state where it was asked for, and if the work is `needed` then somewhere."""
    saved = None
    if execution.resume:
        with suppress(OSError):
            save_state(execution.resume, points, execution.seed)
            saved = execution.resume
    if needed and any(point.batches for point in points):
        path = shlex.quote(str(saved or save_new_state(points, execution.seed)))
        print(f"dstc: to go on, repeat the command with --resume {path}", file=sys.stderr)


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Turn SIGINT and SIGTERM into an event, so that they never land inside a sum or a save."""
    interrupted = threading.Event()
    numbers = signal.SIGINT, signal.SIGTERM
    handlers = {number: signal.signal(number, lambda *_: interrupted.set()) for number in numbers}
    try:
        yield interrupted
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def _progress_bar(points: Sequence[Point]) -> Iterator[Callable[[], None]]:
    """A function that redraws the bar. It has no thread of its own, since the workers fork."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as progress:
        task = progress.add_task("")

        def draw() -> None:
            # Weighted by the trials that each point is expected to take.
            done = [(point.counts["trials"], point.share_done) for point in points]
            progress.update(
                task,
                description=f"{sum(point.finished for point in points)} of {len(points)} points",
                completed=sum(trials for trials, _ in done),
                total=sum(
                    trials / share if share else points[0].stop.trials for trials, share in done
                ),
                refresh=True,
            )

        yield draw
