"""Checks of one station's real radio. Only its receiver is ever set or started."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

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
from dstc.flowgraphs.settings import DECIBELS, HERTZ, SAMPLES_PER_SECOND, Settings, Unit

_SETTLING_S = 0.05  # of samples; a stream may stumble as it starts
_LISTENING_S = 0.5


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
                advanced_s, counters = _listen(device, timebase)
    except (InputError, RunError) as error:
        yield Finding(check, "fail", one_line(error), station)
        return
    yield _judge_clock(advanced_s, counters, station)
    yield _judge_reception(counters, station)


def _listen_anywhere(device: SoapyDevice) -> None:
    """With no frequency chosen, listen as near to the default as the radio can."""
    for low, high in device.ranges(RX).frequencies[:1]:
        device.setup = replace(device.setup, frequency=min(max(device.setup.frequency, low), high))


def _listen(device: SoapyDevice, timebase: Timebase) -> tuple[float, RadioCounters]:
    """By how many seconds the device's clock advances while it receives, and what is lost."""
    counters = RadioCounters()
    with closing(Stream(device, RX)) as stream:
        stream.activate()
        for seconds, tally in ((_SETTLING_S, RadioCounters()), (_LISTENING_S, counters)):
            reader = ChunkReader(device, stream, timebase, tally, threading.Event())
            start_ns, wanted = device.hardware_time_ns(), seconds * timebase.sample_rate
            while wanted > 0:
                wanted -= len(reader.next().samples)
        return (device.hardware_time_ns() - start_ns) / 1e9, counters


def _judge_clock(advanced_s: float, counters: RadioCounters, station: StationName) -> Finding:
    detail = f"it advanced by {advanced_s:.3f} s during {_LISTENING_S:g} s of samples"
    if counters.clock_jumps:
        problem = "it jumped; stop any other program that uses this radio"
    elif advanced_s < _LISTENING_S / 2:  # loose, since some of the samples were buffered
        problem = f"{detail}; check the radio's firmware, FPGA image and reference clock"
    else:
        return Finding("hardware time", "ok", detail, station)
    return Finding("hardware time", "fail", problem, station)


def _judge_reception(counters: RadioCounters, station: StationName) -> Finding:
    if not counters.overflows:
        return Finding("reception", "ok", f"no overflow in {_LISTENING_S:g} s", station)
    detail = (
        f"{counters.lost_samples} samples lost in {_LISTENING_S:g} s "
        f"(overflows: {counters.overflows}); lower link.sample_rate, give the radio its own "
        "USB 3 controller, or enlarge the driver's buffers"
    )
    return Finding("reception", "fail", detail, station)


_MOST_SHOWN = 6  # some drivers list hundreds of separate rates


def check_ranges(device: SoapyDevice, station: StationName) -> Finding:
    if problems := [*_problems(device, RX, station), *_problems(device, TX, station)]:
        return Finding("ranges", "fail", "; ".join(problems), station)
    tx, rx = device.ranges(TX), device.ranges(RX)
    detail = (
        f"{_show(tx.frequencies, HERTZ)}; {_show(tx.sample_rates, SAMPLES_PER_SECOND)}; "
        f"TX gain {_show([tx.gain_db], DECIBELS)}; RX gain {_show([rx.gain_db], DECIBELS)}"
    )
    return Finding("ranges", "ok", detail, station)


def _problems(device: SoapyDevice, direction: int, station: StationName) -> Iterator[str]:
    setup, offered, name = device.setup, device.ranges(direction), DIRECTION_NAMES[direction]
    prefix = f"radio.{station}.{name.lower()}"
    gain, antenna = {
        TX: (setup.tx_gain_db, setup.tx_antenna),
        RX: (setup.rx_gain_db, setup.rx_antenna),
    }[direction]
    for key, value, spans, unit in (
        ("link.frequency", setup.frequency, offered.frequencies, HERTZ),
        ("link.sample_rate", setup.sample_rate, offered.sample_rates, SAMPLES_PER_SECOND),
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
    if len(shown) > _MOST_SHOWN:
        shown[_MOST_SHOWN - 1 : -1] = ["..."]
    return ", ".join(shown) or f"any {unit.symbol}"
