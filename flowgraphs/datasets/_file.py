"""The arrays of a dataset. The format is stored, so every version must keep its meaning."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NODES, Bits, NodeName, Samples
from dstc.blocks.framing import Arrival, FrameFormat, Mode
from dstc.flowgraphs.datasets._spool import Arrays, Spool
from dstc.flowgraphs.truth import BurstTruth

FORMAT, VERSION = "dstc-dataset", 1
_WIDEST = 16  # bits in a codeword of 256-QAM
_NO_BIT = -1
_NAME = "U12"  # holds the name of any scheme, modulation, code rate or kind of label


class Burst(NamedTuple):
    """One slot of an uplink, with its labels."""

    frame: FrameFormat
    cycle: int
    mode: Mode
    arrivals: Sequence[Arrival]
    bits: Mapping[NodeName, Bits]  # of each arrival
    labels: str  # where they come from: "sent", "test traffic" or "crc"
    grid: Samples | None = None
    snr_db: float = math.nan  # the emulated air's
    truth: BurstTruth | None = None


class Dataset:
    """Takes bursts, and `save` writes them. Every burst must have the same optional fields."""

    def __init__(self, path: Path) -> None:
        self.unlabelled_bursts = 0  # for the source to count
        self._path = path.resolve()
        self._spool, self._width = Spool(self._path.parent), 0
        self._labels: set[str] = set()

    @property
    def codewords(self) -> int:
        return self._spool.rows.get("y", 0)

    @property
    def bursts(self) -> int:
        return self._spool.rows.get("cycle", 0)

    @property
    def labels(self) -> str | None:
        return "mixed" if len(self._labels) > 1 else next(iter(self._labels), None)

    def add(self, burst: Burst) -> None:
        self._width = max(self._width, *(bits.shape[1] for bits in burst.bits.values()))
        self._labels.add(burst.labels)
        rows = _codeword_rows(burst, self.bursts)
        self._spool.add({**rows, **_burst_row(burst), **_grid_rows(burst, self.bursts)})

    def save(self, made: Mapping[str, Any], *, complete: bool) -> Path:
        """Returns where: a dataset that was cut short never replaces an earlier file."""
        path, about = self._path, {"format": FORMAT, "version": VERSION, "complete": complete}
        while not complete and path.exists():
            path = path.with_suffix(".partial.npz")
        about |= {"labels": self.labels, "unlabelled_bursts": self.unlabelled_bursts}
        widths = {f"bits_{node}": self._width for node in NODES}
        self._spool.save(path, _facts({**about, **made}), widths)
        return path

    def close(self) -> None:
        self._spool.close()


def _facts(facts: Mapping[str, Any], prefix: str = "") -> Arrays:
    """As arrays that need no pickling. What does not apply is left out."""
    arrays: dict[str, NDArray[Any]] = {}
    for key, value in facts.items():
        if key == "parts":
            value = [f"{part}={name}" for part, name in (value or {}).items()]
        if isinstance(value, Mapping):
            arrays |= _facts(value, f"{key}_")
        elif value is not None:
            arrays[prefix + key] = np.array(value, str if isinstance(value, list) else None)
    return arrays


def _rows_first(values: Samples, inner: int) -> Samples:
    """`inner` axes follow those of the rows. That of the antennas, if any, comes before them."""
    return np.moveaxis(values, -1 - inner, 0).astype(np.complex64, copy=False)


def _codeword_rows(burst: Burst, index: int) -> Arrays:
    y, h = burst.arrivals[0].y, {arrival.node: arrival.h for arrival in burst.arrivals}
    silence, count = np.zeros_like(y[..., 0]), y.shape[-2]
    rows: dict[str, NDArray[Any]] = {"y": _rows_first(y, 1)}
    for node in NODES:
        rows[f"h_{node}"] = _rows_first(h.get(node, silence), 0)
        if burst.truth:
            rows[f"true_h_{node}"] = _rows_first(burst.truth.true_h.get(node, silence), 0)
        bits = rows[f"bits_{node}"] = np.full((count, _WIDEST), _NO_BIT, np.int8)
        if node in burst.bits:
            bits[:, : burst.bits[node].shape[1]] = burst.bits[node]
    return rows | {"burst": np.full(count, index, np.int32)}


def _burst_row(burst: Burst) -> Arrays:
    snrs_db, mode = {each.node: each.snr_db for each in burst.arrivals}, burst.mode
    row: dict[str, Any] = {
        "cycle": np.int64(burst.cycle),
        "snr_db": np.float64(burst.snr_db),
        "scheme": np.array(mode.scheme, _NAME),
        "senders": np.array("".join(snrs_db), _NAME),
        "burst_labels": np.array(burst.labels, _NAME),
    }
    for node in NODES:
        modulation, fec = mode.rate_of(node) if node in snrs_db else ("", "")
        generator = getattr(burst.frame.in_mode(mode).slot(node).code, f"generator_{node}")
        row[f"snr_{node}_db"] = np.float64(snrs_db.get(node, math.nan))
        row[f"modulation_{node}"] = np.array(modulation, _NAME)
        row[f"fec_{node}"] = np.array(fec, _NAME)
        row[f"generator_{node}"] = np.array(generator, np.complex128) * (node in snrs_db)
    return {name: np.array([value], value.dtype) for name, value in row.items()}


def _grid_rows(burst: Burst, index: int) -> Arrays:
    if burst.grid is None:
        return {}
    rows: dict[str, NDArray[Any]] = {"grid": _rows_first(burst.grid, 1)}
    if burst.truth:
        silence = np.zeros(burst.truth.noise_var.shape, np.complex64)
        for node in NODES:
            rows[f"grid_true_h_{node}"] = _rows_first(burst.truth.gains.get(node, silence), 1)
    return rows | {"grid_burst": np.full(len(rows["grid"]), index, np.int32)}
