"""A verdict in words: the fault, the station that has it, and the setting that would help."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

from dstc.blocks.base import StationName
from dstc.blocks.diagnosis import Verdict
from dstc.blocks.ofdm import FFT_SIZES
from dstc.flowgraphs.settings import LinkSettings

Misfit: TypeAlias = dict[str, Any]

_PREFIX_MARGIN = 1.5  # over the echoes' span: the FFT window opens before the prefix ends
_POOR = 0.5  # of the packets lost
_WORTH_SAYING = 0.05  # of the noise
_NAMES = {"noise": "plain noise", "phase_noise": "phase noise", "unknown": "of unknown cause"}


class _Advice(NamedTuple):
    fault: str
    setting: str
    remedy: str


def misfit_of(
    verdict: Verdict, receiver: StationName, link: LinkSettings, emulated: bool
) -> Misfit | None:
    """The cause, its station, the setting to change, the loss, and all of it as a sentence."""
    sender, figure = verdict.sender or "relay", verdict.figure
    station = sender if verdict.cause == "distortion" else receiver
    match verdict.cause:
        case None:
            return None
        case "echoes":
            advice = _echoes(figure, link)
        case "movement":
            fault = f"a Doppler shift of {figure * link.sample_rate:.0f} Hz outruns the pilots"
            advice = _Advice(fault, *_shorter_symbols(link))
        case "interference":
            advice = _interference(figure, emulated)
        case "distortion":
            advice = _distortion(figure, sender, receiver, emulated)
        case "overload":
            advice = _overload(figure, receiver, emulated)
        case "phase_noise":
            advice = _phase_noise(figure, sender, receiver, link, emulated)
    where = (
        f"in the bursts that {_name(receiver)} lost" if verdict.of_lost else f"at {_name(receiver)}"
    )
    cost = f"at a cost of about {verdict.loss_db:.0f} dB {where}"
    return {
        "cause": verdict.cause,
        "station": station,
        "setting": advice.setting,
        "loss_db": round(verdict.loss_db, 1),
        "advice": f"{advice.fault}, {cost}; {advice.remedy}",
    }


def measurement_of(verdict: Verdict, receiver: StationName) -> dict[str, Any]:
    """The SNR and the shares of the noise, also as a sentence."""
    shares = sorted(verdict.shares.items(), key=lambda each: -each[1])
    parts = (f"{s:.0%} {_NAMES.get(name, name)}" for name, s in shares if s >= _WORTH_SAYING)
    text = f"{_name(receiver)} measured an SNR of {verdict.snr_db:.0f} dB ({', '.join(parts)})"
    if verdict.hit_db >= 1:
        text += f", less {verdict.hit_db:.0f} dB for interference"
    return {
        "snr_db": round(verdict.snr_db, 1),
        "shares": {name: round(share, 2) for name, share in verdict.shares.items()},
        "interference_db": round(verdict.hit_db, 1),
        "text": text,
    }


def is_poor(packet_loss: float | None) -> bool:
    """Whether a run must say what it measured, even with no misfit."""
    return (packet_loss or 0.0) > _POOR


def worst_misfit(misfits: Iterable[Misfit | None]) -> Misfit | None:
    """Of several stations'."""
    return max(filter(None, misfits), key=lambda misfit: misfit["loss_db"], default=None)


def _name(station: StationName) -> str:
    return "the relay" if station == "relay" else f"node {station.upper()}"


def _echoes(span: float, link: LinkSettings) -> _Advice:
    prefix, sample_us = link.numerology.prefix, 1e6 / link.sample_rate
    length = f" {span * sample_us:.1f} us long" if span > prefix else ""
    fault = f"echoes{length} outlast the prefix of {prefix * sample_us:.1f} us"
    wanted = math.ceil(_PREFIX_MARGIN * max(span, prefix))
    sizes = [size for size in FFT_SIZES if size >= max(2 * wanted, link.fft_size)]
    if not sizes:
        remedy = "no prefix is long enough, so lower link.sample_rate"
        return _Advice(fault, "link.sample_rate", remedy)
    with_size = f", with link.fft_size = {sizes[0]} or more" * (sizes[0] > link.fft_size)
    remedy = f"raise link.prefix_samples to {wanted}{with_size}"
    return _Advice(fault, "link.prefix_samples", remedy)


def _shorter_symbols(link: LinkSettings) -> tuple[str, str]:
    if link.fft_size > FFT_SIZES[0]:
        return "link.fft_size", f"lower link.fft_size from {link.fft_size}"
    return "link.sample_rate", "link.fft_size is at its least, so raise link.sample_rate"


def _interference(share: float, emulated: bool) -> _Advice:
    fault = f"interference hits {share:.0%} of the signal"
    if emulated:
        remedy = "lower level_db or share in air.wide_interference or air.narrow_interference"
        return _Advice(fault, "air.wide_interference", remedy)
    return _Advice(fault, "link.frequency", "move link.frequency to a quieter channel")


def _distortion(
    power: float, sender: StationName, receiver: StationName, emulated: bool
) -> _Advice:
    below_db = -10 * math.log10(max(power, 1e-9))
    fault = f"{_name(sender)}'s amplifier adds distortion {below_db:.0f} dB below its signal"
    if emulated:
        key = f"air.{sender}.amplifier_clip_db"
        return _Advice(fault, key, f"raise {key}, or lower air.{sender}.tx_gain_db")
    # A receiver that saturates ahead of its converter, or filters after it, leaves the same marks.
    key, other = f"radio.{sender}.tx_gain_db", f"radio.{receiver}.rx_gain_db"
    return _Advice(fault, key, f"lower {key}, and if that does not help, {other}")


def _overload(share: float, receiver: StationName, emulated: bool) -> _Advice:
    fault = f"an overloaded converter clips {share:.1%} of the samples"
    if emulated:
        key = f"air.{receiver}.adc_clip_db"
        return _Advice(fault, key, f"raise {key}, or lower the strongest path's gain_db")
    key = f"radio.{receiver}.rx_gain_db"
    return _Advice(fault, key, f"lower {key} or the sender's tx_gain_db, or add an attenuator")


def _phase_noise(
    linewidth: float, sender: StationName, receiver: StationName, link: LinkSettings, emulated: bool
) -> _Advice:
    ends, hertz = f"{_name(sender)} and {_name(receiver)}", linewidth * link.sample_rate
    fault = f"the oscillators of {ends} have {hertz:.{int(hertz < 10)}f} Hz of phase noise"
    setting, remedy = _shorter_symbols(link)
    better = "lower their phase_noise_hz" if emulated else "give the radios a cleaner reference"
    return _Advice(fault, setting, f"{remedy}, or {better}")
