"""The latest word of every station, combined into the state that the page draws."""

import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from time import monotonic

from pydantic import ValidationError

from dstc.blocks.base import NODES, STATIONS
from dstc.flowgraphs.app.monitor._compose import Document
from dstc.flowgraphs.app.monitor._condition import Ending, condition
from dstc.flowgraphs.app.monitor._fade_map import FadeMap, map_id
from dstc.flowgraphs.app.monitor._history import History
from dstc.flowgraphs.app.monitor._ledger import GoodputMeter, LossMeter, Slope
from dstc.flowgraphs.app.monitor._messages import (
    MAX_MESSAGE_BYTES,
    Code,
    Link,
    Message,
    Mode,
    StationStatus,
    View,
)
from dstc.flowgraphs.scoring import SENDERS
from dstc.flowgraphs.settings import provenance_text

_QUIET_S = 2.0
_KEPT_MAPS = 16  # a link that changes its mode comes back to the same few codes
_SHOWN_OF_LINK = {"scheme", "modulation", "fec", "sample_rate", "frequency"}
_SHOWN_OF_DOWNLINK = {"cycle", "constellation", "mode", "signals"}


class Board:
    """One thread posts messages, and any others may read."""

    def __init__(
        self, title: str, clock: Callable[[], float] = monotonic, provenance: Document | None = None
    ) -> None:
        self._title, self._clock, self._provenance = title, clock, provenance
        self._lock, self._map_lock = threading.Lock(), threading.Lock()
        self._messages: dict[str, Message] = {}
        self._heard_at: dict[str, float] = {}
        self._losses: dict[str, LossMeter] = defaultdict(LossMeter)
        self._goodputs: dict[str, GoodputMeter] = defaultdict(GoodputMeter)
        self._bit_errors: dict[str, Slope] = defaultdict(Slope)
        self._decoded = Slope()  # of the packets that the relay heard
        self._schemes: Mapping[str, float] | None = None
        self._totals: Mapping[str, Document] = {}
        self._history = History()
        self._link: Link | None = None
        self._maps: dict[str, FadeMap] = {}  # the most recently used last
        self._view: View | None = None
        self._downlinks: dict[str, Document] = {}
        self._dropped = 0
        self._run = secrets.token_hex(4)  # tells an open page to forget what it has gathered
        self._ending: Ending | None = None
        self._ended_at = 0.0

    def post(self, frame: bytes | str) -> None:
        """Take any frame. One that is not a message is counted."""
        message = _parse(frame)
        if message is None:
            self.drop()
            return
        with self._lock:
            status, now = message.status, self._clock()
            last = self._messages.get("relay")
            if status.station == "relay" and last and status.cycle < last.status.cycle:
                self._restart()
            self._messages[status.station], self._heard_at[status.station] = message, now
            self._view = message.view or self._view
            if message.downlink:
                shown = message.downlink.model_dump(include=_SHOWN_OF_DOWNLINK)
                self._downlinks[status.station] = shown
            if message.link and (status.station == "relay" or "relay" not in self._messages):
                self.show_link(message.link)
            if status.received_bytes is not None:
                meter = self._goodputs[status.station]
                meter.note(status.cycle, status.received_bytes, locked=status.locked)
            if status.bits is not None and status.bit_errors is not None:
                self._bit_errors[status.station].add(status.bits, status.bit_errors)
            if status.heard_packets is not None and status.decoded_packets is not None:
                self._decoded.add(status.heard_packets, status.decoded_packets)
            self._compare_ledgers()
            if status.station != "air" and self._history.is_due(now):
                names = [name for name in STATIONS if self._is_running(name, now)]
                stations: Document = {name: self._station(name, now) for name in names}
                self._history.note(now, stations, self._mode())

    def drop(self) -> None:
        self._dropped += 1

    def show_link(self, link: Link) -> None:
        self._link = link

    def show_totals(
        self, totals: Mapping[str, Document], schemes: Mapping[str, float] | None = None
    ) -> None:
        """The whole run's figures by station, and shares by scheme, replace the running ones."""
        self._totals, self._schemes = totals, schemes

    def finish(self, ending: Ending | None = None) -> None:
        """Only the first call counts. By default the run came to its planned end."""
        with self._lock:
            if self._ending is None:
                self._ending, self._ended_at = ending or Ending(), self._clock()

    def state(self) -> Document:
        with self._lock:
            fade_map, view, ending = self._map(), self._view, self._ending
            now = self._ended_at if ending else self._clock()
            mode, pictured = self._mode(), self._pictured_mode()
            stations = {name: self._station(name, now) for name in self._messages}
            state = {
                "title": self._title,
                "run": self._run,
                "provenance": self._provenance,
                "origin": self._provenance and provenance_text(self._provenance),
                "link": self._link and self._link.model_dump(include=_SHOWN_OF_LINK),
                "mode": mode and mode.model_dump(),
                "pictured": pictured and pictured.model_dump() | {"reception": pictured.reception},
                "schemes": self._shares(),
                "finished": ending is not None,
                "condition": condition(stations, ending),
                "has_totals": bool(self._totals),
                "dropped_messages": self._dropped,
                "map_id": fade_map and fade_map.id,
                "stations": stations,
                "downlinks": dict(self._downlinks),
                "history": self._history.columns(),
            }
        shown = view and view.model_dump() | {"min_distance": _distances(view, fade_map)}
        return state | {"view": shown}

    def map(self) -> Document | None:
        """Of the code in use. The first call for a code may take seconds."""
        with self._lock:
            fade_map = self._map()
        with self._map_lock:
            return None if fade_map is None else fade_map.document

    def _map(self) -> FadeMap | None:
        """None unless the relay decodes the sum of two signals."""
        code: Code | None = (self._view and self._view.code) or self._link
        mode = self._pictured_mode()
        if code is None or code.tdma or (mode and mode.reception != "joint"):
            return None
        key = map_id(code)
        self._maps[key] = self._maps.pop(key) if key in self._maps else FadeMap(code)
        if len(self._maps) > _KEPT_MAPS:
            del self._maps[next(iter(self._maps))]
        return self._maps[key]

    def _mode(self) -> Mode | None:
        """The relay's word, or else a node's. A station of the first release keeps its settings."""
        for name in ("relay", *NODES):
            if name in self._messages and "mode" in self._messages[name].status.model_fields_set:
                return self._messages[name].status.mode
        return None if self._link is None else Mode.model_validate(self._link.model_dump())

    def _pictured_mode(self) -> Mode | None:
        """That of the view. An empty burst, or one of an earlier release, names none."""
        return (self._view and self._view.mode) or self._mode()

    def _shares(self) -> Mapping[str, float]:
        """Of the cycles that each scheme had."""
        cycles = self._view.schemes if self._view else {}
        total = sum(cycles.values())
        return self._schemes or {name: count / total for name, count in cycles.items() if count}

    def _restart(self) -> None:
        """The relay has begun a new run."""
        self._run, self._view = secrets.token_hex(4), None
        self._downlinks.clear()
        for meter in self._losses.values():
            meter.restart()

    def _is_running(self, name: str, now: float) -> bool:
        return name in self._heard_at and now - self._heard_at[name] <= _QUIET_S

    def _compare_ledgers(self) -> None:
        heard = self._messages
        for receiver, senders in SENDERS.items():
            if heard.keys() >= {receiver, *senders}:
                sent = [heard[sender].sent for sender in senders]
                self._losses[receiver].compare(heard[receiver].arrived, sent)

    def _station(self, name: str, now: float) -> Document:
        message, age = self._messages[name], now - self._heard_at[name]
        link, status = message.link, message.status
        recent_loss = self._losses[name].recent_loss
        if name == "relay" and recent_loss is None and self._decoded.value is not None:
            recent_loss = max(0, 1 - self._decoded.value)  # as far as it can tell by itself
        figures = {
            "quiet": age > _QUIET_S,
            "age_s": round(age, 2),
            "lock": _lock_state(status),
            **status.model_dump(exclude={"station", "locked", "joined"}),
            "packet_loss": self._losses[name].loss,
            "recent_loss": recent_loss,
            "ber": (status.bit_errors or 0) / status.bits if status.bits else None,
            "recent_ber": self._bit_errors[name].value,
            "goodput_bps": link and self._goodputs[name].bits_per_second(link.cycle_seconds),
            **self._totals.get(name, {}),
        }
        if name == "relay" and self._shares().keys() == {"amplify"}:  # it has decoded nothing
            figures |= {"packet_loss": None, "recent_loss": None}
        return figures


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
