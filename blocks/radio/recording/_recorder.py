"""A radio that writes all it receives to a SigMF recording."""

import hashlib
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from sigmf import SigMFFile

from dstc.blocks.base import InputError, RunError, Samples, StationName
from dstc.blocks.radio import Capture, GaplessReader, Radio
from dstc.blocks.radio.recording._metadata import (
    EXTENSION,
    FORMAT_VERSION,
    Annotation,
    CaptureSegment,
    Global,
)

_SAMPLE_BYTES = 8


class RecordingRadio:
    """Wraps `radio`, recording to ``folder/station.sigmf-*`` also between the station's reads.

    `link` holds the link's settings, and `full_load` says that the nodes send in every cycle, or
    in the `measured` ones. `provenance` says what made the run. Two antennas are two channels. The
    metadata is written with the first samples, after gaps and on closing. So a killed process
    leaves a recording that lacks only annotations, checksum, and the marks of gaps in its last
    second.
    """

    def __init__(
        self,
        radio: Radio,
        folder: Path,
        station: StationName,
        link: dict[str, Any],
        *,
        full_load: bool = False,
        measured: range | None = None,
        provenance: dict[str, Any] | None = None,
    ) -> None:
        self.counters = radio.counters
        self.position = 0  # the index in the recording of the last capture's first sample
        self._radio, self._station, self._link = radio, station, link
        self._reader = GaplessReader(self._read_and_store)
        self._meta_path = folder / f"{station}.sigmf-meta"
        self._data_path = self._meta_path.with_suffix(".sigmf-data")
        self._hash, self._samples = hashlib.sha512(), 0
        self._channels, self._full_load, self._measured = 1, full_load, measured
        self._provenance = provenance or {}
        self._next_time: int | None = None
        self._lost = 0  # samples, in all gaps so far
        self._segments: list[dict[str, Any]] = []
        self._marked = (0, 0)  # the segments on disk, and the samples when they were put
        self._annotations: list[dict[str, Any]] = []
        require_room(folder, station)
        self._data = self._data_path.open("xb", buffering=0)

    def read(self, start: int | None, count: int) -> Capture:
        return self._reader.read(start, count)

    def send(self, time: int, burst: Samples) -> None:
        self._radio.send(time, burst)

    def __getstate__(self) -> NoReturn:
        raise TypeError(f"cannot copy or pickle a radio that is writing {self._data_path}")

    def annotate(self, annotation: Annotation) -> None:
        self._annotations.append(annotation.to_sigmf())

    def close(self) -> None:
        self._radio.close()
        if self._data.closed:
            return
        with self._data:
            # A failed write leaves a part.
            self._data.truncate(self._samples * self._channels * _SAMPLE_BYTES)
        if self._samples:
            totals = {"sha512": self._hash.hexdigest(), "samples": self._samples}
            self._write_metadata(self._annotations, **totals)
        else:
            self._data_path.unlink()

    def _read_and_store(self, count: int) -> Capture:
        capture = self._radio.read(None, count)
        data = np.ascontiguousarray(capture.samples.T, "<c8").ravel().view("u1").data
        self._channels = capture.samples.size // count if count else self._channels
        try:
            if capture.time != self._next_time:
                self._start_segment(capture.time)
            segments, since = self._marked
            if len(self._segments) > segments and self._may_mark(segments, since):
                self._write_metadata([])
                self._marked = len(self._segments), self._samples
            unwritten = data
            while unwritten:
                unwritten = unwritten[self._data.write(unwritten) :]
        except OSError as error:
            raise RunError(
                f"cannot write {self._data_path}: {error.strerror}; "
                f"its first {self._samples} samples are kept"
            ) from None
        self._hash.update(data)
        self.position, self._next_time = self._samples, capture.time + count
        self._samples += count
        return capture

    def _start_segment(self, time: int) -> None:
        if self._next_time is not None:  # SigMF's index cannot go back, as a clock can
            self._lost += max(0, time - self._next_time)
        index = self._samples + self._lost
        segment = CaptureSegment(self._samples, self._link["frequency"], 0, index, time)
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._segments.append(segment.to_sigmf() | {"core:datetime": now})

    def _may_mark(self, segments: int, since: int) -> bool:
        """A host that overflows again and again has no time to write after each."""
        return segments < 2 or bool(self._samples - since >= self._link["sample_rate"])

    def _write_metadata(self, annotations: list[dict[str, Any]], **totals: Any) -> None:
        about = Global(
            "cf32_le",
            self._link["sample_rate"],
            self._channels,
            full_load=self._full_load,
            first_cycle=self._measured.start if self._measured else None,
            end_cycle=self._measured.stop if self._measured else None,
            version=FORMAT_VERSION,
            station=self._station,
            link=self._link,
            **self._provenance,
            **totals,
        ).to_sigmf()
        about |= {"core:recorder": "dstc-relay", "core:extensions": [EXTENSION]}
        document = {"global": about, "captures": self._segments, "annotations": annotations}
        draft = self._meta_path.with_suffix(".partial")  # a full disk must not cost the earlier one
        try:
            with draft.open("w") as file:
                SigMFFile(document).dump(file)
            draft.replace(self._meta_path)
        finally:
            draft.unlink(missing_ok=True)


def require_room(folder: Path, station: StationName) -> None:
    """Make `folder`, and refuse it if it already holds a recording of `station`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot record in {folder}: {error.strerror}") from None
    for earlier in folder.glob(f"{station}.sigmf-*"):
        raise InputError(f"{earlier} exists and is never overwritten; record in another folder")


def require_space(folder: Path, samples: int) -> None:
    """Refuse to record `samples`, over all stations and antennas, on a disk that lacks the room."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    needed, free = samples * _SAMPLE_BYTES, shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"the recording needs {needed / 1e6:,.1f} MB and the disk of {folder} has "
            f"{free / 1e6:,.1f} MB of space free; record fewer --cycles, or on another disk"
        )
