"""One line at the foot of a terminal that shows how a station is doing."""

import logging
import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dstc.blocks.base import NODES
from dstc.flowgraphs.app.monitor import GoodputMeter
from dstc.flowgraphs.app.shell._loop import Status

_ERASE = "\r\x1b[K"
_USUAL_COLUMNS = 80


@contextmanager
def status_line(cycle_seconds: float, *, wanted: bool = True) -> Iterator[Callable[[Status], None]]:
    """A function that shows a status on standard error, if that is a terminal."""
    if not (wanted and sys.stderr and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        yield lambda _: None
        return
    line, handlers = _StatusLine(cycle_seconds), list(logging.getLogger().handlers)
    for handler in handlers:
        handler.addFilter(line.make_way)
    try:
        yield line.show
    finally:
        for handler in handlers:
            handler.removeFilter(line.make_way)
        line.make_way()


class _StatusLine:
    def __init__(self, cycle_seconds: float) -> None:
        self._cycle_seconds, self._goodput = cycle_seconds, GoodputMeter()
        self._terminal, self._shown = sys.stderr.fileno(), False

    def show(self, status: Status) -> None:
        parts = _relay_parts(status) if status["station"] == "relay" else self._node_parts(status)
        faults = f"late {status['late_bursts']} lost {status['lost_samples']}"
        text = " | ".join([*parts, *_link_parts(status), faults, f"cycle {status['cycle']}"])
        with suppress(OSError):  # the terminal has gone
            # A paused terminal must not hold up the radio.
            if self._in_foreground() and select.select((), [self._terminal], (), 0)[1]:
                columns = os.get_terminal_size(self._terminal).columns or _USUAL_COLUMNS
                os.write(self._terminal, (_ERASE + text[: columns - 1]).encode())
                self._shown = True

    def make_way(self, _: logging.LogRecord | None = None) -> bool:
        """Erase the line, as a filter that lets every log record pass."""
        if self._shown:
            self._shown = False
            with suppress(OSError):
                os.write(self._terminal, _ERASE.encode())
        return True

    def _in_foreground(self) -> bool:
        """A job in the background would write over the shell's prompt."""
        try:
            return os.tcgetpgrp(self._terminal) == os.getpgrp()
        except OSError:  # the terminal does not control this process
            return True

    def _node_parts(self, status: Status) -> list[str]:
        name = f"node {status['station'].upper()}"
        self._goodput.note(status["cycle"], status["received_bytes"], locked=status["locked"])
        if not status["locked"]:
            return [f"{name} searching"]
        rate = self._goodput.bits_per_second(self._cycle_seconds) or 0.0
        return [
            f"{name} {'joined' if status['joined'] else 'locked'}",
            f"{status['snr_db']:.0f} dB {status['ppm']:+.1f} ppm",
            f"{rate / 1e6:.2f} Mb/s",
        ]


def _relay_parts(status: Status) -> list[str]:
    nodes = (
        f"{name.upper()} {node['snr_db']:.0f} dB"
        if node["joined"] and node["snr_db"] is not None
        else f"{name.upper()} absent"
        for name, node in status["nodes"].items()
    )
    dead = (f"ANTENNA {number} DEAD" for number in status.get("dead_antennas", ()))
    decoded = f"decoded {status['decoded_packets']}/{status['heard_packets']}"
    return ["relay", *dead, *nodes, decoded]


def _link_parts(status: Status) -> Iterator[str]:
    if limit := status.get("cpu_limit"):
        yield f"limited by {cpu_text(limit)}"
    if misfit := status.get("misfit"):
        yield f"{misfit['cause']}: see {misfit['setting']}"
    if mode := status.get("mode"):
        yield mode_text(mode)
    if status.get("packet_loss") is not None:
        yield f"loss {status['packet_loss']:.1%}"
    if status.get("ber") is not None:
        yield f"BER {status['ber']:.1e}"


def cpu_text(station: str) -> str:
    return f"node {station.upper()}'s CPU" if station in NODES else f"the {station}'s CPU"


def mode_text(mode: Status) -> str:
    """The scheme and the uplink's rate, and after them the downlink's if that is another."""
    up, down = (f"{mode[f'{hop}modulation']} {mode[f'{hop}fec']}" for hop in ("", "downlink_"))
    alone = f", {mode['senders'].upper()} alone" if len(mode["senders"]) == 1 else ""
    if "b_modulation" in mode:
        down, up = "" if down == up else down, f"{up} and {mode['b_modulation']} {mode['b_fec']}"
    return f"{mode['scheme']} {up}" + ("" if down in ("", up) else f" > {down}") + alone
