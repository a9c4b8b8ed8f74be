"""In words: what a replay corrected, and why one that decoded nothing did so."""

import statistics
from contextlib import suppress
from itertools import pairwise
from typing import Any

from dstc.blocks.base import InputError, RunError, StationName
from dstc.blocks.radio.recording import Recording, SampleType, in_millions
from dstc.flowgraphs.replay._other_waveform import OtherWaveform
from dstc.flowgraphs.replay._survey import Lock, Survey
from dstc.flowgraphs.settings import LinkSettings

_NOTABLE_OFFSET = 4e-4  # cycles per sample: the receivers take less as it is
_SAME_RATE = 0.003  # cyclic prefixes show a rate no more exactly
_OTHER_TYPES = ("cf32_le", "ci16_le", "cu8", "ci8", "cf32_be", "ci16_be", "cf64_le")
_GUESSING_SAMPLES = 300_000  # in which bursts of another type are looked for
# Es/N0 in dB from which each modulation decodes with some code rate.
_LEAST_SNR_DB = {"bpsk": 2, "qpsk": 5, "8psk": 9, "16qam": 11, "64qam": 16, "256qam": 21}


def taken_from_name(recording: Recording) -> list[str]:
    """The rate and the frequency that only the file's name has given."""
    _, rates, frequencies = recording.metadata.named
    taken = [in_millions(rates, "S/s")] if rates == (recording.sample_rate,) else []
    taken += [in_millions(frequencies, "Hz")] if len(frequencies) == 1 else []
    notes = [f"took {' and '.join(taken)} from the file's name"] if taken else []
    if len(frequencies) > 1:
        readings = in_millions(frequencies, "Hz")
        notes.append(f"took no frequency from the file's name, which may mean {readings}")
    return notes


def corrections(recording: Recording, lock: Lock, jumps: int, bursts: int) -> list[str]:
    """What was done to the samples, or found amiss in them."""
    rate, link_rate, tuning = recording.sample_rate, lock.link.sample_rate, lock.tuning
    ppm = (tuning.ratio * link_rate / rate - 1) * 1e6
    pairs = list(pairwise(recording.segments))
    gaps = sum((b.time or 0) - (a.time or 0) != b.start - a.start for a, b in pairs)
    retunings = sum(recording.retuning(n) != recording.retuning(n + 1) for n in range(len(pairs)))
    antennas = lock.link.relay_antennas if lock.station == "relay" else 1
    notes = {
        "I and Q were swapped (the spectrum was mirrored)": tuning.mirrored,
        f"resampled from {rate / 1e6:g} to {link_rate / 1e6:g} MS/s": rate != link_rate,
        f"moved the link from {tuning.offset * rate / 1e3:+.1f} kHz to the centre": (
            abs(tuning.offset * tuning.ratio) > _NOTABLE_OFFSET
        ),
        f"took out a sample clock error of {ppm:+.1f} ppm": abs(ppm) > 0.1,
        f"followed {_count(retunings, 'retuning')}": retunings,
        f"kept time across {_count(gaps, 'declared gap')}": gaps,
        f"found the bursts again after {_count(jumps, 'undeclared gap')}": jumps,
        "few bursts are a cycle apart: check --rate, link.max_delay_us and link.cycle_symbols": (
            jumps > 2 + bursts / 2
        ),
        "put zeros in place of values that were NaN, infinite or absurd": recording.has_bad_values,
        "used only the first of 2 channels": recording.channels > antennas,
        "used one antenna, since there is one channel": recording.channels < antennas,
        "left out the annotations, which are over the limit": not recording.metadata.whole,
    }
    return [note for note, holds in notes.items() if holds]


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def why_no_burst(
    recording: Recording, link: LinkSettings, station: StationName | None, survey: Survey
) -> str:
    """The likeliest cause, from what `survey` saw."""
    if not recording.length:
        return "there are no samples; record again"
    if not survey.peak and not recording.has_bad_values:
        return "every sample is zero; check the recorder's source"
    if "relay" in survey.trained and station == "relay":
        return "it holds downlinks but no uplink; give --station a or b"
    if survey.trained - {"relay"} and station in ("a", "b"):
        return "it holds uplinks but no downlink; give --station relay"
    if differences := _differences(link, survey.other):
        return f"it holds the link's training symbols {differences}"
    if survey.trained or survey.other.link:
        return (
            "it holds the link's training symbols, but no header can be read; check the [link] "
            "settings and --rate"
        )
    if other := _other_type(recording, link):
        remedy = "correct core:datatype" if recording.is_sigmf else f"give --type {other}"
        return f"the samples look like {other}; {remedy}"
    if recording.has_bad_values:
        return "some values are NaN or absurd, so --type or its byte order is likely wrong"
    if recording.length < link.cycle.length * recording.sample_rate / link.sample_rate:
        return "it is shorter than one cycle; record for longer"
    if spacing := survey.other.spacing:
        return (
            f"it holds a signal like OFDM with carriers {spacing / 1e3:.3g} kHz apart, but not the "
            "link's training symbols, so it is likely another system's; check the recorder's "
            "frequency"
        )
    return (
        f"it holds noise or other signals, peaking at {survey.peak:.2g} of full scale; check the "
        "recorder's frequency and gain, --type (and its byte order) and --rate, and that "
        "link.fft_size and link.prefix_samples are the link's"
    )


def _differences(link: LinkSettings, other: OtherWaveform) -> str | None:
    """How the waveform whose trainings were found differs from `link`'s, and what to set."""
    if other.link is None:
        return None
    (rate, sizes), found, remedies = other.link, [], []
    if abs(rate / link.sample_rate - 1) > _SAME_RATE:
        found.append(f"at about {rate / 1e6:.3g} MS/s, not {link.sample_rate / 1e6:g}")
        remedies.append("check --rate and link.sample_rate")
    if sizes != link.numerology:
        found.append("on another waveform")
        remedies.append(
            f"set link.fft_size={sizes.fft_size} and link.prefix_samples={sizes.prefix}"
        )
    return f"{', '.join(found)}; {', and '.join(remedies)}" if found else None


def _other_type(recording: Recording, link: LinkSettings) -> str | None:
    """A sample type as which the start of the recording holds trainings."""
    for name in () if recording.is_stream else _OTHER_TYPES:
        if (other := SampleType.named(name, name)) != recording.sample_type:
            survey = Survey(recording.as_type(other), link)
            survey.other.windows_left = 0  # one wrong setting at a time
            with suppress(InputError, RunError):
                survey.find("a", until=_GUESSING_SAMPLES)
            if survey.trained:
                return name
    return None


def why_none_decoded(snrs_db: list[float], mode: dict[str, Any], hop: str, carried: bool) -> str:
    """The likeliest cause, from the bursts' SNRs and the last one's mode."""
    if not carried:
        return "none held a packet for this station; record while the nodes send"
    snr_db = statistics.median(snrs_db)
    if mode["scheme"] == "amplify":
        return (
            f"they are forwarded uplinks at {snr_db:.0f} dB, from which a node must subtract its "
            "own packet; replay that node's own recording, or one of --test-traffic, and check the "
            "gains of both hops"
        )
    modulation = mode["downlink_modulation" if hop == "downlink" else "modulation"]
    settings = "link.scheme, link.modulation and link.fec"
    if snr_db < _LEAST_SNR_DB[modulation] or mode["fec"] == "none":
        return (
            f"at {snr_db:.0f} dB they are too weak or distorted for {modulation}; check the gains"
        )
    return f"they are at {snr_db:.0f} dB, so check {settings}"
