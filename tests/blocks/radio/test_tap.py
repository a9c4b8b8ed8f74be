"""The tap, on a radio whose every sample is its own time."""

from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from dstc.blocks.radio import Capture, RadioCounters, TappedRadio
from dstc.blocks.transport import LOCAL_ONLY, SocketLimits, close_socket, connect_socket

WINDOW, GAP = 1000, 9000


class CountingRadio:
    def __init__(self):
        self.counters = RadioCounters()
        self.now = self.samples_read = 0

    def read(self, start, count):
        time = self.now if start is None else start
        assert time >= self.now
        self.now, self.samples_read = time + count, self.samples_read + count
        high, low = np.divmod(np.arange(time, self.now), 4096)
        return Capture(time, (high + 1j * low).astype(np.complex64))

    def close(self):
        pass


def times_in(data):
    samples = np.frombuffer(data, np.complex64)
    return samples.real.astype(int) * 4096 + samples.imag.astype(int)


class Bench:
    def __init__(self, address, cleanup):
        self.radio, self._cleanup = CountingRadio(), cleanup
        self.tap = TappedRadio(self.radio, address, LOCAL_ONLY)
        self.counts = self.tap.tap_counters
        cleanup.callback(self.tap.close)

    def cycle(self):
        """Read one window, check it, and return how many samples that took from the radio."""
        start, before = self.radio.now + GAP, self.radio.samples_read
        capture = self.tap.read(start, WINDOW)
        assert capture.time == start
        assert np.array_equal(times_in(capture.samples), np.arange(start, start + WINDOW))
        return self.radio.samples_read - before

    def subscribe(self):
        reader = connect_socket(zmq.SUB, self.tap.address, SocketLimits(-1, block_ms=30_000))
        self._cleanup.callback(close_socket, reader)
        reader.subscribe(b"")
        sent = self.counts.sent_samples
        while self.counts.sent_samples == sent:
            self.cycle()
        return reader

    def drain(self, reader):
        parts = []
        while sum(map(len, parts)) < self.counts.sent_samples:
            parts.append(times_in(reader.recv()))
        return np.concatenate(parts)


@pytest.fixture(params=["ipc://{}/tap", "tcp://127.0.0.1:*"])
def bench(request, tmp_path):
    with ExitStack() as cleanup:
        yield Bench(request.param.format(tmp_path), cleanup)


def test_a_reader_gets_the_unbroken_stream(bench):
    reader = bench.subscribe()
    for _ in range(20):
        bench.cycle()
    times = bench.drain(reader)
    assert np.array_equal(times, np.arange(times[0], bench.radio.now))
    assert bench.counts.dropped_samples == 0


def test_only_windows_are_read_before_a_reader_comes_and_after_it_leaves(bench):
    assert [bench.cycle() for _ in range(3)] == [WINDOW] * 3
    for _ in range(2):
        reader = bench.subscribe()
        assert bench.cycle() == GAP + WINDOW
        close_socket(reader)
        while bench.cycle() != WINDOW:
            pass


def test_what_a_stalled_reader_misses_is_counted_exactly(bench):
    reader = bench.subscribe()
    for _ in range(2000):
        bench.cycle()
    times = bench.drain(reader)
    assert len(times) < 32 * 2**20 // 8  # both ends' queues and the kernel's, of 160 MB offered
    assert np.all(np.diff(times) > 0)
    assert bench.counts.dropped_samples == bench.radio.now - times[0] - len(times)
    while not reader.poll(1):  # and the stream goes on, now that there is room
        bench.cycle()
    assert times_in(reader.recv())[0] > times[-1]


class TwoAntennas(CountingRadio):
    def read(self, start, count):
        time, samples = super().read(start, count)
        return Capture(time, np.stack([samples, -samples]))


@pytest.mark.parametrize(("all_antennas", "signs"), [(False, [1]), (True, [1, -1])])
def test_of_two_antennas_the_first_or_both_are_published(all_antennas, signs):
    with ExitStack() as cleanup:
        tap = TappedRadio(TwoAntennas(), "tcp://127.0.0.1:*", LOCAL_ONLY, all_antennas=all_antennas)
        cleanup.callback(tap.close)
        reader = connect_socket(zmq.SUB, tap.address, SocketLimits(-1, block_ms=30_000))
        cleanup.callback(close_socket, reader)
        reader.subscribe(b"")
        while not tap.tap_counters.sent_samples:
            heard = tap.read(None, WINDOW).samples
        assert heard.shape == (2, WINDOW)
        published = np.frombuffer(reader.recv(), np.complex64)
        assert np.array_equal(published, np.outer(heard[0], signs).ravel())
