"""Handing batches to workers and adding them up in order, so that timing changes no number."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from dstc.flowgraphs.experiments._point import PART_CONDITIONS, Counts, Point, fingerprint
from dstc.flowgraphs.experiments._workers import Submit, Workers

_BATCHES_PER_WORKER = 4  # out at once; this bounds the memory
_TICK_S = 0.1


class _Lane:
    """One point's batches that are out, oldest first."""

    def __init__(self, point: Point, seed: int) -> None:
        self.point = point
        self.out: deque[Future[Counts]] = deque()
        conditions = dict(point.experiment.conditions)
        for part in PART_CONDITIONS.values():  # so that all parts meet the same channels
            conditions.pop(part, None)
        self._seed = seed, fingerprint(conditions)
        self._trials = point.counts["trials"]  # counted or out

    @property
    def next_index(self) -> int:
        return self.point.batches + len(self.out)

    @property
    def wants_more(self) -> bool:
        return self.point.likely_needs_more_than(self._trials)

    def send(self, submit: Submit) -> None:
        experiment, index = self.point.experiment, self.next_index
        trials = min(experiment.batch_size(index), self.point.stop.trials - self._trials)
        self.out.append(submit(experiment, trials, (*self._seed, index)))
        self._trials += trials

    def collect(self) -> None:
        """Add what is ready in order, and drop whatever was begun beyond the point's end."""
        while self.out and self.out[0].done() and not self.point.finished:
            self.point.add(self.out.popleft().result())
        while self.out and self.point.finished:
            self.out.pop().cancel()


def advance(points: Sequence[Point], seed: int, workers: Workers) -> Iterator[None]:
    """Run `points` to their ends, abreast, and yield several times a second."""
    lanes = [_Lane(point, seed) for point in points]
    while lanes := [lane for lane in lanes if not lane.point.finished]:
        room = _BATCHES_PER_WORKER * max(1, workers.capacity()) - sum(
            len(lane.out) for lane in lanes
        )
        for _ in range(room):
            if wanting := [lane for lane in lanes if lane.wants_more]:
                min(wanting, key=lambda lane: lane.next_index).send(workers.submit)
        wait([lane.out[0] for lane in lanes if lane.out], _TICK_S, FIRST_COMPLETED)
        for lane in lanes:
            lane.collect()
        yield
