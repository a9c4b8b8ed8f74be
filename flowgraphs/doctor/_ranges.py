"""A profile's values against what its radio offers."""

from collections.abc import Iterator, Sequence

from dstc.blocks._types import StationName
from dstc.blocks.radio.soapy._constants import DIRECTION_NAMES, RX, TX
from dstc.blocks.radio.soapy._device import SoapyDevice, Span
from dstc.flowgraphs.config._quantities import DECIBELS, HERTZ, SAMPLES_PER_SECOND, Unit
from dstc.flowgraphs.doctor._finding import Finding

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
