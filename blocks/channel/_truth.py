"""What the air really did, for benchmarks and tests. No receiver may import this."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dstc.blocks.base import PartError, StationName
from dstc.blocks.channel._medium import Medium


def true_response(
    medium: Medium,
    sender: StationName,
    listener: StationName,
    burst_time: int,
    global_times: ArrayLike,
    frequencies: ArrayLike,
) -> NDArray[np.complex128]:
    """(antennas, times, frequencies): the path that the burst sent at `burst_time` meets.

    `burst_time` is on the sender's clock, and `frequencies` are in turns per sample. The response
    holds the fading and the gains, with the first ray at delay 0. It leaves out the path's delay,
    the carrier offset and the radios' faults. Played rows change only between bursts, so ask for
    those at a burst's start.

    Once a user's channel has changed a burst on this path, the response is unknown, and asking
    for it raises `RunError`.
    """
    for channel, fed in medium._channels[sender].items():
        if channel.has_changed_a_burst and any(p in fed for _, p in medium._incoming[listener]):
            raise PartError(
                f"the channel {channel.name} changes the bursts from {sender} to {listener}, so "
                "their true response is unknown; estimate it, or leave that channel out"
            )
    times, turns = np.atleast_1d(global_times), np.atleast_1d(frequencies)
    response = np.zeros((medium.antennas(listener), len(times), len(turns)), np.complex128)
    for antenna, path in medium._incoming[listener]:
        if path in medium._outgoing[sender]:
            route = path.route
            taps = np.concatenate([route.taps.gains(burst_time, float(t), 1.0, 1) for t in times])
            delays = np.arange(route.length) - route.lead
            response[antenna] = route.gain * taps @ np.exp(-2j * np.pi * np.outer(delays, turns))
    return response
