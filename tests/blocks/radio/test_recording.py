import json
from contextlib import closing

import numpy as np
import pytest

from dstc.blocks.radio import Capture, EndOfStream, RadioCounters
from dstc.blocks.radio.recording import PlaybackRadio, Recording, RecordingRadio

LINK = {"sample_rate": 1e6, "frequency": 1e9}
READS = [(None, 10), (1100, 50), (1300, 50), (None, 20), (90_000, 5), (90_100, 5), (None, 7)]


class Jumping:
    """Its samples are their own times. It loses some at the fifth read; later its clock resets."""

    def __init__(self):
        self.counters, self._time, self._reads = RadioCounters(), 1000, 0

    def read(self, start, count):
        self._reads += 1
        time = self._time = {5: 2000, 10: 40}.get(self._reads, self._time)
        self._time += count
        return Capture(time, np.arange(time, time + count).astype(np.complex64))

    def close(self):
        pass


def captures(radio):
    return [(time, list(samples)) for time, samples in (radio.read(*read) for read in READS)]


def test_playback_repeats_the_live_captures_across_gaps_and_resets(tmp_path):
    with closing(RecordingRadio(Jumping(), tmp_path, "a", LINK)) as recorder:
        live = captures(recorder)
    assert [time for time, _ in live] == [1000, 1100, 2000, 2050, 90_000, 135, 140]
    written = json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]
    lost = [capture["core:global_index"] - capture["core:sample_start"] for capture in written]
    assert lost == [0, 700, 700]
    with closing(PlaybackRadio(str(tmp_path))) as radio:
        assert captures(radio) == live
        with pytest.raises(EndOfStream):
            radio.read(None, 1)


def test_a_recording_whose_process_was_killed_opens(tmp_path):
    recorder = RecordingRadio(Jumping(), tmp_path, "a", LINK)
    recorder.read(None, 10)
    with closing(Recording(tmp_path / "a", None, None)) as recording:
        assert list(recording.read(0, recording.length)) == list(range(1000, 1010))
    recorder.close()


def test_a_killed_recorder_has_marked_all_but_the_gaps_of_its_last_second(tmp_path):
    def marked():
        return len(json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"])

    with closing(RecordingRadio(Jumping(), tmp_path, "a", LINK)) as recorder:
        captures(recorder)
        assert marked() == 2
        recorder.read(None, 1_000_000)
        recorder.read(None, 1)
        assert marked() == 3


def test_header_and_trailing_bytes_of_a_foreign_data_file_are_skipped(tmp_path):
    (tmp_path / "x.dat").write_bytes(b"HEAD" + bytes([64, 192]) + b"hd" + bytes([0, 32]) + b"end")
    (tmp_path / "x.sigmf-meta").write_text(
        """{"global": {"core:datatype": "ci8", "core:sample_rate": 1e6, "core:dataset": "x.dat",
                       "core:trailing_bytes": 3},
            "captures": [{"core:sample_start": 0, "core:header_bytes": 4},
                         {"core:sample_start": 1, "core:header_bytes": 2}]}"""
    )
    with closing(Recording(tmp_path / "x.sigmf-meta", None, None)) as recording:
        assert list(PlaybackRadio(recording).read(None, 3).samples) == [0.5 - 0.5j, 0.25j, 0]
