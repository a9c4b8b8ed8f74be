import hashlib
import zlib
from functools import reduce

from hypothesis import given, settings, strategies as st

from dstc.blocks.fec import crc_passes
from dstc.blocks.link import Endpoint
from dstc.blocks.link._wire import Ack, Packet, Piece, Record, decode, encode, join_records
from dstc.blocks.mapping import xor_remap

seeded = settings(derandomize=True, deadline=None)


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


def whole(sequence, records):
    data = join_records(records)
    return Piece(sequence, 0, len(data), data)


sequences = unsigned(2) | unsigned(16)
records = st.builds(Record, unsigned(8), st.binary(min_size=1, max_size=40))
segments = st.builds(whole, sequences, st.lists(records, min_size=1, max_size=3))
pieces = st.builds(
    Piece, sequences, unsigned(3), st.integers(60, 70), st.binary(min_size=1, max_size=50)
)
packets = st.builds(
    Packet,
    epoch=st.integers(0, 2) | unsigned(32),
    peer_epoch=st.none() | st.just(7) | unsigned(32),
    poll=st.booleans(),
    stamp=unsigned(8),
    ack=st.builds(Ack, unsigned(16), unsigned(128), unsigned(8)),
    pieces=st.lists(segments | pieces, max_size=3).map(tuple),
)


def finish_as_documented(content):
    body = content.ljust(478, b"\0")
    body += hashlib.blake2s(body, digest_size=4, key=b"a").digest()
    return body + zlib.crc32(body, 0x41414141).to_bytes(4, "little")


def test_the_layout_is_the_documented_one():
    packet = Packet(1, 2, True, 3, Ack(6, 0b10, 4), (whole(5, [Record(9, b"hi")]),))
    header = bytes.fromhex("13 01000000 02000000 03 04 0500 0600 02") + bytes(15)
    assert encode(packet, "a", 486) == finish_as_documented(header + b"\x09\x02\x00hi")
    in_pieces = packet._replace(pieces=(Piece(5, 7, 9, b"hi"),))
    piece = bytes.fromhex("0500 0700 0900 0200") + b"hi"
    assert encode(in_pieces, "a", 486) == finish_as_documented(b"\x23" + header[1:] + piece)


@seeded
@given(packets)
def test_a_packet_survives_encoding_for_its_sender_only(packet):
    raw = encode(packet, "a", 486)
    assert decode(raw, "a") == packet
    assert decode(raw, "b") is None


def test_the_xor_of_three_packets_passes_the_crc_but_not_the_tag():
    three = [Packet(1, 2, False, n, Ack(0, 0, 0), ()) for n in (1, 2, 4)]
    mixed = reduce(xor_remap, (encode(packet, "a", 486) for packet in three))
    assert crc_passes(mixed, ("a",))
    assert decode(mixed, "a") is None


def test_another_version_and_an_overlong_record_are_rejected():
    assert decode(finish_as_documented(b"\x30"), "a") is None
    assert decode(finish_as_documented(b"\x10" + bytes(30) + b"\x01\xbd\x01"), "a") is None


@seeded
@given(st.binary(max_size=478))
def test_any_content_with_valid_checks_is_rejected_or_parses_to_a_sound_packet(content):
    packet = decode(finish_as_documented(b"\x11" + content[1:]), "a")
    assert packet is None or decode(encode(packet, "a", 486), "a") == packet


@seeded
@given(st.lists(packets | st.binary() | st.binary(min_size=486, max_size=486), max_size=8))
def test_an_endpoint_takes_any_packets_and_rejects_any_bytes(arrivals):
    endpoint = Endpoint("b", 486, [], epoch=7, round_trip_cycles=5)
    for arrival in arrivals:
        intact = isinstance(arrival, Packet)
        assert endpoint.receive(encode(arrival, "a", 486) if intact else arrival) == intact
        answer = endpoint.next_packet()
        assert answer is None or decode(answer, "b").epoch == 7
