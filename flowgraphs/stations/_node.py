"""A node: it follows the relay's downlink, takes its own packet out, and sends the next."""

from typing import NamedTuple, Protocol

from dstc.blocks._types import NODES, Bits, NodeName, other_node
from dstc.blocks.link._packet import xor_packets
from dstc.blocks.radio._interface import Capture, Radio
from dstc.blocks.waveform._downlink_header import DownlinkHeader
from dstc.blocks.waveform._matched import probe_grid
from dstc.blocks.waveform._numerology import PAD
from dstc.blocks.waveform._ofdm import modulate
from dstc.blocks.waveform._relay_clock import RelayClock
from dstc.flowgraphs.stations._downlink import Downlink
from dstc.flowgraphs.stations._follower import DownlinkFollower
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._uplink import UplinkTransmitter

_REMEMBERED_CYCLES = 512  # more than any relay's lead and this node's together


class Traffic(Protocol):
    """Where a node's packets come from, and where the other node's go."""

    def next_packet(self) -> bytes | None: ...

    def receive(self, packet: bytes) -> bool:
        """Whether `packet` was intact."""


class Sent(NamedTuple):
    cycle: int
    packet: bytes
    coded: Bits


class Received(NamedTuple):
    cycle: int  # in which the other node sent it
    packet: bytes


class NodeStep(NamedTuple):
    """What happened in one cycle, or in one window of searching."""

    capture: Capture
    start: int  # the downlink's time on the radio
    downlink: Downlink | None
    broadcast: bytes | None  # the downlink's packet, if it held one of the other node's
    received: Received | None
    sent: Sent | None


class Node:
    """Call `step` for ever; once locked, each call handles one cycle."""

    def __init__(self, name: NodeName, link: LinkFormat, radio: Radio, traffic: Traffic) -> None:
        self.follower = DownlinkFollower(link, radio)
        self.advance: int | None = None  # samples; None until the relay has measured it
        self._name, self._link, self._radio, self._traffic = name, link, radio, traffic
        self._transmitter = UplinkTransmitter(link, name)
        self._own_packets: list[tuple[int, bytes]] = [(-1, b"")] * _REMEMBERED_CYCLES

    @property
    def uplink_cycle(self) -> int:
        """The cycle for which a packet is being asked, or was last."""
        return self.follower.cycle + self._link.lead_cycles

    def step(self) -> NodeStep:
        capture, downlink = self.follower.next()
        broadcast = received = sent = None
        if downlink is not None:
            self.advance = downlink.header.advances[self._name]
            if other_node(self._name) in downlink.header.combined:
                broadcast = self.follower.receiver.packet(downlink)
                received = self._deliver(downlink.header, broadcast)
        if (clock := self.follower.clock) is None:
            self.advance = None
        elif self.advance is not None:
            sent = self._send_uplink(clock, self.advance, capture)
        elif NODES[self.uplink_cycle % 2] == self._name:
            self._send_probe(clock, capture)
        return NodeStep(capture, self.follower.start, downlink, broadcast, received, sent)

    def _deliver(self, header: DownlinkHeader, packet: bytes) -> Received | None:
        cycle = header.cycle - header.age
        if self._name in header.combined:
            own_cycle, own_packet = self._own_packets[cycle % _REMEMBERED_CYCLES]
            if own_cycle != cycle:  # sent before this process started
                return None
            packet = xor_packets(packet, own_packet)
        return Received(cycle, packet) if self._traffic.receive(packet) else None

    def _send_uplink(self, clock: RelayClock, advance: int, capture: Capture) -> Sent | None:
        timing, cycle = self._link.cycle, self.uplink_cycle
        offset = self._link.lead_cycles * timing.length + timing.uplink_start(self._name) - advance
        time, offsets = clock.place(offset)
        if not self._in_time(time, capture):
            return None
        sent = None
        if (packet := self._traffic.next_packet()) is not None:
            sent = Sent(cycle, packet, self._link.packet_code.encode(packet))
            self._own_packets[cycle % _REMEMBERED_CYCLES] = cycle, packet
        burst = self._transmitter.burst(cycle, sent.coded if sent else None, offsets)
        self._radio.send(time - PAD, burst)
        return sent

    def _send_probe(self, clock: RelayClock, capture: Capture) -> None:
        timing = self._link.cycle
        time, offsets = clock.place(self._link.lead_cycles * timing.length + timing.probe_start)
        if self._in_time(time, capture):
            self._radio.send(time - PAD, modulate(probe_grid(self._name), offsets))

    def _in_time(self, time: int, capture: Capture) -> bool:
        """Whether a search or an overflow has left at least half the lead for a burst at `time`."""
        lead = self._link.lead_cycles * self._link.cycle.length
        return time - PAD >= capture.time + len(capture.samples) + lead // 2
