"""A node: it follows the relay's downlink, takes its own packet out, and sends the next.

radio > DownlinkReceiver (sync > OFDM > demapper > LDPC) > XOR with its own packet > traffic
traffic > UplinkTransmitter (LDPC > mapper > space-time encoder > OFDM) > radio
"""

from typing import NamedTuple, Protocol

from dstc.blocks.base import (
    NODES,
    Llrs,
    NodeName,
    as_instance,
    checked_node,
    other_node,
    require_members,
)
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing import Downlink, DownlinkReceiver, Grant, Mode, Report, UplinkTransmitter
from dstc.blocks.link import LoadControl, quality_db
from dstc.blocks.mapping import xor_remap
from dstc.blocks.ofdm import PAD, RelayClock, duty, modulate, probe_grid
from dstc.blocks.radio import Capture, Radio
from dstc.flowgraphs.settings import Chosen, Parts, Settings
from dstc.flowgraphs.tracker import DownlinkTracker

_REMEMBERED_CYCLES = 512  # more than any relay's lead and this node's together


class Slot(NamedTuple):
    """A chance to send one packet."""

    cycle: int  # The number of the cycle in which the packet will go out.
    mode: Mode  # The scheme and rates of that cycle.
    node: NodeName = "a"  # The node that will send it.

    @property
    def packet_bytes(self) -> int:
        """The size that the packet must have, with its CRC."""
        return self.mode.bytes_of(self.node)


class Traffic(Protocol):
    """Where a node's packets come from, and where the other node's go.

    A node that sends a packet is taken to have more, unless an attribute `saturated` is false.
    It is then taken to send only acknowledgements, unless an attribute `has_data` is true.
    A packet counts as full, unless an attribute `delivered_bytes` says what the last one brought.
    """

    def next_packet(self, slot: Slot) -> bytes | None:
        """Exactly `slot.packet_bytes` bytes that end in the node's CRC (see `seal`), or None."""

    def receive(self, packet: bytes, cycle: int) -> bool:
        """Take what the other node most likely sent in `cycle`, and say whether it is intact."""


class Sent(NamedTuple):
    cycle: int
    packet: bytes
    mode: Mode


class Radiated(NamedTuple):
    """An uplink burst, with or without a packet."""

    cycle: int
    mode: Mode
    duty: float  # its energy, over that of a whole cycle at the node's set power


class Received(NamedTuple):
    cycle: int  # in which the other node sent it
    packet: bytes


class NodeStep(NamedTuple):
    """What happened in one cycle, or in one window of searching."""

    capture: Capture  # The samples that the node read.
    start: int  # The downlink's time on the radio.
    downlink: Downlink | None  # The relay's burst, if one was heard.
    broadcast: bytes | None  # The downlink's packet, if it held one of the other node's.
    received: Received | None  # The other node's packet, if one came.
    sent: Sent | None  # The packet that this node queued, if any.
    llrs: Llrs | None = None  # The LLRs of the coded bits of `broadcast`, before error correction.
    radiated: Radiated | None = None  # The uplink that it queued, with or without a packet.
    delivered_bytes: int | None = None  # What `received` brought, if the traffic says.


class Node:
    """Node "a" or "b", on any `radio`. Call `step` in a loop.

    The node first searches for the relay. Once it has found it, each step is one cycle. It sends
    the packets that `traffic` gives it. It removes its own packet from each of the relay's
    broadcasts, and hands the other node's to `traffic`. Noise or silence leaves it searching; a
    relay with other settings raises RuntimeError. Of the `parts`, it runs the `node_estimator`.

    >>> from dstc.flowgraphs import Simulation, load_settings
    >>> link = Simulation(load_settings("ideal"))
    >>> link.run(20)
    >>> node = link.stations["a"]
    >>> isinstance(node, Node), node.advance
    (True, 0)
    """

    def __init__(
        self,
        name: NodeName,
        settings: Settings,
        radio: Radio,
        traffic: Traffic,
        *,
        parts: Chosen | None = None,
    ) -> None:
        link = as_instance("settings", settings, Settings).link
        require_members("radio", radio, "read", "send", "counters")
        if traffic is not None:  # which will do for a node that never hears a relay
            require_members("traffic", traffic, "next_packet", "receive")
        self.frame = link.frame_format()
        self._name, emulated = checked_node(name), settings.radio.backend == "air"
        self.load = LoadControl(name, radio, link.cycle, link.lead_cycles, emulated=emulated)
        self.shedder, radio = self.load.shedder, self.load.radio
        receiver = DownlinkReceiver(self.frame, estimator=Parts(parts)["node_estimator"])
        self.tracker = DownlinkTracker(
            self.frame, radio, link.frequency, link.coast_cycles, receiver
        )
        self.advance: int | None = None  # samples; None until the relay has measured it
        self._radio, self._traffic = radio, traffic
        self._timing, self._lead = link.cycle, link.lead_cycles
        self._transmitter = UplinkTransmitter(self.frame, name)
        self._saturated = self._has_data = False  # of the last packet that it might send
        self._radiated: Radiated | None = None  # in the present step
        self._own_packets: list[tuple[int, bytes]] = [(-1, b"")] * _REMEMBERED_CYCLES

    @property
    def uplink_cycle(self) -> int:
        """The cycle for which a packet is being asked, or was last."""
        return self.tracker.cycle + self._lead

    def step(self) -> NodeStep:
        """Read one downlink and queue one uplink, or search one window for the relay."""
        tracker = self.tracker
        skip = self.load.cycles_to_shed() if tracker.clock else 0
        hears = self._takes_part(tracker.cycle + 1 + skip - tracker.age)
        capture, downlink = tracker.next(skip, self._lead, header_only=not hears)
        llrs = broadcast = received = sent = self._radiated = None
        if downlink is not None:
            self.advance = downlink.header.advances[self._name]
            if len(downlink.cascades) > 1:  # forwarded signals add up before they are decoded
                downlink = tracker.receiver.without(
                    downlink, self._name, self._own_packet(downlink)
                )
            if other_node(self._name) in downlink.header.combined:
                llrs = self.tracker.receiver.llrs(downlink)
                broadcast = self.tracker.receiver.packet(downlink, llrs)
                received = self._deliver(downlink, broadcast)
        delivered = getattr(self._traffic, "delivered_bytes", None) if received else None
        heard = capture, tracker.start, downlink, broadcast, received
        if (clock := tracker.clock) is None:
            self.advance = None
            return NodeStep(*heard, None, llrs, None, delivered)
        if self.advance is not None and (grant := tracker.grant(self.uplink_cycle)):
            report = self._report(downlink, broadcast) if grant.mode.granted else None
            sent = self._send_uplink(clock, self.advance, grant, report, capture)
        elif NODES[self.uplink_cycle % 2] == self._name:
            self._send_probe(clock, capture)
        hearing, sending = tracker.cycle - tracker.age, self.uplink_cycle
        self.load.note((self._is_busy(hearing) + self._is_busy(sending)) / 2)
        return NodeStep(*heard, sent, llrs, self._radiated, delivered)

    def _takes_part(self, cycle: int) -> bool:
        """With no grants, the relay cannot leave idle the cycles that this node has no time for."""
        return self.tracker.is_granted or self.load.affords(cycle)

    def _is_busy(self, cycle: int) -> bool:
        return self._takes_part(cycle) and not self.tracker.is_idle(cycle)

    def _own_packet(self, downlink: Downlink) -> bytes | None:
        """The one in `downlink`, unless an earlier run sent it."""
        cycle = downlink.header.cycle - downlink.header.age
        own_cycle, packet = self._own_packets[cycle % _REMEMBERED_CYCLES]
        is_known = (own_cycle, len(packet)) == (cycle, downlink.mode.bytes_of(self._name))
        return packet if is_known else None

    def _deliver(self, downlink: Downlink, packet: bytes) -> Received | None:
        cycle = downlink.header.cycle - downlink.header.age
        if self._name in downlink.header.combined:
            if (own := self._own_packet(downlink)) is None:
                return None
            packet = xor_remap(packet, own)
        return Received(cycle, packet) if self._traffic.receive(packet, cycle) else None

    def _report(self, downlink: Downlink | None, broadcast: bytes | None) -> Report:
        report = Report(lead=self._lead, lagging=not self.load.affords(self.uplink_cycle))
        if downlink is None:
            return report
        decoded = None if broadcast is None else crc_passes(broadcast, downlink.header.combined)
        return report._replace(quality_db=quality_db(downlink.path.response), decoded=decoded)

    def _send_uplink(
        self, clock: RelayClock, advance: int, grant: Grant, report: Report | None, capture: Capture
    ) -> Sent | None:
        cycle, mode = self.uplink_cycle, grant.mode
        start = self.frame.in_mode(mode).cycle.uplink_start(self._name)
        time, offsets = clock.place(self._lead * self._timing.length + start - advance)
        if self.load.is_quiet(cycle, mode) or not self._in_time(time, capture):
            return None
        if not (self._takes_part(cycle) and self.load.in_time(time - PAD)):
            self.load.shed()
            return None
        packet = None
        if self._name in mode.senders:
            packet = self._traffic.next_packet(Slot(cycle, mode, self._name))
            self._saturated = packet is not None and getattr(self._traffic, "saturated", True)
            self._has_data = self._saturated or getattr(self._traffic, "has_data", False)
        # One bit tells both, since a cycle with no room for a packet leaves any data waiting.
        waiting = self._saturated if self._name in mode.senders else self._has_data
        report = report and report._replace(saturated=waiting)
        burst = self._transmitter.burst(packet, cycle, offsets, mode=mode, report=report)
        if attenuation_db := grant.attenuation_db(self._name):
            burst *= 10 ** (-attenuation_db / 20)
        self._radiated = Radiated(cycle, mode, duty(burst, self._timing.length))
        self._radio.send(time - PAD, burst)
        if packet is None:
            return None
        self._own_packets[cycle % _REMEMBERED_CYCLES] = cycle, packet
        return Sent(cycle, packet, mode)

    def _send_probe(self, clock: RelayClock, capture: Capture) -> None:
        timing = self._timing
        time, offsets = clock.place(self._lead * timing.length + timing.probe_start)
        if self._in_time(time, capture) and self.load.in_time(time - PAD):
            self._radio.send(time - PAD, modulate(probe_grid(self._name), offsets))

    def _in_time(self, time: int, capture: Capture) -> bool:
        """Whether a burst may go at `time`: a search or an overflow must leave half the lead.

        A long downlink may leave less before a long uplink, but the relay has granted that.
        """
        was_due = capture.time == self.tracker.start
        spare = 0 if was_due else self._lead * self._timing.length // 2
        earliest = capture.time + len(capture.samples) + spare
        return self.tracker.may_send and time - PAD >= earliest
