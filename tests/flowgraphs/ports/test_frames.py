from hypothesis import given, settings, strategies as st

from dstc.flowgraphs.ports._frames import FramePacker, FrameUnpacker

seeded = settings(derandomize=True, deadline=None)


@seeded
@given(st.lists(st.binary(max_size=40)), st.integers(1, 50))
def test_messages_cross_in_full_records_and_oversized_ones_are_skipped(messages, limit):
    source = iter(messages)
    packer, unpacker = FramePacker(lambda: next(source, None)), FrameUnpacker(12)
    records = list(iter(lambda: packer.pull(limit), None))
    assert all(len(record) == limit for record in records[:-1])
    received = [message for record in records for message in unpacker.feed(record)]
    assert received == [message for message in messages if len(message) <= 12]
    assert packer.counters.count == len(received) + unpacker.counters.dropped == len(messages)


@seeded
@given(st.lists(st.binary()))
def test_any_bytes_leave_it_ready_for_a_new_run(records):
    unpacker = FrameUnpacker(12)
    assert all(len(message) <= 12 for record in records for message in unpacker.feed(record))
    unpacker.discard()
    assert unpacker.feed(b"\2\0\0\0hi") == [b"hi"]
