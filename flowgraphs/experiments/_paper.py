"""The three BER figures of Muralidharan and Rajan, arXiv:1203.3128, and the gains they show."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dstc.blocks.base import InputError
from dstc.blocks.channel import Fading
from dstc.flowgraphs.experiments._ber import BerExperiment, ber_experiments
from dstc.flowgraphs.experiments._outputs import Columns, check_outputs, write_csv
from dstc.flowgraphs.experiments._plots import plot_ber
from dstc.flowgraphs.experiments._point import Row

_SCHEMES = ("xor", "adaptive", "dstc1", "dstc2")
_SNRS_DB = [float(snr) for snr in range(0, 41, 5)]
_GAIN_AT_DB = 30.0
_CSV = "ber.csv"


class _Figure(NamedTuple):
    file: str
    fading: str
    dstc_gain_db: float  # over plain XOR at high SNR, as the paper states it
    adaptive_gain_db: float


_FIGURES = (
    _Figure("ber-rayleigh.png", "rayleigh", 2.0, 0.5),
    _Figure("ber-rician-0.png", "rician:0", 2.0, 1.2),
    _Figure("ber-rician-5.png", "rician:5", 5.5, 4.0),
)

GAIN_COLUMNS: Columns = {
    "fading": lambda row: row["fading"],
    "scheme": lambda row: row["scheme"],
    f"gain over xor at {_GAIN_AT_DB:g} dB": lambda row: (
        "-" if row["gain_db"] is None else f"{row['gain_db']:.1f} dB"
    ),
    "in the paper": lambda row: f"{row['paper_gain_db']:.1f} dB",
}


def paper_experiments(los_phase: str) -> list[BerExperiment]:
    return [
        experiment
        for figure in _FIGURES
        for experiment in ber_experiments(
            _SCHEMES, "qpsk", Fading.parse(figure.fading), los_phase, _SNRS_DB
        )
    ]


def prepare_folder(folder: Path, state: Path | None) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; choose another --out") from None
    check_outputs([folder / _CSV, state], [folder / figure.file for figure in _FIGURES])


def write_figures(folder: Path, rows: Sequence[Row]) -> None:
    write_csv(folder / _CSV, rows)
    for figure in _FIGURES:
        if own := [row for row in rows if row["fading"] == figure.fading]:
            plot_ber(folder / figure.file, own)


def gains(rows: Sequence[Row]) -> list[Row]:
    """For each figure and scheme, our gain over plain XOR and the paper's."""
    return [
        {
            "fading": figure.fading,
            "scheme": scheme,
            "gain_db": _gain_db(_curve(rows, figure, scheme), _curve(rows, figure, "xor")),
            "paper_gain_db": figure.adaptive_gain_db
            if scheme == "adaptive"
            else figure.dstc_gain_db,
            **{key: row.get(key) for row in rows[:1] for key in ("release", "seed")},
        }
        for figure in _FIGURES
        for scheme in _SCHEMES[1:]
    ]


def _curve(rows: Sequence[Row], figure: _Figure, scheme: str) -> dict[float, float]:
    """log(BER) by SNR, at the finished points."""
    own = (row for row in rows if (row["fading"], row["scheme"]) == (figure.fading, scheme))
    return {row["snr_db"]: math.log(row["ber"]) for row in own if row["ber"] and row["finished"]}


def _gain_db(curve: dict[float, float], baseline: dict[float, float]) -> float | None:
    """How much more SNR the baseline needs for the curve's BER, if it was seen to get there."""
    if (target := curve.get(_GAIN_AT_DB)) is None:
        return None
    for (left, above), (right, below) in pairwise(sorted(baseline.items())):
        if above >= target > below:
            return left + (right - left) * (above - target) / (above - below) - _GAIN_AT_DB
    return None
