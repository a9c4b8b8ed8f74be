import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.base import STATIONS
from dstc.blocks.channel import AirModel, Medium
from dstc.blocks.radio import TUNING, Header, Kind, decode, encode
from dstc.flowgraphs.air._schedule import Schedule
from dstc.flowgraphs.air._sessions import Sessions
from support.mutations import mutated

pytestmark = pytest.mark.timeout(120)

TUNED = (5e6, 2.45e9)


class Air:
    def __init__(self, **options):
        self.schedule = Schedule(Medium(AirModel(), 1), TUNED[0], **options)
        self.sent = []
        self.sessions = Sessions(self.schedule, *TUNED, lambda *reply: self.sent.append(reply))

    def tell(self, *header, route=b"route"):
        header = Header(*header)
        fields = TUNING.pack(*TUNED) if header.kind is Kind.ATTACH else b""
        samples = np.ones(header.length) if header.kind is Kind.BURST else None
        return self.feed(encode(header, fields, samples), route)

    def feed(self, frame, route=b"route"):
        self.sent.clear()
        self.sessions.handle(route, frame)
        self.sessions.answer_reads()
        return [decode(frame)[0].kind for _, frame in self.sent]


def test_a_repeated_read_gets_the_same_answer_by_the_new_route():
    air = Air()
    air.tell(Kind.ATTACH, "a", 1)
    air.tell(Kind.ATTACH, "b", 2)
    assert air.tell(Kind.READ_NEXT, "a", 1, 1, 10) == []
    assert air.tell(Kind.READ_NEXT, "a", 1, 1, 10) == [Kind.PENDING]
    assert air.tell(Kind.LEAVE, "b", 2) == [Kind.SAMPLES]
    answer = air.sent[0][1]
    air.tell(Kind.READ_NEXT, "a", 1, 1, 10, route=b"new")
    assert air.sent == [(b"new", answer)]


@pytest.mark.parametrize(("time", "told"), [(0, []), (1, [Kind.PENDING])])
def test_only_a_station_that_asks_is_told_the_time_and_not_with_every_window(time, told):
    air = Air(realtime=True)
    air.tell(Kind.ATTACH, "a", 1, 0, 0, time)
    for wall in (0, 0.01):
        air.schedule.follow_clock(wall)
    assert air.tell(Kind.READ_NEXT, "a", 1, 1, 10) == [*told, Kind.SAMPLES]
    assert air.tell(Kind.READ_NEXT, "a", 1, 2, 10) == [Kind.SAMPLES]


def test_stale_messages_of_a_replaced_station_change_nothing():
    air = Air()
    air.tell(Kind.ATTACH, "a", 1)
    assert air.tell(Kind.ATTACH, "a", 2) == [Kind.REFUSED, Kind.ATTACHED]
    assert air.tell(Kind.ATTACH, "a", 1) == [Kind.REFUSED]
    assert air.tell(Kind.LEAVE, "a", 1) == air.tell(Kind.BURST, "a", 1, 0, 4) == []
    assert air.tell(Kind.READ_NEXT, "a", 2, 1, 10) == [Kind.SAMPLES]
    assert air.schedule.counters.dropped_messages == 3


def test_junk_is_counted_and_only_another_version_is_answered():
    air = Air()
    assert air.feed(b"") == air.feed(b"hello, air") == air.tell(Kind.PENDING, "a", 1) == []
    assert air.feed(b"DAIR\x02\x00") == [Kind.REFUSED]
    assert air.schedule.counters.dropped_messages == 4


headers = st.tuples(
    st.sampled_from(Kind),
    st.sampled_from(STATIONS),
    st.integers(1, 2),
    st.integers(0, 3),
    st.integers(0, 300),
    st.integers(-1000, 1000) | st.integers(-(2**62), 2**62),
)


@settings(derandomize=True, deadline=None)
@given(st.lists(headers, min_size=20, max_size=60))
def test_a_station_is_served_after_any_messages(messages):
    air = Air()
    for station in STATIONS:
        air.tell(Kind.ATTACH, station, 1)
    for *header, offset in messages:
        state = air.schedule.attached.get(header[1])
        air.tell(*header, offset + (state.read_end if state else 0))
    assert_still_serves(air)


def assert_still_serves(air):
    for number, station in enumerate(STATIONS, 10):
        air.tell(Kind.ATTACH, station, number)
    air.tell(Kind.LEAVE, "a", 11)
    air.tell(Kind.LEAVE, "b", 12)
    assert air.tell(Kind.READ_NEXT, "relay", 10, 1, 10) in ([Kind.SAMPLES], [Kind.END])


def valid_frames(air):
    for station, state in air.schedule.attached.items():
        yield encode(Header(Kind.ATTACH, station, 1), TUNING.pack(*TUNED))
        yield encode(Header(Kind.READ_AT, station, 1, 1, 100, state.read_end))
        yield encode(Header(Kind.READ_NEXT, station, 1, 2, 100))
        yield encode(Header(Kind.BURST, station, 1, 0, 4, state.read_end), samples=np.ones(4))
        yield encode(Header(Kind.FINISH, station, 1))


@settings(derandomize=True, deadline=None)
@given(st.data())
def test_a_station_is_served_after_any_bytes(data):
    air = Air()
    for station in STATIONS:
        air.tell(Kind.ATTACH, station, 1)
    valid = st.sampled_from(list(valid_frames(air)))
    frames = st.one_of(st.binary(max_size=80), valid, mutated(valid))
    for frame in data.draw(st.lists(frames, min_size=10, max_size=30)):
        air.feed(frame)
    assert_still_serves(air)


def test_a_flood_of_strays_leaves_nothing_behind():
    air = Air()

    def flood(sessions):
        for session in sessions:
            route = str(session).encode()
            air.feed(route, route)
            air.tell(Kind.READ_NEXT, "b", session, 1, 10, route=route)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = flood(range(500)), flood(range(500, 3000))
    finally:
        tracemalloc.stop()
    assert after - before < 10_000  # bytes: under 4 a route
    assert air.schedule.counters.dropped_messages == 6000
