"""A scoreboard as `Simulation` shows it."""

import math

from dstc.blocks.base import NODES, STATIONS, NodeName, StationName, checked_station
from dstc.blocks.framing import FrameFormat, Mode
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.scoring._delays import Delays
from dstc.flowgraphs.scoring._score import Score, goodput_bps
from dstc.flowgraphs.scoring._scoreboard import Scoreboard, records_of

_LEAST_ERROR = 1e-10  # of the gains' energy: below this is only rounding


class Tally:
    """What became of the packets that both nodes sent in the `measured` cycles.

    `scores[station]` has that station's counts, with its `packet_loss` and the relay's `ber`.
    With an offered load, `delays[node]` has the `Delays` of the messages for that node.
    """

    def __init__(self, frame: FrameFormat, measured: range) -> None:
        self._frame = frame
        self.measured = measured
        self.scores = Scoreboard()
        self.delays = {node: Delays() for node in NODES}
        self.sent_by_cycle = self.scores.series("sent", *NODES)
        self.decoded_by_cycle = self.scores.series("decoded", "relay")  # packets
        self.received_by_cycle = self.scores.series("decoded", *NODES)
        self.bytes_by_cycle = self.scores.series("decoded_bytes", *NODES)  # less the link layer's
        self.modes: dict[int, Mode] = {}
        # With `truth=True`: the energy of each station's errors in its gains, and of the true ones.
        self.error_energy = dict.fromkeys(STATIONS, 0.0)
        self.gain_energy = dict.fromkeys(STATIONS, 0.0)

    @property
    def sent(self) -> int:
        """How many packets each node sent."""
        return self.scores["relay"].due

    @property
    def received(self) -> dict[NodeName, int]:
        """How many packets each node received intact."""
        return {node: self.scores[node].decoded for node in NODES}

    @property
    def relay_bits(self) -> Score:
        """The relay's counts. Its `bits` and `errors` are of the XOR, before error correction."""
        return self.scores["relay"]

    @property
    def goodput_bps(self) -> float:
        """The payload delivered, in bits a second, as the mean of the two directions."""
        cycle_bytes = self.bytes_by_cycle.total() / len(NODES) / max(1, len(self.measured))
        return goodput_bps(cycle_bytes, self._frame.cycle.seconds)

    def estimation_error_db(self, *stations: StationName) -> float | None:
        """The normalised mean squared error of those stations' gains. It needs `truth=True`."""
        error, gain = (
            sum(energy[checked_station(station)] for station in stations or STATIONS)
            for energy in (self.error_energy, self.gain_energy)
        )
        return normalised_db(error, gain)

    def add_estimate(self, station: StationName, cycle: int, error: float, gain: float) -> None:
        """Count the energies that `BurstTruth.error_sums` gives."""
        if cycle in self.measured:
            self.error_energy[station] += error
            self.gain_energy[station] += gain

    def add(self, station: StationName, step: RelayStep | NodeStep) -> None:
        """Count one step of `Simulation.steps`."""
        for record in records_of(station, step, self.measured, self._frame):
            self.scores.add(record)
            if isinstance(step, RelayStep):
                self.modes[step.cycle] = step.mode
                self.scores.score_bits(step.cycle + 1)  # the nodes sent before the relay heard

    add_node = add

    def add_relay(self, step: RelayStep) -> None:
        self.add("relay", step)


def normalised_db(error: float, gain: float) -> float | None:
    """None if no gain was compared."""
    return 10 * math.log10(max(error / gain, _LEAST_ERROR)) if gain else None
