"""Tones through a Medium."""

import math

import numpy as np

from dstc.blocks.base import STATIONS
from dstc.blocks.channel import Medium
from dstc.flowgraphs.settings import load_settings


def medium_of(*overrides, seed=1):
    """The ideal air without noise, changed by keys of a profile."""
    return Medium(load_settings("ideal", ["air.snr_db=150", *overrides]).air_model(), seed)


def gain_across(medium, sender, listener, when=1000, carrier=0):
    """The complex gain that a short tone meets, for each antenna if there are two."""
    heard, clock = across(medium, sender, listener, tone(carrier / 64, 201), when, 100)
    return heard[..., 0] * np.exp(-2j * np.pi * carrier / 64 * clock[0])


def tone(frequency, count=14_000):
    return np.exp(2j * np.pi * frequency * np.arange(count)).astype(np.complex64)


def at(medium, station, global_time):
    return math.ceil(medium.to_local(station, global_time))


def across(medium, sender, listener, burst, when=1000, skip=200):
    """The middle of a burst as it is heard, and the sender's clock at those samples, from 0."""
    sent, start = at(medium, sender, when), at(medium, listener, when + skip)
    medium.transmit(sender, sent, burst)
    heard = medium.receive(listener, start, burst.size - 2 * skip)
    times = medium.to_global(listener, start + np.arange(heard.shape[-1]))
    return heard, medium.to_local(sender, times) - sent


def exchange(model, seed, chunk, order=STATIONS, span=18_000, channel=None):
    """All that each station hears, with each burst handed over as late as is allowed."""
    medium, heard = Medium(model, seed, channel), {}
    slots = [(1000, "relay"), (5000, "a"), (5003, "b"), (9001, "relay"), (13_000, "b")]
    for begin in range(0, span, chunk):
        for station in order:
            start, count = at(medium, station, 0) + begin, min(chunk, span - begin)
            for when, sender in list(slots):
                time = at(medium, sender, when)
                if medium.to_global(sender, time) < medium.to_global(station, start + count):
                    medium.transmit(sender, time, 0.2 * tone(0.1, 3000))
                    slots.remove((when, sender))
            heard.setdefault(station, []).append(medium.receive(station, start, count))
        medium.forget_before(begin)
    return np.vstack([np.hstack(heard[station]) for station in STATIONS])


def mismatch_db(heard, expected):
    return 10 * np.log10(np.mean(abs(heard - expected) ** 2) / np.mean(abs(expected) ** 2))
