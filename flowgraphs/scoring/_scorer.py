"""A line for each cycle from one station's steps, and the score of those lines."""

import logging
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import PurePath

import numpy as np

from dstc.blocks.base import NODES, Llrs, NodeName, StationName, other_node
from dstc.blocks.fec import CRC_BYTES, PacketCode, crc_passes
from dstc.blocks.framing import Downlink, Grant, Mode, split_cycle
from dstc.blocks.link import payload_bytes
from dstc.blocks.ofdm import ChannelEstimate
from dstc.flowgraphs.node import NodeStep, Radiated
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.scoring._gaps import Gaps
from dstc.flowgraphs.scoring._heard_grants import HeardGrants
from dstc.flowgraphs.scoring._line_records import LineRecords
from dstc.flowgraphs.scoring._score import SENDERS, Score, compared_bits, guessed_bits, packed
from dstc.flowgraphs.scoring._scoreboard import Scoreboard
from dstc.flowgraphs.scoring._traffic import known_packet
from dstc.flowgraphs.settings import LinkSettings
from dstc.flowgraphs.traces import TRACE_VERSION, Line

_log = logging.getLogger(__name__)

_EVERY_CYCLE = range(sys.maxsize)
_MOST_SKIPPED_CYCLES = 2000  # a longer jump of the cycle number is a new run of the link
_DUTY_DECIMALS = 5
_BATCH_MS = 125  # lines are finished together, which costs far less than one by one on cold caches


def describe_mode(mode: Mode, link: LinkSettings) -> dict[str, str]:
    """For statuses and traces, in which a code file goes by its name."""
    if mode.scheme != "custom":
        return mode.describe()
    return mode.describe() | {
        "scheme": PurePath(link.scheme).name.encode(errors="replace").decode()
    }


class Scorer:
    """Give `note` every step of `station`, and then `close`. Nothing flows back to the station.

    Loss is the share of the nodes' packets that were sent and did not arrive intact, before ARQ.
    A node sees those that the relay lost only if it knows that the peer sends at `full_load`.
    `test_traffic` is full load of known packets, whose bit errors are counted. `trace` gets each
    cycle's line, marked with the name of the `run` if it has one. `score` is that of the
    `measured` cycles, as far as this station alone can tell.
    """

    def __init__(
        self,
        station: StationName,
        link: LinkSettings,
        *,
        trace: Callable[[Line], None] | None = None,
        full_load: bool = False,
        test_traffic: bool = False,
        measured: range = _EVERY_CYCLE,
        run: str | None = None,
    ) -> None:
        self._board, self._records, self._run = Scoreboard(), LineRecords(), run
        self._station, self._link, self._trace, self._measured = station, link, trace, measured
        self._test_traffic, self._watched = test_traffic, SENDERS[station]
        self._frame = link.frame_format()
        self._mode: Mode = self._frame.mode  # as last known
        self._about = self._describe_mode()
        self._gaps = Gaps(link.pipeline_cycles, full_load=full_load or test_traffic)
        self._steps, self._batch_steps = 0, link.cycle.cycles_in(_BATCH_MS)
        self._next: int | None = None  # the cycle of the next line
        self._own: set[int] = set()  # the cycles in which this node sent, until their lines
        self._radiated: dict[int, Radiated] = {}  # its bursts, likewise
        self._cpu_limit: Line = {}
        self._grants = HeardGrants(self._frame.idle)
        self._foreign = False  # whether the last intact packet was not test traffic

    @property
    def score(self) -> Score:
        return self._board[self._station]

    def note(
        self, step: RelayStep | NodeStep, grant: Grant | None = None, cpu_limit: str | None = None
    ) -> None:
        """The relay's `grant` of the step's cycle tells how far it had turned each node down.

        `cpu_limit` names the station whose CPU is holding the link back, if one is.
        """
        self._cpu_limit = {"cpu_limit": cpu_limit} if cpu_limit else {}
        if isinstance(step, RelayStep):
            self._note_uplink(step, grant)
        else:
            if step.downlink is not None:
                self._note_downlink(step, step.downlink)
            if step.sent is not None:
                self._own.add(step.sent.cycle)
            if step.radiated is not None:
                self._radiated[step.radiated.cycle] = step.radiated
        self._steps += 1
        if self._steps % self._batch_steps == 0:
            self._finish(list(self._gaps.settled()))

    def covered_before(self, step: RelayStep | NodeStep, cycles: int) -> None:
        """Ahead of the first `step` with a burst: another signal hid so many cycles like it."""
        cycle, mode, senders = _carried(step)
        self._next = max(0, cycle - cycles)
        if mode.scheme == "routing" and senders:
            mode, senders = mode._replace(senders=senders), NODES
        self._use(mode)
        for node in senders:
            self._gaps.expect(node, range(self._next, cycle))

    def covered_after(self, step: RelayStep | NodeStep, cycles: int) -> None:
        """Likewise at the end, after the last `step` with a burst."""
        first = _carried(step)[0] + 1
        if self._next is not None:
            self._skip(range(self._next, first + cycles))
        self._gaps.covered(range(first, first + cycles))

    def close(self) -> None:
        """End this run of the link. Packets still on their way count as neither here nor lost."""
        if self._next is not None:
            self._gaps.end(self._next - 1)
        for cycle in sorted(self._own):
            self._new_line(cycle, None)["measured"] = False
        self._finish(list(self._gaps.settled(at_end=True)))
        self._radiated.clear()
        self._next = None

    def _note_uplink(self, step: RelayStep, grant: Grant | None) -> None:
        uplink, decision = step.uplink, step.uplink.decision
        line = self._line_of(step.cycle, step.mode)
        line["duty"] = round(step.duty, _DUTY_DECIMALS)
        heard = [arrival.node for arrival in uplink.arrivals]
        steps = dict(zip(decision.nodes, decision.steps, strict=True)) if decision.intact else {}
        for node in NODES:
            if (path := uplink.paths.get(node)) is None:
                self._gaps.missing(node, line)
                continue
            line["packets"][node] = _packet(node in heard, steps.get(node))
            self._describe(node, path, line, grant.attenuation_db(node) if grant else 0)
            self._gaps.uplink(node, line)
        if decision.intact and decision.packet is not None:
            line["crc"] = _crc_of(decision.packet)
        if self._test_traffic and decision.llrs is not None:
            whole = decision.intact and len(decision.nodes) == len(heard)
            packet = decision.packet if whole else None
            code = self._frame.in_mode(step.mode).packet_code
            self._compare(line, heard, decision.llrs, code, packet)

    def _note_downlink(self, step: NodeStep, downlink: Downlink) -> None:
        header, peer = downlink.header, self._watched[0]
        self._grants.note(header)
        if (cycle := header.cycle - header.age) < 0:
            return
        line = self._line_of(cycle, self._grants.carried_by(downlink))
        self._describe("relay", downlink.path, line, 0)
        if step.broadcast is not None:
            decoded = crc_passes(step.broadcast, header.combined)
            line["packets"][peer] = _packet(True, "broadcast" if decoded else None)
            if decoded:  # of the XOR of the cycle's packets, so that both nodes have the same
                line["crc"] = _crc_of(step.broadcast) ^ _crc_of(downlink.removed or b"")
            if self._test_traffic and step.llrs is not None:
                packet = step.broadcast if decoded else None
                self._compare(line, header.combined, step.llrs, downlink.code, packet)
        self._gaps.downlink(peer, line, joined=header.advances[peer] is not None)

    def _line_of(self, cycle: int, mode: Mode | None) -> Line:
        """A new line, after those of any cycles that the station missed."""
        if self._next is not None and not 0 <= cycle - self._next <= _MOST_SKIPPED_CYCLES:
            self.close()
        self._skip(range(cycle if self._next is None else self._next, cycle))
        self._next = cycle + 1
        return self._new_line(cycle, mode)

    def _skip(self, cycles: range) -> None:
        """Where it missed the grant too, the last mode goes on, and routing's turns with it."""
        for cycle in cycles:
            mode = self._mode
            if mode.scheme == "routing" and len(mode.senders) == 1:
                mode = mode._replace(senders=(other_node(mode.senders[0]),))
            line = self._new_line(cycle, self._grants.granted(cycle) or mode)
            for node in self._watched:
                self._gaps.missing(node, line)

    def _use(self, mode: Mode) -> None:
        if mode != self._mode:
            self._mode = mode
            self._about = self._describe_mode()

    def _new_line(self, cycle: int, mode: Mode | None) -> Line:
        burst = self._radiated.pop(cycle, None)
        self._use((burst and burst.mode) or mode or self._mode)
        packets = {node: _packet(None, None) for node in NODES}
        if self._station != "relay":
            packets[self._station]["sent"] = cycle in self._own
            self._own.discard(cycle)
        line = self._about | {
            "cycle": cycle,
            "time": time.time(),
            "measured": cycle in self._measured,
            "packets": packets,
            "bits": None,
            "bit_errors": None,
            "crc": None,
            "duty": round(burst.duty, _DUTY_DECIMALS) if burst else 0.0,
            "paths": {},
            **self._cpu_limit,
        }
        self._gaps.add(line)
        return line

    def _describe_mode(self) -> Line:
        link, mode = self._link, self._mode
        whole = split_cycle(
            link.cycle, mode.scheme, mode.uplink, mode.downlink, mode.senders, mode.uplink_b
        )
        return {
            "version": TRACE_VERSION,
            "station": self._station,
            **({"run": self._run} if self._run else {}),
            "cycle_seconds": self._frame.cycle.seconds,
            "sample_rate": link.sample_rate,
            "frequency": link.frequency,
            "fft_size": link.fft_size,
            "prefix_samples": link.numerology.prefix,
            **describe_mode(mode, link),
            "payload_bytes": max(0, payload_bytes(mode)),
            **({"b_payload_bytes": max(0, payload_bytes(mode, "b"))} if mode.forwards else {}),
            "cut_short": mode.granted and mode.pairs < whole.pairs,
            "coded_bits": self._frame.in_mode(mode).packet_code.coded_bits,
        }

    def _describe(
        self, name: StationName, path: ChannelEstimate, line: Line, attenuation_db: float
    ) -> None:
        if self._trace is not None:
            line["paths"][name] = {
                "snr_db": path.snr_db,
                "frequency_error_hz": path.frequency * self._about["sample_rate"],
                "timing_error_samples": path.delay,
                "attenuation_db": attenuation_db,
                "response": path.response.tobytes(),  # until `_finish`
            }

    def _compare(
        self,
        line: Line,
        nodes: Sequence[NodeName],
        llrs: Llrs,
        code: PacketCode,
        intact_packet: bytes | None,
    ) -> None:
        known = known_packet(nodes, line["cycle"], code.packet_bytes)
        if intact_packet is not None:
            was_foreign, self._foreign = self._foreign, intact_packet != known
            if self._foreign and not was_foreign:
                _log.warning("these packets are not test traffic; give both nodes --test-traffic")
        if not self._foreign:
            _note_bits(line, compared_bits(packed(llrs < 0), packed(code.encode(known))))

    def _finish(self, lines: list[Line]) -> None:
        if paths := [path for line in lines for path in line["paths"].values()]:
            exact = np.frombuffer(b"".join([path["response"] for path in paths]), np.float32)
            rounded = np.rint(exact * 100) / 100  # 48 dB below the noise
            for path, pairs in zip(
                paths,
                rounded.reshape(len(paths), -1, self._frame.numerology.used_carriers, 2),
                strict=True,
            ):
                path["response"] = pairs
        for line in lines:
            packets = (line["packets"][node] for node in self._watched)
            missed = any(packet["sent"] and not packet["heard"] for packet in packets)
            guessed = missed and self._station == "relay" and line["scheme"] != "amplify"
            if guessed and self._test_traffic and not self._foreign:
                _note_bits(line, guessed_bits(line["coded_bits"]))
            if self._trace is not None:
                self._trace(line)
            self._records.add({self._station: line}, [self._board.add])


def _carried(step: RelayStep | NodeStep) -> tuple[int, Mode, tuple[NodeName, ...]]:
    """The cycle, the mode and the senders of the packets in the step's burst."""
    if isinstance(step, RelayStep):
        return step.cycle, step.mode, tuple(arrival.node for arrival in step.uplink.arrivals)
    assert step.downlink is not None
    header = step.downlink.header
    return header.cycle - header.age, step.downlink.mode, header.combined


def _packet(sent: bool | None, step: str | None) -> Line:
    """`sent` is None if no burst was heard, and `step` if none decoded the packet."""
    return {"sent": sent, "heard": bool(sent), "decoded": step is not None, "step": step}


def _note_bits(line: Line, score: Score) -> None:
    line["bits"], line["bit_errors"] = score.bits, score.errors


def _crc_of(packet: bytes) -> int:
    """It tells the traces of one run from those of another."""
    return int.from_bytes(packet[-CRC_BYTES:])
