"""Tones through a Medium."""

import math

import numpy as np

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


def mismatch_db(heard, expected):
    return 10 * np.log10(np.mean(abs(heard - expected) ** 2) / np.mean(abs(expected) ** 2))
