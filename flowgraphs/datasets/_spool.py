"""An NPZ file whose arrays grow on the disk, so that memory stays flat."""

import os
import secrets
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import ExitStack
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Arrays: TypeAlias = Mapping[str, NDArray[Any]]

_CHUNK_BYTES = 1 << 20
_SPARE_BYTES = 1 << 18  # for the archive's headers, and for the arrays that are given at the end


class _Column(NamedTuple):
    file: FileIO  # it has no name, so that nothing is left of it after a crash
    row: np.dtype[Any]


class Spool:
    """Takes rows of named arrays. Whatever it has taken, it has the room to `save`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, ExitStack()
        self._columns: dict[str, _Column] = {}
        self.rows: dict[str, int] = {}
        # `save` frees each array once it is copied, so it needs room for the largest alone.
        self._reserve, self._reserved = self._new_file(), 0

    def add(self, arrays: Arrays) -> None:
        """Append to each array. After any exception, none has grown."""
        rows = {name: self.rows.get(name, 0) + len(array) for name, array in arrays.items()}
        for name, array in arrays.items():
            if name not in self._columns:
                row = np.dtype((array.dtype, array.shape[1:]))
                self._columns[name] = _Column(self._new_file(), row)
            file, row = self._columns[name]
            assert (array.dtype, array.shape[1:]) == (row.base, row.shape), name
            _write(file, self.rows.get(name, 0) * row.itemsize, array.tobytes())
            if (needed := rows[name] * row.itemsize + _SPARE_BYTES) > self._reserved:
                # Random, since some file systems keep no room for zeros.
                _write(self._reserve, self._reserved, os.urandom(needed - self._reserved))
                self._reserved = needed
        self.rows = rows

    def save(self, path: Path, others: Arrays, widths: Mapping[str, int]) -> None:
        """Write the arrays and the `others`, with some rows cut to `widths`. This ends it."""
        self._reserve.close()
        hidden = self._folder / f".dstc-dataset-{secrets.token_hex(8)}"
        try:
            with hidden.open("xb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    for name, array in others.items():
                        with archive.open(f"{name}.npy", "w") as member:
                            np.lib.format.write_array(member, array, allow_pickle=False)
                    for name in self.rows:
                        self._copy(name, widths.get(name), archive)
                file.flush()
                os.fsync(file.fileno())
            hidden.replace(path)
        finally:
            hidden.unlink(missing_ok=True)

    def close(self) -> None:
        self._files.close()

    def _new_file(self) -> FileIO:
        return self._files.enter_context(tempfile.TemporaryFile(buffering=0, dir=self._folder))

    def _copy(self, name: str, width: int | None, archive: zipfile.ZipFile) -> None:
        (file, row), rows = self._columns[name], self.rows[name]
        header = {
            "descr": np.lib.format.dtype_to_descr(row.base),
            "fortran_order": False,
            "shape": (rows, *(row.shape if width is None else [width])),
        }
        step = max(1, _CHUNK_BYTES // row.itemsize)
        with file, archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array_header_1_0(member, header)
            file.seek(0)
            for first in range(0, rows, step):
                chunk = np.frombuffer(file.read(min(step, rows - first) * row.itemsize), row)
                member.write((chunk if width is None else chunk[:, :width]).tobytes())


def _write(file: FileIO, position: int, content: bytes) -> None:
    file.seek(position)
    rest = memoryview(content)
    while rest:  # a disk that fills up takes a part, and refuses only the next
        rest = rest[file.write(rest) :]
