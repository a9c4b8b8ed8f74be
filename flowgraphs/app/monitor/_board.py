"""The latest word of every station, combined into the state that the page draws."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from time import monotonic

from pydantic import ValidationError

from dstc.blocks.base import NODES, other_node
from dstc.flowgraphs.app.monitor._compose import Document
from dstc.flowgraphs.app.monitor._fade_map import FadeMap
from dstc.flowgraphs.app.monitor._ledger import GoodputMeter, LossMeter
from dstc.flowgraphs.app.monitor._messages import (
    MAX_MESSAGE_BYTES,
    Link,
    Message,
    StationStatus,
    View,
)

_QUIET_S = 2.0
_SENDERS: dict[str, tuple[str, ...]] = {
    "relay": NODES,
    **{node: (other_node(node),) for node in NODES},
}
_SHOWN_OF_LINK = {"scheme", "modulation", "fec", "sample_rate", "frequency"}


class Board:
    """One thread posts messages, and any others may read."""

    def __init__(self, title: str, clock: Callable[[], float] = monotonic) -> None:
        self._title, self._clock = title, clock
        self._lock, self._map_lock = threading.Lock(), threading.Lock()
        self._messages: dict[str, Message] = {}
        self._heard_at: dict[str, float] = {}
        self._losses: dict[str, LossMeter] = defaultdict(LossMeter)
        self._goodputs: dict[str, GoodputMeter] = defaultdict(GoodputMeter)
        self._totals: Mapping[str, Document] = {}
        self._map: FadeMap | None = None
        self._view: View | None = None
        self._dropped = 0
        self._finished_at: float | None = None

    def post(self, frame: bytes | str) -> None:
        """Take any frame. One that is not a message is counted."""
        message = _parse(frame)
        if message is None:
            self.drop()
            return
        with self._lock:
            status = message.status
            self._messages[status.station], self._heard_at[status.station] = message, self._clock()
            self._view = message.view or self._view
            if message.link and (status.station == "relay" or "relay" not in self._messages):
                self.show_link(message.link)
            if status.received_bytes is not None:
                meter = self._goodputs[status.station]
                meter.note(status.cycle, status.received_bytes, locked=status.locked)
            self._compare_ledgers()

    def drop(self) -> None:
        self._dropped += 1

    def show_link(self, link: Link) -> None:
        if self._map is None or self._map.link != link:
            self._map = FadeMap(link)

    def show_totals(self, totals: Mapping[str, Document]) -> None:
        """Figures of the whole run, by station, in place of the running ones."""
        self._totals = totals

    def finish(self) -> None:
        self._finished_at = self._clock()

    def state(self) -> Document:
        with self._lock:
            fade_map, view, finished_at = self._map, self._view, self._finished_at
            now = self._clock() if finished_at is None else finished_at
            stations = {name: self._station(name, now) for name in self._messages}
        return {
            "title": self._title,
            "link": fade_map and fade_map.link.model_dump(include=_SHOWN_OF_LINK),
            "finished": finished_at is not None,
            "dropped_messages": self._dropped,
            "map_id": fade_map and fade_map.id,
            "stations": stations,
            "view": view and view.model_dump() | {"min_distance": _distances(view, fade_map)},
        }

    def map(self) -> Document | None:
        """The first call for a link may take seconds."""
        with self._map_lock:
            return None if self._map is None else self._map.document

    def _compare_ledgers(self) -> None:
        heard = self._messages
        for receiver, senders in _SENDERS.items():
            if heard.keys() >= {receiver, *senders}:
                sent = [heard[sender].sent for sender in senders]
                self._losses[receiver].compare(heard[receiver].arrived, sent)

    def _station(self, name: str, now: float) -> Document:
        message, age = self._messages[name], now - self._heard_at[name]
        link = message.link
        return {
            "quiet": age > _QUIET_S,
            "age_s": round(age, 2),
            "lock": _lock_state(message.status),
            **message.status.model_dump(exclude={"station", "locked", "joined"}),
            "packet_loss": self._losses[name].loss,
            "goodput_bps": link and self._goodputs[name].bits_per_second(link.cycle_seconds),
            **self._totals.get(name, {}),
        }


def _lock_state(status: StationStatus) -> str:
    if status.station not in NODES:
        return "running"
    return "joined" if status.joined else "locked" if status.locked else "searching"


def _parse(frame: bytes | str) -> Message | None:
    if len(frame) > MAX_MESSAGE_BYTES:
        return None
    try:
        return Message.model_validate_json(frame, strict=True)
    except ValidationError:
        return None


def _distances(view: View, fade_map: FadeMap | None) -> dict[str, float] | None:
    return fade_map.at(complex(*view.ratio)) if fade_map and view.ratio else None
