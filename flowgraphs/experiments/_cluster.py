"""Where batches run: on a Dask cluster."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.experiments._point import Counts, Experiment
from dstc.flowgraphs.experiments._sources import Sources, changed, file_digest, sources_of
from dstc.flowgraphs.experiments._workers import Workers, run_batch
from dstc.flowgraphs.settings import release

_RECOUNT_S = 1.0
_first_digest = cache(file_digest)  # a worker runs a file as it was when first imported


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """The workers of the scheduler at `address`, which may come and go."""
    # Dask logs tracebacks, through several libraries, for the failures that it also raises.
    logging.disable(logging.ERROR)
    try:
        yield from _serve(address)
    finally:
        logging.disable(logging.NOTSET)


def _serve(address: str) -> Iterator[Workers]:
    client, patience_s = _connect(address)
    try:
        executor = client.get_executor(pure=False)
        yield Workers(
            lambda *batch: executor.submit(_run_if_same, release(), *batch),
            _Census(client, address, patience_s).count,
        )
    except (InputError, RunError):
        raise
    except Exception as error:  # Dask hands on whatever a worker or a connection raised
        raise RunError(
            f"the Dask cluster at {address} failed: {str(error) or type(error).__name__}; check "
            f"that it is up, and that its scheduler and workers have dstc-relay {release()}"
        ) from None
    finally:
        client.close()


class _Census:
    def __init__(self, client: Any, address: str, patience_s: float) -> None:
        self._client, self._address, self._patience_s = client, address, patience_s
        self._threads = 0
        self._next_count = self._last_seen = time.monotonic()

    def count(self) -> int:
        if self._client.status != "running":
            raise ConnectionError("the scheduler has gone")
        if (now := time.monotonic()) >= self._next_count:
            self._threads = sum(self._client.nthreads().values())
            self._next_count = now + _RECOUNT_S
        if self._threads:
            self._last_seen = now
        elif now - self._last_seen > self._patience_s:
            raise RunError(
                f"the Dask scheduler at {self._address} has no workers; "
                f"start some with: dask worker {self._address}"
            )
        return self._threads


def _connect(address: str) -> tuple[Any, float]:
    """A client, and Dask's own setting for how many seconds to wait for the cluster."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dstc-relay[dask]'") from None
    dask_client: Any = distributed.Client
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    try:
        if not distributed.comm.addressing.get_address_host_port(address)[1]:
            raise ValueError
    except (ValueError, NotImplementedError):
        raise InputError(
            f"--scheduler: {address!r} is not an address; write tcp://HOST:PORT"
        ) from None
    try:
        return dask_client(address, set_as_default=False), dask.utils.parse_timedelta(timeout)
    except (OSError, RuntimeError, TypeError) as error:
        raise RunError(
            f"no Dask scheduler answers at {address} ({error}); start one with: dask scheduler"
        ) from None


def _run_if_same(client: str, experiment: Experiment, trials: int, seed: tuple[int, ...]) -> Counts:
    """On a worker, which must have the `client`'s release and its copy of each part."""
    theirs, ours = client.split("+"), release().split("+")
    if any(one != other for one, other in zip(theirs, ours, strict=False)):  # a commit if known
        raise RunError(f"a Dask worker has dstc-relay {release()}; install {client} on all of them")
    own = {key: digest for use in experiment.parts.items() for key, digest in _loaded(*use).items()}
    if other := changed(experiment.sources, own):
        raise RunError(
            f"a Dask worker has another copy of {other}; give all workers this host's, and "
            "restart them, since they keep what they have imported"
        )
    return run_batch(experiment, trials, seed)


@cache
def _loaded(part: str, name: str) -> Sources:
    return sources_of(part, name, _first_digest)
