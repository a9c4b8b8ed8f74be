"""Checks of one station's real radio. Only its receiver is ever set or started."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import InputError, RunError, StationName
from dstc.blocks.radio import RadioCounters
from dstc.blocks.radio.soapy import (
    DIRECTION_NAMES,
    RX,
    TX,
    ChunkReader,
    SoapyDevice,
    Span,
    Stream,
    Timebase,
)
from dstc.flowgraphs.app.doctor._finding import Finding, one_line
from dstc.flowgraphs.app.shell import soapy_setup
from dstc.flowgraphs.settings import DECIBELS, HERTZ, Settings, Unit

_SETTLING_S = 0.05  # of samples; a stream may stumble as it starts
_LISTENING_S = 0.5


class _Heard(NamedTuple):
    advanced_s: float  # the device's clock
    counters: RadioCounters
    powers: list[float]  # of each channel, where full scale is 1


def check_radio(settings: Settings, station: StationName) -> Iterator[Finding]:
    check = "device"  # to blame for an error
    try:
        with closing(SoapyDevice(soapy_setup(settings, station))) as device:
            yield Finding(check, "ok", f"{device.description()} ({device.setup.device})", station)
            check = "ranges"
            if settings.lacks_frequency:
                _listen_anywhere(device)
            ranges = check_ranges(device, station)
            if ranges.status == "fail":
                yield ranges
                return
            timebase = Timebase(device.configure(transmit=False))
            yield ranges  # only now, since a driver may refuse what it has listed
            check = "reception"
            with device.explaining("receive from"):
                heard = _listen(device, timebase)
    except (InputError, RunError) as error:
        yield Finding(check, "fail", one_line(error), station)
        return
    yield _judge_clock(heard.advanced_s, heard.counters, station, device.tells_time)
    yield _judge_reception(heard, device, station)


def _listen_anywhere(device: SoapyDevice) -> None:
    """With no frequency chosen, listen as near to the default as the radio can."""
    for low, high in device.ranges(RX).frequencies[:1]:
        device.setup = replace(device.setup, frequency=min(max(device.setup.frequency, low), high))


def _listen(device: SoapyDevice, timebase: Timebase) -> _Heard:
    with closing(Stream(device, RX)) as stream:
        device.prepare(RX)
        stream.activate()
        for seconds in (_SETTLING_S, _LISTENING_S):
            counters, energy, count = RadioCounters(), np.zeros(len(stream.channels)), 0
            reader = ChunkReader(device, stream, timebase, counters, threading.Event())
            start_ns = device.hardware_time_ns()
            while count < seconds * timebase.sample_rate:
                samples = reader.next().samples
                energy += [np.vdot(row, row).real for row in samples]
                count += samples.shape[1]
        advanced_s = (device.hardware_time_ns() - start_ns) / 1e9
    return _Heard(advanced_s, counters, list(energy / count))


def _judge_clock(
    advanced_s: float, counters: RadioCounters, station: StationName, asked: bool = True
) -> Finding:
    detail = f"it advanced by {advanced_s:.3f} s during {_LISTENING_S:g} s of samples"
    if not asked:
        detail += ", going by their timestamps, since the driver does not tell the time"
    if counters.clock_jumps:
        problem = "it jumped; stop any other program that uses this radio"
    elif advanced_s < _LISTENING_S / 2:  # loose, since some of the samples were buffered
        problem = f"{detail}; check the radio's firmware, FPGA image and reference clock"
    else:
        return Finding("hardware time", "ok", detail, station)
    return Finding("hardware time", "fail", problem, station)


def _judge_reception(heard: _Heard, device: SoapyDevice, station: StationName) -> Finding:
    if overflows := heard.counters.overflows:
        lost = f"{heard.counters.lost_samples} samples lost in {_LISTENING_S:g} s"
        detail = f"{lost} (overflows: {overflows}); {device.gap_remedy()}"
        return Finding("reception", "fail", detail, station)
    levels = ", ".join(
        f"channel {channel} " + (f"at {10 * np.log10(power):.0f} dBFS" if power else "all zeros")
        for channel, power in zip(device.channels(RX), heard.powers, strict=True)
    )
    return Finding("reception", "ok", f"no overflow in {_LISTENING_S:g} s; {levels}", station)


def check_ranges(device: SoapyDevice, station: StationName) -> Finding:
    if problems := [*_problems(device, RX, station), *_problems(device, TX, station)]:
        return Finding("ranges", "fail", "; ".join(problems), station)
    tx, rx = device.ranges(TX), device.ranges(RX)
    detail = (
        f"{_show(tx.frequencies, HERTZ)}; "
        f"TX gain {_show([tx.gain_db], DECIBELS)}; RX gain {_show([rx.gain_db], DECIBELS)}; "
        f"connect TX port {device.port(TX)} and RX port {device.port(RX)}"
    )
    advice = device.advice()
    return Finding("ranges", "note" if advice else "ok", "; ".join([*advice, detail]), station)


def _problems(device: SoapyDevice, direction: int, station: StationName) -> Iterator[str]:
    """The rate is not among them: only setting it shows whether a radio has it."""
    setup, offered, name = device.setup, device.ranges(direction), DIRECTION_NAMES[direction]
    prefix = f"radio.{station}.{name.lower()}"
    antenna = setup.port(direction) or device.board.port_for(direction, setup.frequency)
    gain = setup.tx_gain_db if direction == TX else setup.rx_gain_db
    for key, value, spans, unit in (
        ("link.frequency", setup.frequency, offered.frequencies, HERTZ),
        (f"{prefix}_gain_db", gain, [offered.gain_db], DECIBELS),
    ):
        # A driver that lists nothing may still take the value.
        if value is not None and spans and not any(low <= value <= high for low, high in spans):
            yield f"{name} has no {unit.show(value)}, so set {key} within {_show(spans, unit)}"
    if antenna and antenna not in offered.antennas:
        choices = ", ".join(offered.antennas) or '""'
        yield f"{name} has no antenna {antenna!r}, so set {prefix}_antenna to one of {choices}"


def _show(spans: Sequence[Span], unit: Unit) -> str:
    shown = [
        unit.show(low) if low == high else f"{unit.show(low)} to {unit.show(high)}"
        for low, high in spans
    ]
    return ", ".join(shown) or f"any {unit.symbol}"
