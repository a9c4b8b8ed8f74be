"""A scripted stand-in for a SoapySDR device, whose clock is driven by its reads."""

import threading
from collections import deque
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from dstc.blocks.radio.soapy import RX, TX, SoapyRadio, SoapySetup, _device
from dstc.blocks.radio.soapy._setup import HAS_TIME, TIMEOUT


def result(ret, flags=0, ns=0):
    return SimpleNamespace(ret=ret, flags=flags, timeNs=ns)


def span(low, high):
    return SimpleNamespace(minimum=lambda: low, maximum=lambda: high)


class FakeDevice:
    """Each entry of `script` shapes one read: an error code, or a dict of step, count and timed."""

    def __init__(self):
        self.key, self.channels, self.timed, self.duplex = "fake", {TX: 1, RX: 1}, True, True
        self.rate, self.mtu, self.now, self.ahead = None, 1000, 5000, 0
        self.clock_sources, self.clock_source, self.locked = ["internal"], "internal", "true"
        self.values, self.gains, self.agc = {}, {TX: 0.0, RX: 0.0}, True
        self.script, self.status, self.write_codes = deque(), deque(), deque()
        self.idle_code = None  # what reads return once the script has run out
        self.level_db = None  # the received peak at a gain of 0 dB; None gives `signal`
        self.write_limit, self.room = 10**9, 10**12  # samples: for one write, and in all
        self.opened, self.events, self.writes, self.stream_args = [], [], [], {}
        self.changed = threading.Condition()

    @staticmethod
    def signal(start, count):
        """Samples that tell their own time."""
        return (((start + np.arange(count)) % 9973) / 40000).astype(np.complex64)

    def ns(self, sample):
        return round(sample * 10**9 / Fraction(self.getSampleRate(RX, 0)))

    def report(self, code, sample=None):
        self.status.append(
            result(code) if sample is None else result(code, HAS_TIME, self.ns(sample))
        )

    def wait(self, condition):
        """Conditions are looked at again after each of the writer's calls."""
        with self.changed:
            assert self.changed.wait_for(condition, 20)

    def settle(self):
        """Wait until the writer has emptied the status queue and come round again."""
        for _ in range(2):
            self.polled = False
            self.wait(lambda: self.polled)

    def readStream(self, stream, buffers, count, flags, timeout):
        assert count == self.mtu
        step = self.script.popleft() if self.script else self.idle_code or {}
        if isinstance(step, Exception):
            raise step
        if isinstance(step, int):
            return result(step)
        start, count = self.now + step.get("step", 0), step.get("count", count)
        if self.level_db is None:
            buffers[0][:count] = self.signal(start, count)
        else:
            buffers[0][:count] = -1j * min(1, 10 ** ((self.level_db + self.gains[RX]) / 20))
        self.now = start + count
        return result(count, HAS_TIME, self.ns(start)) if step.get("timed", True) else result(count)

    def writeStream(self, stream, buffers, count, flags, ns, timeout):
        assert buffers[0].dtype == np.complex64
        assert buffers[0].flags.c_contiguous
        with self.changed:
            self.events.append("write")
            self.changed.notify_all()
            code = self.write_codes.popleft() if self.write_codes else None
            if isinstance(code, Exception):
                raise code
            if code is not None:
                return result(code)
            if not self.room:
                self.changed.wait(0.005)
                return result(TIMEOUT)
            taken = min(count, self.write_limit, self.room)
            self.room -= taken
            samples, ends = buffers[0][:taken].copy(), taken == count and flags & 2
            self.writes.append(
                SimpleNamespace(samples=samples, flags=flags, ends=bool(ends), ns=ns, at=self.now)
            )
            return result(taken)

    def readStreamStatus(self, stream, timeout):
        assert timeout == 0
        with self.changed:
            self.polled = not self.status
            self.changed.notify_all()
            return self.status.popleft() if self.status else result(TIMEOUT)

    def setupStream(self, direction, sample_format, channels, arguments):
        self.stream_args[direction] = arguments
        self.events.append(("setup", direction))
        return direction

    def activateStream(self, stream):
        self.events.append(("activate", stream))
        return 0

    def deactivateStream(self, stream):
        self.events.append(("deactivate", stream))
        if stream == TX:
            self.room = 10**12

    def closeStream(self, stream):
        self.events.append(("close", stream))

    def close(self):
        self.events.append("released")

    def getHardwareTime(self):
        return self.ns(self.now + self.ahead)

    def getSampleRate(self, direction, channel):
        return self.rate or self.values["SampleRate", direction]

    def getFrequency(self, direction, channel):
        return min(self.values["Frequency", direction], 6e9)

    def setGain(self, direction, channel, gain):
        self.gains[direction] = gain

    def setGainMode(self, direction, channel, automatic):
        self.agc = automatic

    def setClockSource(self, source):
        self.clock_source = source

    def __getattr__(self, name):
        answers = {
            "getDriverKey": lambda: self.key,
            "getHardwareKey": lambda: "board",
            "getHardwareInfo": lambda: {"hw_serial": "10aa"},
            "getNumChannels": lambda direction: self.channels[direction],
            "hasHardwareTime": lambda: self.timed,
            "getFullDuplex": lambda *_: self.duplex,
            "getStreamMTU": lambda _: self.mtu,
            "getGain": lambda direction, _: self.gains[direction],
            "getGainRange": lambda *_: span(0.0, 76.0),
            "getFrequencyRange": lambda *_: [span(70e6, 6e9)],
            "getBandwidthRange": lambda *_: [],
            "writeSetting": lambda *_: None,
            "hasGainMode": lambda *_: True,
            "getGainMode": lambda *_: self.agc,
            "listAntennas": lambda *_: ["TX/RX", "RX2"],
            "listClockSources": lambda: self.clock_sources,
            "getClockSource": lambda: self.clock_source,
            "listSensors": lambda: ["ref_locked"],
            "readSensor": lambda _: self.locked,
        }
        if name in answers:
            return answers[name]
        if name in ("setSampleRate", "setFrequency", "setAntenna", "setBandwidth"):
            return lambda direction, _, value: self.values.update({(name[3:], direction): value})
        if name in ("getAntenna", "getBandwidth"):
            return lambda direction, _: self.values.get((name[3:], direction), "")
        raise AttributeError(name)


@pytest.fixture
def fake(monkeypatch):
    device = FakeDevice()

    def make(arguments):
        device.opened.append(arguments)
        return device

    monkeypatch.setattr(_device, "load_bindings", lambda: SimpleNamespace(Device=make))
    return device


@pytest.fixture
def stop():
    return threading.Event()


@pytest.fixture
def open_radio(fake, stop):
    radios = []

    def open_with(**changes):
        usual = {"device": "driver=fake", "sample_rate": 1e6, "frequency": 915e6}
        setup = SoapySetup(**usual | {"tx_gain_db": 20.0, "rx_gain_db": 30.0} | changes)
        radios.append(SoapyRadio(setup, stop=stop))
        return radios[-1]

    yield open_with
    for radio in radios:
        radio.close()
