"""Times GNU Radio's ofdm_rx on bursts from its ofdm_tx, and prints JSON. For the system's Python.

Usage: GR_CONF_DEFAULT_BUFFER_SIZE=524288 \\
    gnuradio_receiver.py SECONDS PAYLOAD_BYTES SNR_DB CYCLES_PER_SAMPLE
PAYLOAD_BYTES includes the CRC-32.
"""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, digital, gr

FFT, PREFIX, USED, CRC_BYTES = 64, 16, 52, 4
GAP = 160  # samples between bursts, which count towards the rate
TAIL = 8000  # samples that flush the last burst through, and count too
BURSTS_PER_SECOND = 150  # of the time asked for, roughly
BUFFER_BYTES = 1 << 19  # the default cannot hold a burst, and is fixed once GNU Radio loads
FORMAT = {"fft_len": FFT, "cp_len": PREFIX, "bps_payload": 2, "packet_length_tag_key": "length"}


def transmit(payloads: np.ndarray) -> np.ndarray:
    """A burst to a row."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b(payloads.ravel().tolist())
    tagger = blocks.stream_to_tagged_stream(1, 1, payloads.shape[1], "length")
    transmitter = digital.ofdm_tx(**FORMAT)
    graph.connect(source, tagger, transmitter, sink)
    graph.run()
    return np.array(sink.data()).reshape(len(payloads), -1)


def impair(
    bursts: np.ndarray, snr_db: float, frequency: float, rng: np.random.Generator
) -> np.ndarray:
    variance = np.mean(np.abs(bursts) ** 2) * FFT / USED * 10 ** (-snr_db / 10)
    samples = np.pad(np.pad(bursts, ((0, 0), (GAP, 0))).ravel(), (0, TAIL))
    samples *= np.exp(2j * np.pi * frequency * np.arange(len(samples)))
    return samples + rng.normal(0, np.sqrt(variance / 2), 2 * len(samples)).view(complex)


def receive(samples: np.ndarray) -> tuple[float, bytes]:
    """The CPU seconds of all the flowgraph's threads, and the payloads that passed their CRC."""
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    source, receiver = blocks.vector_source_c(samples.tolist()), digital.ofdm_rx(**FORMAT)
    graph.connect(source, receiver, sink)
    start = time.process_time()
    graph.run()
    return time.process_time() - start, bytes(sink.data())


def main() -> None:
    seconds, payload_bytes, snr_db, frequency = map(float, sys.argv[1:])
    if gr.prefs().get_long("DEFAULT", "buffer_size", 0) < BUFFER_BYTES:
        sys.exit(f"set GR_CONF_DEFAULT_BUFFER_SIZE={BUFFER_BYTES}, or the flowgraph will stall")
    rng = np.random.default_rng(1)
    shape = max(20, round(seconds * BURSTS_PER_SECOND)), int(payload_bytes) - CRC_BYTES
    payloads = rng.integers(0, 256, shape, np.uint8)
    samples = impair(transmit(payloads), snr_db, frequency, rng)
    start_up = min(receive(samples[:GAP])[0] for _ in range(2))
    total, received = receive(samples)
    intact = sum(payload.tobytes() in received for payload in payloads)
    rate = len(samples) / (total - start_up)
    print(json.dumps({"rate": rate, "sent": len(payloads), "intact": intact}))


if __name__ == "__main__":
    main()
