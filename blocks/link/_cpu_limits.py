"""What the CPUs of all three stations allow the relay to grant."""

from collections.abc import Mapping, Sequence

import numpy as np

from dstc.blocks.base import NodeName
from dstc.blocks.framing import Mode, Report
from dstc.blocks.link._adaptation import Vector
from dstc.blocks.link._load_control import FULL_QUOTA, LEAST_QUOTA, LoadControl, rank


def told_quota(quota: int, cycle: int, *, lagging: bool) -> int:
    """What is known of a node's `quota`, once it has said whether `cycle` is beyond it."""
    return max(LEAST_QUOTA, min(quota, rank(cycle))) if lagging else max(quota, rank(cycle) + 1)


class CpuLimits:
    """The relay's own `load`, and the quotas that the nodes' reports have told."""

    def __init__(self) -> None:
        self.load: LoadControl | None = None
        self._quotas: dict[NodeName, int] = {}  # of the nodes that have joined

    def note(
        self, cycle: int, reports: Mapping[NodeName, Report], present: Sequence[NodeName]
    ) -> None:
        quotas = self._quotas = {node: self._quotas.get(node, FULL_QUOTA) for node in present}
        for node in quotas.keys() & reports.keys():
            quotas[node] = told_quota(quotas[node], cycle, lagging=reports[node].lagging)

    def afford(self, cycle: int) -> bool:
        """Whether every station can deal with packets that are sent in `cycle`."""
        if rank(cycle) < min(self._quota_of_nodes, self.load.quota if self.load else FULL_QUOTA):
            return True
        self.held_back()
        return False

    def shares(self, scheme: str, senders: Sequence[NodeName]) -> Vector | float:
        """The share of cycles in which each uplink of CODED_RATES could be granted."""
        own = self.load.shares(scheme, len(senders)) if self.load else 1.0
        return np.minimum(own, self._quota_of_nodes / FULL_QUOTA)

    def shortened(self, mode: Mode) -> Mode:
        return self.load.shortened(mode) if self.load else mode

    def held_back(self) -> None:
        """Name the slowest station as the limit."""
        if self.load is not None:
            slower = [node for node, quota in self._quotas.items() if quota < self.load.quota]
            self.load.held_back(min(slower, key=self._quotas.__getitem__, default=None))

    @property
    def _quota_of_nodes(self) -> int:
        return min(self._quotas.values(), default=FULL_QUOTA)
