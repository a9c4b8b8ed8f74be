"""The slots of the relay's steps, and the grids that they were read from."""

from collections import deque

from dstc.blocks.base import Samples
from dstc.blocks.framing import Arrival, Scaling, Watched
from dstc.blocks.ofdm import Reception
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.settings import Parts

_KEPT_GRIDS = 256  # a replay may try that many places and modes for one cycle


def slots_of(step: RelayStep) -> list[list[Arrival]]:
    """The packets that shared each."""
    arrivals = step.uplink.arrivals
    return [[each] for each in arrivals] if step.mode.apart else [arrivals] * bool(arrivals)


class Grids:
    """Keeps what the relay's estimator gets, if it runs with `parts`."""

    def __init__(self, parts: Parts) -> None:
        self.parts = Parts(parts)
        self.parts["estimator"] = Watched(parts["estimator"], self._keep)
        self._kept: deque[tuple[Samples, Reception]] = deque(maxlen=_KEPT_GRIDS)

    def of(self, step: RelayStep, slot: list[Arrival]) -> Samples:
        """Ask in the order of the slots, since earlier grids are dropped."""
        node = slot[0].node
        while True:
            grid, reception = self._kept.popleft()
            if reception.paths.get(node) is step.uplink.paths[node]:
                return grid

    def _keep(self, grid: Samples, reception: Reception, _: Scaling | None) -> None:
        self._kept.append((grid, reception))
