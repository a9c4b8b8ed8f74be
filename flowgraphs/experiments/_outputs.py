"""A sweep's rows as tables and CSV, and checking beforehand that files can be written."""

import csv
import errno
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

from dstc.blocks.base import InputError
from dstc.flowgraphs.experiments._doubts import warn
from dstc.flowgraphs.experiments._labels import value_text
from dstc.flowgraphs.experiments._point import Row

Columns: TypeAlias = Mapping[str, Callable[[Row], str]]

_ESTIMATION_KEYS = ("relay_estimation_error_db", "node_estimation_error_db")
_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def _rate(value: float | None) -> str:
    return "-" if value is None else f"{value:.2e}"


def _percent(row: Row, key: str) -> str:
    return f"{row[key]:.2%} ({100 * row[f'{key}_low']:.2f} to {100 * row[f'{key}_high']:.2f})"


def _duties(row: Row) -> str:
    duties = (row[f"duty_{station}"] for station in ("a", "b", "relay"))
    return " ".join("-" if duty is None else f"{duty:.2f}" for duty in duties)


def _uplinks(row: Row) -> str:
    """A's rate, and B's if that differs."""
    rates = (f"{row[f'{node}modulation']} {row[f'{node}fec']}" for node in ("", "b_"))
    return ", ".join(dict.fromkeys(rates))


DUTY_COLUMNS: Columns = {"duty A B relay": _duties}
_POINT_COLUMNS: Columns = {
    "scheme": lambda row: row["scheme"],
    "SNR dB": lambda row: f"{row['snr_db']:g}",
}
BER_COLUMNS: Columns = {
    **_POINT_COLUMNS,
    "BER": lambda row: _rate(row["ber"]),
    "95% interval": lambda row: f"{_rate(row['ber_low'])} to {_rate(row['ber_high'])}",
    "relay BER": lambda row: _rate(row["relay_ber"]),
    "errors": lambda row: f"{row['errors']:,}",
    "trials": lambda row: f"{row['trials']:,}",
    "": lambda row: "" if row["finished"] else "unfinished",
}
_LINK_COLUMNS: Columns = {
    **_POINT_COLUMNS,
    "Mb/s each way": lambda row: f"{row['goodput_bps'] / 1e6:.3f}",
    "packet loss (95%)": lambda row: _percent(row, "packet_loss"),
    "relay loss (95%)": lambda row: _percent(row, "relay_loss"),
    "raw BER": lambda row: _rate(row["relay_ber"]),
    **DUTY_COLUMNS,
    "cycles": lambda row: f"{row['cycles']:,}",
    "": BER_COLUMNS[""],
}
# Where the link chooses its rates. Both are the commonest.
_AUTO_COLUMNS: Columns = {
    **_POINT_COLUMNS,
    "uplink": _uplinks,
    "downlink": lambda row: f"{row['downlink_modulation']} {row['downlink_fec']}",
    "cut-set bound": lambda row: "-" if (bps := row["cut_set_bps"]) is None else f"{bps / 1e6:.2f}",
    **_LINK_COLUMNS,
}


def link_columns(
    rows: Sequence[Row], varied: Sequence[Sequence[str]], equal_energy: bool
) -> Columns:
    """With a column for each `varied` row key, and for each part that any row used."""
    columns = dict(_POINT_COLUMNS)
    if equal_energy:
        columns["energy dB"] = _energy
    own = [key for keys in varied for key in keys if key not in ("scheme", "snr_db")]
    columns |= part_columns(rows) | {key: partial(value_text, key=key) for key in own}
    if any(set(row["schemes"]) - {row["scheme"]} for row in rows):
        columns["schemes used"] = _shares
    if any(row[key] is not None for row in rows for key in _ESTIMATION_KEYS):
        columns["estimation error dB, relay nodes"] = _estimation_errors
    if any(row["misfit"] for row in rows):
        columns["misfit"] = lambda row: row["misfit"]["cause"] if row["misfit"] else "-"
    if any(row["messages"] for row in rows):
        columns["delay ms: mean median p99"] = _delays
    return {
        **columns,
        **(_AUTO_COLUMNS if any(r["rate"] == "auto" for r in rows) else _LINK_COLUMNS),
    }


def part_columns(rows: Sequence[Row]) -> dict[str, Callable[[Row], str]]:
    return {part: partial(value_text, key=part) for row in rows for part in row["parts"] or ()}


def _energy(row: Row) -> str:
    return "-" if row["energy_snr_db"] is None else f"{row['energy_snr_db']:.1f}"


def _estimation_errors(row: Row) -> str:
    return " ".join("-" if row[key] is None else f"{row[key]:.1f}" for key in _ESTIMATION_KEYS)


def _delays(row: Row) -> str:
    if not row["messages"]:
        return "-"
    figures = " ".join(f"{row[f'delay_{name}_ms']:6.1f}" for name in ("mean", "p50", "p99"))
    waiting = f"{row['waiting_messages']:,} waiting, " * bool(row["waiting_messages"])
    return ("overloaded, " if row["overloaded"] else "") + waiting + figures


def _shares(row: Row) -> str:
    return ", ".join(f"{scheme} {share:.0%}" for scheme, share in row["schemes"].items()) or "-"


def print_table(rows: Sequence[Row], columns: Columns) -> None:
    """Never cut to the terminal's width, which would hide digits."""
    lines = [list(columns), *([show(row) for show in columns.values()] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="surrogateescape") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value: object) -> object:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def check_outputs(files: Iterable[Path | None], plots: Iterable[Path | None]) -> None:
    """Fail now, not after the sweep, if any of these cannot be written. Nothing is changed."""
    pictures = [path for path in plots if path]
    for path in pictures:
        if path.suffix.lower() not in _PLOT_SUFFIXES:
            raise InputError(f"cannot draw {path}: end its name in {', '.join(_PLOT_SUFFIXES)}")
    seen = set()
    for path in (*filter(None, files), *pictures):
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path} is named for two outputs; give each a file of its own")
        seen.add(real)
        if str(path).startswith("--"):
            warn(str(path), "this was taken as a file's name, since the option before it needs one")
        try:
            _try_writing(path)
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {error.strerror}; name a file in a folder you can write to"
            ) from None


def _try_writing(path: Path) -> None:
    if not path.exists():
        # Not under its own name, where a kill would leave an empty file that cannot be resumed.
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    elif path.is_file() or path.is_dir():
        path.open("a").close()
    elif not os.access(path, os.W_OK):  # opening and closing a pipe would end it
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
