"""The link's figures over time, kept by the monitor so that a page has them when it opens."""

import math
from collections import deque
from collections.abc import Mapping
from fractions import Fraction

from dstc.blocks.mapping import Constellation
from dstc.flowgraphs.app.monitor._compose import Document
from dstc.flowgraphs.app.monitor._messages import Mode

_PERIOD_S = 0.25
_READINGS = 480  # two minutes


class History:
    """Time is the monitor's own, which goes on through outages and restarts."""

    def __init__(self) -> None:
        self._start, self._due = 0.0, -math.inf
        self._readings: deque[Document] = deque(maxlen=_READINGS)

    def is_due(self, now: float) -> bool:
        return now >= self._due

    def note(self, now: float, stations: Mapping[str, Document], mode: Mode | None) -> None:
        """Take a reading of the `stations` that are running."""
        if not self._readings:
            self._start = now
        self._due = now + _PERIOD_S
        reading: Document = {"seconds": round(now - self._start, 2)}
        for name, station in stations.items():
            hears = station["lock"] != "searching"
            figures = {
                "snr_db": station["snr_db"] if hears else None,
                "packet_loss": station["recent_loss"] if hears else None,
                "goodput_bps": station["goodput_bps"] if hears else 0.0,
                "ber": station["recent_ber"],
            }
            reading |= {f"{name}.{key}": _short(value) for key, value in figures.items()}
        for node, heard in (stations.get("relay", {}).get("nodes") or {}).items():
            reading[f"relay-{node}.snr_db"] = _short(heard["snr_db"]) if heard["joined"] else None
        if mode is not None and mode.senders:
            reading |= {"scheme": mode.scheme, **self._rates(mode)}
        self._readings.append({key: value for key, value in reading.items() if value is not None})

    def columns(self) -> dict[str, list[object]]:
        """A list for each figure, oldest first, with None where it was not known."""
        keys = dict.fromkeys(key for reading in self._readings for key in reading)
        return {key: [reading.get(key) for reading in self._readings] for key in keys}

    def _rates(self, mode: Mode) -> Document:
        """Of A's uplink, B's, and the downlink if the relay has a rate of its own."""
        last = self._readings[-1] if self._readings and mode.scheme == "routing" else {}
        rates = {}
        for node, key, modulation, fec in (
            ("a", "uplink_bits", mode.modulation, mode.fec),
            ("b", "uplink_b_bits", mode.b_modulation or mode.modulation, mode.b_fec or mode.fec),
        ):  # with routing, a node that waits for its turn keeps its rate
            sends = node in mode.senders
            rates[key] = _information_bits(modulation, fec) if sends else last.get(key)
        if mode.reception != "forwarded":
            rates["downlink_bits"] = _information_bits(
                mode.downlink_modulation or mode.modulation, mode.downlink_fec or mode.fec
            )
        return rates


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")


def _information_bits(modulation: str, fec: str) -> float:
    """That one symbol carries."""
    rate = 1 if fec == "none" else Fraction(fec)
    return round(float(Constellation.named(modulation).bits_per_symbol * rate), 2)
