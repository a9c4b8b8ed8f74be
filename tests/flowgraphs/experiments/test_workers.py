import os

from dstc.blocks.base import _threads
from dstc.flowgraphs.experiments._run import Execution, _workers


def test_a_container_with_2_of_64_cores_gets_2_workers(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(_threads, "_quotas", lambda _: [2.0])
    with _workers(Execution(), []) as workers:
        assert workers.capacity() == 2
