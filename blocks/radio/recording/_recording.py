"""An open recording, checked against its metadata, and the radio that plays it."""

import hashlib
import lzma
import re
import tarfile
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from dstc.blocks.base import InputError, Samples
from dstc.blocks.radio import Capture, EndOfStream, GaplessReader, RadioCounters
from dstc.blocks.radio.recording._containers import Contents, open_contents
from dstc.blocks.radio.recording._metadata import CaptureSegment, Global, Metadata

_DATATYPE = re.compile(r"c(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb]e))?")
_DAMAGED_ARCHIVE = (EOFError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)


class Recording:
    """The samples at `path`, read in bounded memory.

    `datatype` and `sample_rate` describe a raw file; with metadata they must agree with it.
    Unless `verify` is false, the data must be whole and match its checksum. A file that is
    missing, damaged or at odds with its metadata raises InputError.

    >>> import tempfile
    >>> with tempfile.NamedTemporaryFile() as file:
    ...     np.array([64, 0, 0, -32], np.int8).tofile(file.name)
    ...     recording = Recording(file.name, "ci8", 1e6)
    >>> recording.read(0, recording.length).tolist()
    [(0.5+0j), -0.25j]
    >>> recording.close()
    """

    def __init__(
        self,
        path: Path | str,
        datatype: str | None = None,
        sample_rate: float | None = None,
        *,
        verify: bool = True,
    ) -> None:
        self.path = path = Path(path)
        with ExitStack() as stack, self._explained():
            self._contents = open_contents(path, stack)
            self.metadata = self._contents.metadata or _raw_metadata(path, datatype)
            about = self.metadata.about
            self.sample_rate = _agreed_rate(path, about, sample_rate)
            self._part = _part_type(about.datatype, path)
            if datatype and _part_type(datatype, "--type") != self._part:
                raise InputError(f"{path} holds {about.datatype}, but --type says {datatype}")
            if about.channels != 1:
                raise InputError(f"{path} has {about.channels} channels; keep only the receiver's")
            self.segments = _segments(self.metadata)
            self.length, spare_bytes = divmod(self._sample_bytes(), 2 * self._part.itemsize)
            if verify:
                _verify(path, self._contents, self.metadata, self.length, spare_bytes)
            self.close = stack.pop_all().close

    def read(self, start: int, count: int) -> Samples:
        """(count,) complex64 from index `start`, within one segment. Integers are scaled to 1."""
        size = 2 * self._part.itemsize
        headers = sum(part.header_bytes for part in self.segments if part.start <= start)
        with self._explained():
            self._contents.data.seek(headers + start * size)
            parts = np.frombuffer(self._contents.data.read(count * size), self._part)
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32)
        if self._part.kind != "f":
            values /= 2 ** (8 * self._part.itemsize - 1)
            values -= self._part.kind == "u"
        return values.view(np.complex64)

    def _sample_bytes(self) -> int:
        headers = sum(segment.header_bytes for segment in self.segments)
        return max(0, self._contents.size - headers - self.metadata.about.trailing_bytes)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGED_ARCHIVE as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.path} is a truncated or damaged archive: {cause}") from None
        except OSError as error:
            name = error.filename or self.path
            raise InputError(f"cannot read {name}: {error.strerror or error}") from None


class PlaybackRadio:
    """A `Radio` that hears `recording`, or the file at that path. What it sends goes nowhere.

    Captures are (count,) complex64. A window that runs past the end is filled with zeros, so that
    a last burst is not lost, and the next raises EndOfStream. A bad file raises InputError.

    >>> import tempfile
    >>> with tempfile.NamedTemporaryFile() as file:
    ...     np.arange(3, dtype=np.complex64).tofile(file.name)
    ...     recording = Recording(file.name, "cf32", 1e6)
    >>> PlaybackRadio(recording).read(None, 4).samples.real.tolist()
    [0.0, 1.0, 2.0, 0.0]
    >>> recording.close()
    """

    def __init__(self, recording: Recording | Path | str) -> None:
        self._opened_here = not isinstance(recording, Recording)
        if not isinstance(recording, Recording):
            recording = Recording(recording)
        self.counters = RadioCounters()
        self.position = 0  # the index in the recording of the last capture's first sample
        self._recording = recording
        self._starts = [segment.start for segment in recording.segments]
        self._next_index = 0
        self._reader = GaplessReader(self._read_next)

    def read(self, start: int | None, count: int) -> Capture:
        return self._reader.read(start, count)

    def send(self, time: int, burst: Samples) -> None:
        self.counters.sent_bursts += 1

    def close(self) -> None:
        """A `Recording` that was passed in stays open for its owner."""
        if self._opened_here:
            self._recording.close()

    def _read_next(self, count: int) -> Capture:
        first = self._next_index
        if first >= self._recording.length:
            raise EndOfStream("the recording is over")
        self.position, self._next_index = first, first + count
        end = min(first + count, self._recording.length)
        number = bisect_right(self._starts, first) - 1
        cuts = [first, *self._starts[number + 1 : bisect_right(self._starts, end - 1)], end]
        samples = np.zeros(count, np.complex64)
        for start, stop in pairwise(cuts):
            samples[start - first : stop - first] = self._recording.read(start, stop - start)
        segment = self._recording.segments[number]
        return Capture((segment.time or 0) + first - segment.start, samples)


def _raw_metadata(path: Path, datatype: str | None) -> Metadata:
    if datatype is None:
        raise InputError(f"{path} has no .sigmf-meta file; for a raw file give --type and --rate")
    return Metadata(Global(datatype))


def _agreed_rate(path: Path, about: Global, given: float | None) -> float:
    rate = about.sample_rate or given
    if rate is None:
        raise InputError(f"{path} does not state its sample rate; give --rate")
    if given is not None and not np.isclose(given, rate, rtol=1e-6):
        raise InputError(f"{path} has a sample rate of {rate:g} S/s, but --rate says {given:g}")
    return rate


def _part_type(datatype: str, source: object) -> np.dtype[np.generic]:
    """The type of I, and of Q."""
    match = _DATATYPE.fullmatch(datatype.strip().lower())
    if match is None:
        raise InputError(
            f"{source}: {datatype!r} is not a complex sample type; "
            "use one such as cf32_le, ci16_be, ci8 or cu8"
        )
    order = ">" if match[2] == "be" else "<"
    return np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}")


def _segments(metadata: Metadata) -> list[CaptureSegment]:
    """The captures in order, from index 0 of the data, each with its time."""
    whole = CaptureSegment(time=0)
    captures = sorted(metadata.captures, key=lambda capture: capture.start) or [whole]
    offset = min(metadata.about.offset, captures[0].start)
    segments: list[CaptureSegment] = []
    skipped = 0
    for capture in captures:
        start = capture.start - offset
        stated = capture.global_index if capture.time is None else capture.time
        skipped = skipped if stated is None else stated - start
        segments.append(replace(capture, start=start, time=start + skipped))
    return [whole, *segments] if segments[0].start else segments


def _verify(path: Path, contents: Contents, metadata: Metadata, length: int, spare: int) -> None:
    about, remedy = metadata.about, "--no-verify replays it as it is"
    ends = [note.start + note.length for note in metadata.annotations]
    ends += [capture.start for capture in metadata.captures]
    expected = about.samples or max(ends, default=0) - about.offset
    if length < expected:
        raise InputError(
            f"{path} is truncated, or is not {about.datatype}: it holds {length} samples "
            f"and its metadata describes {expected}; {remedy}"
        )
    if spare:
        raise InputError(
            f"{path} is truncated, or is not {about.datatype}: it ends within a sample; {remedy}"
        )
    if about.samples and length > about.samples:
        raise InputError(
            f"{path} does not match its metadata: as {about.datatype} it holds {length} samples, "
            f"not {about.samples}; {remedy}"
        )
    if about.sha512:
        digest = hashlib.sha512()
        while chunk := contents.data.read(1 << 20):
            digest.update(chunk)
        if digest.hexdigest() != about.sha512.lower():
            raise InputError(
                f"{path} does not match the SHA-512 checksum in its metadata: the data is "
                f"truncated, changed or another recording's; {remedy}"
            )
