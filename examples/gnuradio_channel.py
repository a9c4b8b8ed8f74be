"""A channel of your own that passes each burst through GNU Radio's `channels.channel_model`.

Run this file, or put the class in the three-process link or in a sweep:

    PYTHONPATH=examples dstc loopback --use channel=gnuradio_channel:GnuRadioChannel --cycles 20

GNU Radio (`apt install gnuradio`) belongs to the system's Python and NumPy, so it runs in a child
process. Set GNURADIO_PYTHON if another Python has it.
"""

import os
import pickle
import subprocess
import threading

import numpy as np

from dstc.flowgraphs import Simulation, load_settings

FLOWGRAPH = """
import os, pickle, sys
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # GNU Radio may log to standard output
import numpy as np
from gnuradio import blocks, channels, gr
while sys.stdin.buffer.peek(1):  # the pipe closes when the parent ends, however it does
    samples, arguments = pickle.load(sys.stdin.buffer)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(np.frombuffer(samples, np.complex64))
    graph.connect(source, channels.channel_model(**arguments), sink)
    graph.run()
    pickle.dump(np.array(sink.data(), np.complex64).tobytes(), answers)
    answers.flush()
"""
idle = {}  # a child for each process and thread, outside the channels so that those can be copied


def channel_model(samples, **arguments):
    """What GNU Radio's block of this name makes of `samples`."""
    python = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
    owner = python, os.getpid(), threading.get_ident()
    try:
        child = idle.pop(owner, None) or subprocess.Popen(
            [python, "-I", "-c", FLOWGRAPH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"VOLK_GENERIC": "1"},  # its SIMD rounds differently from run to run
            start_new_session=True,  # so that Ctrl-C reaches only the parent
        )
        pickle.dump((samples.astype(np.complex64).tobytes(), arguments), child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)
    except (OSError, EOFError):
        raise RuntimeError(
            f"GNU Radio did not run under {python}: install it (apt install gnuradio), or set "
            "GNURADIO_PYTHON to a Python that has it"
        ) from None
    idle[owner] = child
    return np.frombuffer(answer, np.complex64)


class GnuRadioChannel:
    """Echoes, a frequency offset and noise, ahead of the air's own fading and noise."""

    taps = (0.9, 0, 0.35j, -0.2)  # one sample apart
    offset_hz = 50
    noise_voltage = 0.01  # the complex noise's RMS; that of a nominal burst is 0.225

    def __init__(self, sender, listener, sample_rate, rng):
        self.sample_rate, self.rng = sample_rate, rng

    def __call__(self, burst, time):
        offset = self.offset_hz / self.sample_rate  # turns per sample
        # The block's 8-tap resampler skips the first 3 samples, and holds back the last few.
        samples = channel_model(
            np.pad(burst, (3, len(self.taps) + 16)),
            noise_voltage=float(self.noise_voltage),
            frequency_offset=float(offset),
            taps=[complex(tap) for tap in self.taps],
            noise_seed=int(self.rng.integers(1, 2**31)),  # 0 may mean the time of day
        )
        # The last echoes lengthen the burst. The block's oscillator starts anew at phase 0.
        return samples[: len(burst) + len(self.taps) - 1] * np.exp(2j * np.pi * offset * time)


if __name__ == "__main__":
    link = Simulation(load_settings("ideal"), seed=1, parts={"channel": GnuRadioChannel})
    while not link.joined:
        link.run(1)
    tally = link.count(4)
    print(f"{sum(tally.received.values())} of {tally.sent} packets arrived through GNU Radio")
