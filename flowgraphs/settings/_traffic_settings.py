"""The ``[traffic]`` section: the load that the nodes offer in a loopback or a simulation."""

import logging
from typing import Annotated, Any, Literal

from dstc.blocks.base import NODES, NodeName
from dstc.flowgraphs.settings._fields import Section, Within
from dstc.flowgraphs.settings._names import plain
from dstc.flowgraphs.settings._quantities import BITS_PER_SECOND, BYTES

_log = logging.getLogger(__name__)

SETTLING_CYCLES = 60  # of load before a measurement, in which the queues and the policy settle
DRAINING_PIPELINES = 6  # of load after it, in which its last message can be resent twice


class _Load(Within):
    def __str__(self) -> str:
        return f"{super().__str__()}, or full"

    def parse(self, value: object) -> Any:
        return "full" if plain(value).lower() == "full" else super().parse(value)


Load = Annotated[float | Literal["full"], _Load(0, 1e9, BITS_PER_SECOND)]


class TrafficSettings(Section):
    """A node offers Poisson messages at its mean rate, or at full load fills every packet."""

    a_bps: Load = "full"
    b_bps: Load = "full"
    message_bytes: Annotated[int, Within(16, 16_000_000, BYTES, whole=True)] = 1200

    def bps_of(self, node: NodeName) -> float | None:
        """None at full load."""
        bps = self.a_bps if node == "a" else self.b_bps
        return None if bps == "full" else bps

    @property
    def is_full_load(self) -> bool:
        """Whether both nodes fill every packet."""
        return all(self.bps_of(node) is None for node in NODES)

    def warn_if_set(self, instead: str) -> None:
        """For a command that offers no load, and does what `instead` says."""
        if not self.is_full_load:
            _log.warning(
                "traffic.a_bps and traffic.b_bps have no effect here, since %s; they set the "
                "test traffic of dstc loopback and dstc sweep",
                instead,
            )
