"""The bytes of a packet: header, records, zero padding, end-to-end tag and CRC."""

import hashlib
import struct
from typing import NamedTuple

from dstc.blocks.base import NodeName
from dstc.blocks.fec import CRC_BYTES, crc_passes, seal

WINDOW = 128  # segments
SEQUENCE_MODULUS = 1 << 16
STAMP_MODULUS = 1 << 8

_HEADER = struct.Struct(f"<BIIBBHH{WINDOW // 8}s")
_RECORD_HEADER = struct.Struct("<BH")
_TAG_BYTES = 4
_TRAILER_BYTES = _TAG_BYTES + CRC_BYTES
_PIECE_HEADER = struct.Struct("<HHHH")
_KNOWS_PEER, _POLL = 1, 2

PACKET_OVERHEAD = _HEADER.size + _TRAILER_BYTES  # bytes
RECORD_OVERHEAD = _RECORD_HEADER.size  # bytes
PIECE_OVERHEAD = _PIECE_HEADER.size  # bytes, except for one whole segment alone in its packet


class Record(NamedTuple):
    """One or more bytes for the port on a channel."""

    channel: int
    data: bytes


class Piece(NamedTuple):
    """The bytes from `offset` on of a segment, which is `size` bytes of records."""

    sequence: int
    offset: int
    size: int
    data: bytes

    @property
    def whole(self) -> bool:
        return len(self.data) == self.size


class Ack(NamedTuple):
    """What a receiver has: all before `base`, and segment `base + i` if bit i of `held` is set."""

    base: int
    held: int
    stamp: int  # of the newest packet heard


class Packet(NamedTuple):
    """A parsed packet. With no pieces it only acknowledges."""

    epoch: int
    peer_epoch: int | None
    poll: bool  # asks for an answer even if there are no records
    stamp: int  # counts the packets sent, so that an ack tells which copy of a segment it covers
    ack: Ack
    pieces: tuple[Piece, ...]


def encode(packet: Packet, sender: NodeName, packet_bytes: int) -> bytes:
    """The sealed packet, exactly `packet_bytes` long. Counters wrap to the width of their field.

    One whole segment, or none, goes as version 1.
    """
    pieces = packet.pieces
    version = 1 if len(pieces) < 2 and all(piece.whole for piece in pieces) else 2
    flags = _KNOWS_PEER * (packet.peer_epoch is not None) | _POLL * packet.poll
    content = _HEADER.pack(
        version << 4 | flags,
        packet.epoch,
        packet.peer_epoch or 0,
        packet.stamp % STAMP_MODULUS,
        packet.ack.stamp,
        pieces[0].sequence % SEQUENCE_MODULUS if pieces else 0,
        packet.ack.base % SEQUENCE_MODULUS,
        packet.ack.held.to_bytes(WINDOW // 8, "little"),
    )
    for sequence, offset, size, data in pieces:
        if version == 2:
            content += _PIECE_HEADER.pack(sequence % SEQUENCE_MODULUS, offset, size, len(data))
        content += data
    padding = packet_bytes - _TRAILER_BYTES - len(content)
    if padding < 0:
        raise ValueError(f"the records are {-padding} bytes too long for the packet")
    content += bytes(padding)
    return seal(content + _tag(content, sender), sender)


def decode(raw: bytes, sender: NodeName) -> Packet | None:
    """The packet in `raw`, or None unless it is an intact, well-formed packet of `sender`."""
    if len(raw) < PACKET_OVERHEAD or not crc_passes(raw, (sender,)):
        return None
    content = raw[:-_TRAILER_BYTES]
    if raw[-_TRAILER_BYTES:-CRC_BYTES] != _tag(content, sender):
        return None
    flags, epoch, peer_epoch, stamp, heard, sequence, base, held = _HEADER.unpack_from(content)
    payload, version = content[_HEADER.size :], flags >> 4
    pieces = _one_segment(sequence, payload) if version == 1 else _split_pieces(payload)
    if version not in (1, 2) or pieces is None:
        return None
    return Packet(
        epoch=epoch,
        peer_epoch=peer_epoch if flags & _KNOWS_PEER else None,
        poll=bool(flags & _POLL),
        stamp=stamp,
        ack=Ack(base, int.from_bytes(held, "little"), heard),
        pieces=pieces,
    )


def _tag(content: bytes, sender: NodeName) -> bytes:
    """A non-linear check: the CRC alone also passes the XOR of three valid packets."""
    return hashlib.blake2s(content, digest_size=_TAG_BYTES, key=sender.encode()).digest()


def join_records(records: tuple[Record, ...]) -> bytes:
    return b"".join(_RECORD_HEADER.pack(channel, len(data)) + data for channel, data in records)


def split_records(payload: bytes) -> tuple[Record, ...] | None:
    """The records before the padding, or None if one runs past the end."""
    records = []
    offset = 0
    while offset + RECORD_OVERHEAD <= len(payload):
        channel, length = _RECORD_HEADER.unpack_from(payload, offset)
        if length == 0:
            break
        offset += RECORD_OVERHEAD + length
        if offset > len(payload):
            return None
        records.append(Record(channel, payload[offset - length : offset]))
    return tuple(records)


def _one_segment(sequence: int, payload: bytes) -> tuple[Piece, ...] | None:
    if (records := split_records(payload)) is None:
        return None
    size = sum(RECORD_OVERHEAD + len(record.data) for record in records)
    return (Piece(sequence, 0, size, payload[:size]),) if size else ()


def _split_pieces(payload: bytes) -> tuple[Piece, ...] | None:
    """The pieces before the padding, or None if one runs past the end of the packet or segment."""
    pieces = []
    end = 0
    while end + PIECE_OVERHEAD <= len(payload):
        sequence, offset, size, length = _PIECE_HEADER.unpack_from(payload, end)
        if length == 0:
            break
        end += PIECE_OVERHEAD + length
        if end > len(payload) or offset + length > size:
            return None
        pieces.append(Piece(sequence, offset, size, payload[end - length : end]))
    return tuple(pieces)
