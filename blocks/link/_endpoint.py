"""One node's end of the reliable link: ports on one side, packets on the other."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from dstc.blocks.base import NodeName, other_node
from dstc.blocks.framing import Mode
from dstc.blocks.link._arq import ReceiveWindow, Segment, SendWindow
from dstc.blocks.link._flow_control import CONTROL_CHANNEL, MAX_CHANNEL, FlowControl
from dstc.blocks.link._port import DatagramPort, Multiplexer, Port
from dstc.blocks.link._wire import (
    PACKET_OVERHEAD,
    PIECE_OVERHEAD,
    RECORD_OVERHEAD,
    WINDOW,
    Packet,
    Piece,
    Record,
    decode,
    encode,
    join_records,
    split_records,
)

_MIN_PACKET_BYTES = 66  # in the slowest and shortest mode
_PROMISED_BYTES = 447  # a segment with room for the record that Port.pull promises
_LEAST_ROOM = PIECE_OVERHEAD + 16  # bytes; less than this is left empty
_MAX_PACKET_BYTES = 65535
_REMEMBERED_EPOCHS = 64
_TIMEOUT_MARGIN_CYCLES = 4
_OUTAGE_TIMEOUTS = 2  # with no answer, after which datagrams wait at their port
_INBOX_PACKETS = 2 * WINDOW  # a window in flight, and as much again while a pause gets through


@dataclass(slots=True)
class Counters:
    """Totals since the endpoint was made."""

    sent_packets: int = 0  # of every kind
    resent_packets: int = 0  # sent with a segment that had been sent before
    received_packets: int = 0  # intact packets of the peer, of every kind
    duplicate_packets: int = 0  # received with a segment that had come before
    stale_packets: int = 0  # received from, or meant for, an earlier run
    rejected_packets: int = 0  # not intact packets of the peer
    peer_restarts: int = 0


class Endpoint:
    """Carries the ports' records to the peer's ports, once each and in order.

    Only a DatagramPort gets its records out of order.
    `epoch` is a 32-bit number that must differ from those of this node's earlier runs.
    `round_trip_cycles` is the time from sending a packet to hearing its acknowledgement.
    Packets have `packet_bytes` bytes, unless `next_packet` is told otherwise.
    """

    def __init__(
        self,
        node: NodeName,
        packet_bytes: int,
        ports: Sequence[Port],
        *,
        epoch: int,
        round_trip_cycles: int,
    ) -> None:
        self._datagrams = {port.channel: port for port in ports if isinstance(port, DatagramPort)}
        ports = [*ports, *(port.fallback for port in self._datagrams.values())]
        _check_arguments(packet_bytes, ports, epoch, round_trip_cycles)
        self.counters = Counters()
        self.silent_cycles = 0  # since the peer was last heard
        self.saturated = False  # whether the last packet was full, or the window was
        self.has_data = False  # whether it held more than an acknowledgement and early copies
        self._node = node
        self._packet_bytes = packet_bytes
        self._ports = {port.channel: port for port in ports}
        self._multiplexer = Multiplexer(ports)
        self._epoch = epoch
        self._peer_epoch: int | None = None
        self._earlier_peer_epochs: deque[int] = deque(maxlen=_REMEMBERED_EPOCHS)
        self._round_trip_cycles = round_trip_cycles
        self._timeout_cycles = round_trip_cycles + _TIMEOUT_MARGIN_CYCLES
        self._cycle = 0
        self._last_sent_cycle = 0
        self._unanswered_cycles = 0  # of silence, while the peer has something to acknowledge
        self._ack_owed = False
        self._outgoing = SendWindow()
        self._incoming = ReceiveWindow()
        self._flow = FlowControl(self._ports, _INBOX_PACKETS * packet_bytes)
        self._draining = False

    @property
    def missing_channels(self) -> frozenset[int]:
        """The channels of this node's ports on which the peer is known to have none."""
        if (listed := self._flow.peer_channels) is None:
            return frozenset()
        missing = frozenset(self._ports) - listed
        for channel, port in self._datagrams.items():
            missing -= {port.fallback.channel if port.fallback.channel in missing else channel}
        return missing

    @property
    def acknowledged(self) -> bool:
        """Whether the peer has every record that the ports have given."""
        return self._outgoing.empty

    @property
    def idle(self) -> bool:
        """Whether nothing is queued or unacknowledged, no ack is owed and no port is busy."""
        return (
            not self._ack_owed
            and self._outgoing.empty
            and self._incoming.empty
            and self._flow.empty
            and not any(port.busy for port in self._ports.values())
        )

    def next_packet(self, packet_bytes: int | None = None) -> bytes | None:
        """A sealed packet, or None to stay silent. Call it in each cycle that can carry one.

        Give `packet_bytes` only if the peer reads version 2: the packet may then be in pieces.
        """
        self._cycle += 1
        self.silent_cycles += 1
        self._unanswered_cycles += not self._outgoing.empty
        self._flow.flush()
        self._deliver()
        size = packet_bytes or self._packet_bytes
        room = size - PACKET_OVERHEAD
        pieces = () if self._peer_epoch is None else self._fill(room, packet_bytes is not None)
        spare = room - sum(PIECE_OVERHEAD + len(piece.data) for piece in pieces)
        self.has_data = bool(pieces)
        self.saturated = self.has_data and (spare < _LEAST_ROOM + room // 16 or self._outgoing.full)
        if packet_bytes is not None:
            pieces += self._early_copies(spare)
        poll = not pieces and self._poll_due()
        if not pieces and not poll and not self._ack_owed:
            return None
        if self._peer_epoch is None:
            pieces = self._greeting(room)
        self._outgoing.stamp += 1
        self._ack_owed = False
        self._last_sent_cycle = self._cycle
        self.counters.sent_packets += 1
        packet = Packet(
            epoch=self._epoch,
            peer_epoch=self._peer_epoch,
            poll=poll,
            stamp=self._outgoing.stamp,
            ack=self._incoming.ack,
            pieces=pieces,
        )
        return encode(packet, self._node, size)

    def receive(self, packet: bytes) -> bool:
        """Take any bytes; True if they were an intact packet of the peer."""
        parsed = decode(packet, other_node(self._node))
        if parsed is None:
            self.counters.rejected_packets += 1
            return False
        self.counters.received_packets += 1
        if self._admit(parsed):
            self._flow.inbox_bytes = max(self._flow.inbox_bytes, _INBOX_PACKETS * len(packet))
            self._take(parsed)
        return True

    def drain(self) -> None:
        """Take no more records from the ports, so that `acknowledged` comes true and stays so."""
        self._draining = True

    def close(self) -> None:
        """Close every port."""
        for port in self._ports.values():
            port.close()

    def _fill(self, room: int, several: bool) -> tuple[Piece, ...]:
        """The pieces for `room` bytes: lost segments first, and then one new segment.

        With neither, a spare copy of an old one goes. Unless `several` pieces may share the
        packet, it holds one whole segment, which needs no piece's header.
        """
        pieces: list[Piece] = []
        resent, overhead = False, PIECE_OVERHEAD if several else 0

        def add(segment: Segment, *, old: bool) -> None:
            nonlocal room, resent
            resent |= old and not segment.offset
            fits = not segment.offset and len(segment.data) <= room - overhead
            most = len(segment.data) if fits else room - PIECE_OVERHEAD
            pieces.append(self._outgoing.cut(segment, most, self._cycle))
            room = room - PIECE_OVERHEAD - len(pieces[-1].data) if several else 0

        while room >= _LEAST_ROOM and (lost := self._outgoing.lost()):
            add(lost, old=True)
        if room >= _LEAST_ROOM and (new := self._new_segment(room - overhead, not pieces)):
            add(new, old=False)
        if not pieces and (spare := self._spare()):
            add(spare, old=True)
        self.counters.resent_packets += resent
        return tuple(pieces)

    def _new_segment(self, room: int, packet_is_empty: bool) -> Segment | None:
        if self._outgoing.full:
            return None
        channels = self._channels_to_pull()
        records = self._multiplexer.pull(channels, self._flow.announcement(), room)
        if not records and packet_is_empty and room < _PROMISED_BYTES:
            records = self._multiplexer.pull(channels, None, _PROMISED_BYTES)
        return self._outgoing.add(records) if records else None

    def _channels_to_pull(self) -> set[int]:
        channels = set() if self._draining else set(self._flow.open_channels)
        for channel, port in self._datagrams.items():
            if self._unanswered_cycles > _OUTAGE_TIMEOUTS * self._timeout_cycles:
                channels -= {channel, port.fallback.channel}
            elif channel in channels:
                channels.discard(port.fallback.channel)
        return channels

    def _early_copies(self, room: int) -> tuple[Piece, ...]:
        """Room that nothing needs repeats recent segments, so that a loss costs no round trip."""
        pieces = []
        for segment in self._outgoing.unsure(self._cycle, self._round_trip_cycles // 2):
            if not segment.offset and PIECE_OVERHEAD + len(segment.data) <= room:
                pieces.append(self._outgoing.cut(segment, room, self._cycle))
                room -= PIECE_OVERHEAD + len(segment.data)
        return tuple(pieces)

    def _greeting(self, room: int) -> tuple[Piece, ...]:
        """The list of channels, outside the ARQ, with which the peer can send a trip sooner."""
        data = join_records((self._flow.listing(),))
        return (Piece(0, 0, len(data), data),) if len(data) <= room else ()

    def _take_greeting(self, packet: Packet) -> None:
        for piece in packet.pieces:
            for record in split_records(piece.data) or ():
                if record.channel == CONTROL_CHANNEL and self._flow.peer_channels is None:
                    self._flow.take(record)

    def _spare(self) -> Segment | None:
        window = self._outgoing
        return (
            window.blocking() if window.full else window.overdue(self._cycle - self._timeout_cycles)
        )

    def _poll_due(self) -> bool:
        """Polls find a peer, and reveal its restart or a lost ack that reopened the window."""
        quiet = self._cycle - self._last_sent_cycle >= self._timeout_cycles
        meeting = self._flow.peer_channels is None
        return (meeting or quiet) and not self._ack_owed and not self.idle

    def _admit(self, packet: Packet) -> bool:
        """Follow the peer's epoch; True if the packet is from its present run to ours."""
        if packet.epoch in self._earlier_peer_epochs:
            self.counters.stale_packets += 1
            return False
        if self._peer_epoch not in (None, packet.epoch):
            self._restart()
        self._peer_epoch = packet.epoch
        if packet.peer_epoch is None:
            self._take_greeting(packet)
        if packet.peer_epoch != self._epoch:
            self._ack_owed = True  # the answer tells the peer our epoch
            self.counters.stale_packets += packet.peer_epoch is not None
            return False
        return True

    def _restart(self) -> None:
        assert self._peer_epoch is not None
        self._earlier_peer_epochs.append(self._peer_epoch)
        self._outgoing = SendWindow()
        self._incoming = ReceiveWindow()
        self._flow = FlowControl(self._ports, _INBOX_PACKETS * self._packet_bytes)
        self._unanswered_cycles = 0
        self.counters.peer_restarts += 1
        for port in self._ports.values():
            port.peer_restarted()

    def _take(self, packet: Packet) -> None:
        self.silent_cycles = self._unanswered_cycles = 0
        self._outgoing.acknowledge(packet.ack)
        self._incoming.stamp = packet.stamp
        if packet.poll or packet.pieces:
            self._ack_owed = True
        fresh = [self._incoming.add(piece, self._take_datagram) for piece in packet.pieces]
        self.counters.duplicate_packets += not all(fresh)
        self._deliver()

    def _take_datagram(self, record: Record) -> bool:
        if port := self._datagrams.get(record.channel):
            port.offer(record.data)
        return port is not None

    def _deliver(self) -> None:
        if self._incoming.deliver(self._flow.take):
            self._ack_owed = True


def _check_arguments(
    packet_bytes: int, ports: Sequence[Port], epoch: int, round_trip_cycles: int
) -> None:
    if not _MIN_PACKET_BYTES <= packet_bytes <= _MAX_PACKET_BYTES:
        raise ValueError(
            f"packet_bytes must be {_MIN_PACKET_BYTES} to {_MAX_PACKET_BYTES}, not {packet_bytes}"
        )
    channels = [port.channel for port in ports]
    if len(set(channels).intersection(range(1, MAX_CHANNEL + 1))) != len(channels):
        raise ValueError(f"each port needs its own channel from 1 to {MAX_CHANNEL}, not {channels}")
    if not 0 <= epoch < 1 << 32:
        raise ValueError(f"epoch must be an unsigned 32-bit number, not {epoch}")
    if round_trip_cycles < 1:
        raise ValueError(f"round_trip_cycles must be at least 1, not {round_trip_cycles}")


def payload_bytes(mode: Mode, node: NodeName = "a") -> int:
    """What a full packet of `node` carries for a port."""
    return mode.bytes_of(node) - PACKET_OVERHEAD - RECORD_OVERHEAD - PIECE_OVERHEAD * mode.granted
