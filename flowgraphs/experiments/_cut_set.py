"""Bounds on the half-duplex two-way relay channel, on the emulated air."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from dstc.blocks.base import NODES, STATIONS, StationName, other_node
from dstc.blocks.channel import AirModel, Medium
from dstc.blocks.ofdm import SHORT, Numerology

Hop: TypeAlias = tuple[StationName, StationName]  # sender and listener
Gains: TypeAlias = Mapping[Hop, NDArray[np.complex128]]  # h by antenna, on many carriers and fades

_HOPS: list[Hop] = [hop for node in NODES for hop in ((node, "relay"), ("relay", node))]
_AIRS, _SOUNDINGS = 200, 5  # 1000 fades give a Rayleigh hop's capacity to 0.06 bits
_RINGING = 64  # samples, either side of an impulse
_ECHO_US = 70  # beyond the longest delay profile


def sound(model: AirModel, seconds: float, airs: int = _AIRS) -> Gains:
    """The gains that runs of `seconds` meet, measured by impulses through faultless radios.

    Measuring keeps the bound true to whatever the air does: any fading, antennas or trace.
    It leaves out interference, which can only lower a capacity, and any path between the nodes.
    """
    weights = {station: _noise_weights(model, station) for station in STATIONS}
    powers = {name: 10 ** (model.front_ends[name].tx_gain_db / 10) for name in STATIONS}
    model = replace(model, snr_db=math.inf, front_ends={}, interferers=(), direct_gain_db=None)
    reach_us = max(path.delay_us for path in model.paths.values()) + _ECHO_US
    impulse = np.zeros(2 * _RINGING, np.complex64)
    impulse[_RINGING] = 1
    size = SHORT.fft_size  # its carriers sample the band of any waveform
    count = size * math.ceil((len(impulse) + reach_us * model.sample_rate / 1e6) / size)
    step = max(2 * count, seconds * model.sample_rate / (_SOUNDINGS * len(_HOPS)))
    bins = SHORT.carrier_indices.astype(int) * (count // size)
    gains: dict[Hop, list[NDArray[np.complex128]]] = {hop: [] for hop in _HOPS}
    starts = np.random.default_rng(0).uniform(0, 1e6, airs)  # within a trace, which wraps
    for seed in range(airs):
        air = Medium(replace(model, measured_start_s=starts[seed]), seed)
        for turn, (sender, listener) in enumerate(_HOPS * _SOUNDINGS):
            air.transmit(sender, air.to_local(sender, turn * step), impulse)
            heard = air.receive(listener, air.to_local(listener, turn * step), count)
            spectra = np.fft.fft(np.atleast_2d(heard))[:, bins]
            scales = np.sqrt(powers[sender] * np.array(weights[listener]))
            gains[sender, listener].append(scales[:, None] * spectra)
    return {hop: np.hstack(found) for hop, found in gains.items()}


def _noise_weights(model: AirModel, station: StationName) -> list[float]:
    """For each antenna, the nominal noise over its own."""
    extra_db = [antenna.noise_db for antenna in model.relay_antennas] if station == "relay" else [0]
    return [10 ** (-(model.front_ends[station].noise_figure_db + db) / 10) for db in extra_db]


def cut_set_bps(
    gains: Gains, snr_db: float, sample_rate: float, numerology: Numerology = SHORT
) -> float:
    """The most that any scheme on the data carriers can carry, as the mean of both directions.

    A hop has the ergodic capacity C = E log2(1 + snr |h|^2) at its fixed power. If the relay
    listens for a share t of the time, A's data to B is held to min(t C(A, R), (1 - t) C(R, B)).
    """
    return _best_split(gains, 10 ** (snr_db / 10), math.inf) * _uses(sample_rate, numerology)


def decode_both_bps(
    gains: Gains, snr_db: float, sample_rate: float, numerology: Numerology = SHORT
) -> float:
    """The same for a relay that decodes both packets.

    Their sum is then also held to t E log2 det(I + snr H* H), where H has both uplinks.
    """
    snr, (a, b) = 10 ** (snr_db / 10), (gains[node, "relay"] for node in NODES)
    alone = _power(a) + _power(b)
    unshared = np.maximum(0, _power(a) * _power(b) - abs(np.sum(a.conj() * b, axis=0)) ** 2)
    together = _capacity(snr * alone + snr**2 * unshared * (len(a) > 1))
    return _best_split(gains, snr, together) * _uses(sample_rate, numerology)


def _best_split(gains: Gains, snr: float, together: float) -> float:
    """Bits each way in a use of the channel, if both uplinks carry at most `together` at once."""
    bits = {hop: _capacity(snr * _power(gain)) for hop, gain in gains.items()}
    routes = [(bits[node, "relay"], bits["relay", other_node(node)]) for node in NODES]

    def carried(t: float) -> float:  # concave, so it has one peak
        return min(t * together, sum(min(t * up, (1 - t) * down) for up, down in routes))

    best = minimize_scalar(lambda t: -carried(t), bounds=(0, 1), options={"xatol": 1e-9})
    return float(carried(best.x)) / len(NODES)


def _power(gain: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Over all antennas."""
    power: NDArray[np.float64] = np.sum(abs(gain) ** 2, axis=0)
    return power


def _capacity(snrs: NDArray[np.float64]) -> float:
    return float(np.mean(np.log2(1 + snrs)))


def _uses(sample_rate: float, numerology: Numerology) -> float:
    """Of the data carriers, in a second."""
    return numerology.data_carriers / numerology.symbol * sample_rate
