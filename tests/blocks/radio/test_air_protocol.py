import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.radio import (
    Header,
    Kind,
    MalformedMessage,
    OtherVersion,
    decode,
    encode,
    samples_in,
)
from dstc.blocks.radio._air_protocol import MAX_SAMPLES

HEADER = Header(Kind.BURST, "b", 5, 6, 1, -2)
BURST = encode(HEADER, samples=np.array([1 - 2j]))


def test_bytes_are_as_documented():
    assert bytes.fromhex(
        "44414952 0100 04 02 0500000000000000 06000000 01000000 feffffffffffffff 0000803f 000000c0"
    ) == bytes(BURST)


@pytest.mark.parametrize("offset", range(4))
def test_samples_come_back_aligned(offset):
    header, body = decode(memoryview(bytes(offset) + BURST)[offset:])
    assert header == HEADER
    assert samples_in(body).tolist() == [1 - 2j]
    assert samples_in(body).flags.aligned


@pytest.mark.parametrize(
    "frame",
    [
        *(BURST[:size] for size in (0, 5, 31, 32, 39)),
        BURST + b"\0",
        encode(Header(Kind.READ_AT, "a", 1, 1, 0)),
        encode(Header(Kind.READ_NEXT, "a", 1, 1, MAX_SAMPLES + 1)),
        encode(Header(Kind.ATTACH, "a", 1)),
    ],
)
def test_wrong_sizes_are_malformed(frame):
    with pytest.raises(MalformedMessage):
        decode(frame)


def test_another_version_is_named_whatever_its_header():
    with pytest.raises(OtherVersion, match="version 9"):
        decode(b"DAIR\x09\x00")


@settings(derandomize=True, deadline=None)
@given(st.integers(0, len(BURST)), st.binary(max_size=48))
def test_any_bytes_are_a_message_or_malformed(kept, tail):
    frame = BURST[:kept] + tail + BURST[kept + len(tail) :]
    try:
        header, body = decode(frame)
    except MalformedMessage:
        return
    assert encode(header, bytes(body)) == frame
