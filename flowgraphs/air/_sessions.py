"""The air's side of the protocol: frames in, frames out, with no socket."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from dstc.blocks.base import StationName
from dstc.blocks.radio import (
    COUNTERS,
    TELL_TIME,
    TUNING,
    Header,
    Kind,
    MalformedMessage,
    OtherVersion,
    decode,
    encode,
    samples_in,
)
from dstc.blocks.transport import RareWarning
from dstc.flowgraphs.air._schedule import Schedule

_log = logging.getLogger(__name__)

_REMEMBERED_SESSIONS = 64
_TELL_TIME_EVERY_S = 0.1
_REPLACED = "another process has attached under its name. Run each station only once."


@dataclass
class _Session:
    number: int
    route: bytes  # changes when a broken connection is made again
    both_antennas: bool  # or else it hears the first alone
    tell_time_at: float  # in global samples
    sequence: int | None = None  # of the latest read
    answer: bytes | None = None  # to that read, kept in case it was lost


class Sessions:
    """Turns the stations' messages into calls on `schedule`; answers by `send(route, frame)`."""

    def __init__(
        self,
        schedule: Schedule,
        sample_rate: float,
        frequency: float,
        send: Callable[[bytes, bytes], None],
    ) -> None:
        self._schedule = schedule
        self._tuning = (sample_rate, frequency)
        self._send = send
        self._current: dict[StationName, _Session] = {}
        self._retired: deque[int] = deque(maxlen=_REMEMBERED_SESSIONS)
        self._warn = RareWarning(_log)

    def handle(self, route: bytes, frame: bytes | memoryview) -> None:
        """Act on one message, whatever it holds."""
        try:
            header, body = decode(frame)
        except MalformedMessage as error:
            self.drop_malformed(str(error))
            if isinstance(error, OtherVersion):  # the version of the answer says it all
                self._send(route, encode(Header(Kind.REFUSED, "relay", 0)))
            return
        session = self._current.get(header.station)
        if header.kind >= Kind.ATTACHED:
            self._count_drop()
        elif session and session.number == header.session:
            session.route = route
            self._obey(session, header, body)
        elif header.kind is Kind.ATTACH and header.session not in self._retired:
            self._attach(route, header, body)
        else:
            self._turn_away(route, header)

    def drop_malformed(self, cause: str) -> None:
        """Count and log a malformed message. Stray ones are normal after a restart: no log."""
        self._count_drop()
        dropped = self._schedule.counters.dropped_messages
        self._warn("dropped a message (%d so far): %s", dropped, cause)

    def answer_reads(self) -> None:
        """Send every window that is due."""
        for station, capture in self._schedule.serve():
            session = self._current[station]
            state, now = self._schedule.attached[station], self._schedule.now
            counters = state.counters
            fields = COUNTERS.pack(counters.late_bursts, counters.overflows, counters.lost_samples)
            address = (station, session.number, session.sequence or 0)
            if now >= session.tell_time_at:
                session.tell_time_at = now + _TELL_TIME_EVERY_S * self._tuning[0]
                present = Header(Kind.PENDING, *address, TELL_TIME, state.local(now))
                self._send(session.route, encode(present))
            if capture is None:
                session.answer = encode(Header(Kind.END, *address), fields)
            else:
                time, samples = capture
                kind = Kind.SAMPLES_2 if session.both_antennas else Kind.SAMPLES
                if samples.ndim > 1 and not session.both_antennas:
                    samples = samples[0]
                header = Header(kind, *address, samples.shape[-1], time)
                session.answer = encode(header, fields, samples)
            self._send(session.route, session.answer)

    def detach_overdue(self, wall: float) -> None:
        """Forget the stations that have timed out. They learn of it when they next read."""
        overdue = self._schedule.detach_overdue(wall)
        for station in overdue:
            _log.warning("station %s has stopped reading and is detached", station)
            self._retire(station)
        if overdue:
            self.answer_reads()

    def _obey(self, session: _Session, header: Header, body: memoryview) -> None:
        if header.kind is Kind.BURST:
            self._schedule.transmit(header.station, header.time, samples_in(body))
        elif header.kind is Kind.ATTACH:
            self._welcome(session.route, header)
        elif header.kind is Kind.FINISH:
            self._schedule.finish(header.station)
        elif header.kind is Kind.LEAVE:
            self._schedule.leave(header.station)
            self._retire(header.station)
        else:
            self._read(session, header)

    def _read(self, session: _Session, header: Header) -> None:
        if header.sequence == session.sequence:
            self._send(session.route, session.answer or _reply(header, Kind.PENDING))
        elif self._schedule.attached[header.station].window:
            self._count_drop()
        else:
            session.sequence, session.answer = header.sequence, None
            start = header.time if header.kind is Kind.READ_AT else None
            self._schedule.request(header.station, start, header.length)

    def _attach(self, route: bytes, header: Header, body: memoryview) -> None:
        if mismatch := self._mismatch(header, body):
            _log.warning("refused station %s: %s", header.station, mismatch)
            self._send(route, _reply(header, Kind.REFUSED, mismatch))
            return
        if old := self._current.get(header.station):
            _log.warning("station %s has restarted", header.station)
            self._send(
                old.route, _reply(header._replace(session=old.number), Kind.REFUSED, _REPLACED)
            )
            self._retire(header.station)
        tell_at = 0 if self._schedule.realtime and header.time == TELL_TIME else math.inf
        self._current[header.station] = _Session(header.session, route, header.length == 2, tell_at)
        self._schedule.attach(header.station)
        self._welcome(route, header)

    def _welcome(self, route: bytes, header: Header) -> None:
        time = self._schedule.attached[header.station].read_end
        self._send(route, encode(header._replace(kind=Kind.ATTACHED, time=time)))

    def _mismatch(self, header: Header, tuning: memoryview) -> str | None:
        if header.length == 2 and self._schedule.medium.antennas(header.station) < 2:
            return (
                "it asks for two antennas and the air gives it one. Only the relay can have two: "
                "set link.relay_antennas = 2 for the air too."
            )
        names = ("sample_rate", "frequency")
        for name, theirs, ours in zip(names, TUNING.unpack(tuning), self._tuning, strict=True):
            if not math.isclose(theirs, ours, rel_tol=1e-9):
                return (
                    f"its link.{name} is {theirs:.12g} Hz and the air's is {ours:.12g} Hz. "
                    "Give both the same profile."
                )
        return None

    def _turn_away(self, route: bytes, header: Header) -> None:
        """Drop a message of an unknown session, and tell a sender that waits for an answer."""
        self._count_drop()
        if header.kind not in (Kind.ATTACH, Kind.READ_AT, Kind.READ_NEXT):
            return
        if header.station in self._current:
            self._send(route, _reply(header, Kind.REFUSED, _REPLACED))
        else:
            self._send(route, _reply(header, Kind.DETACHED))

    def _count_drop(self) -> None:
        self._schedule.counters.dropped_messages += 1

    def _retire(self, station: StationName) -> None:
        self._retired.append(self._current.pop(station).number)


def _reply(request: Header, kind: Kind, reason: str = "") -> bytes:
    return encode(Header(kind, request.station, request.session, request.sequence), reason.encode())
