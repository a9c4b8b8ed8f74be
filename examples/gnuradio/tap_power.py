"""Read a station's sample tap, and print the mean and peak power of what it hears.

Run it with the Python that has GNU Radio:  /usr/bin/python3 tap_power.py tcp://127.0.0.1:5720
"""

import argparse

import numpy as np
from gnuradio import blocks, gr, zeromq


def capture(address: str, count: int) -> np.ndarray:
    """The next `count` samples. Waits for the station if it is not running yet."""
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    source = zeromq.sub_source(gr.sizeof_gr_complex, 1, address, timeout=100, pass_tags=False)
    flowgraph.connect(source, blocks.head(gr.sizeof_gr_complex, count), sink)
    flowgraph.run()
    return np.array(sink.data(), np.complex64)


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the power at a station's sample tap.")
    parser.add_argument("address", help="the value of tap.relay, tap.a or tap.b")
    parser.add_argument("--samples", type=int, default=1_000_000, help="how many to read")
    parser.add_argument("--out", metavar="FILE", help="also save them, as raw complex64")
    options = parser.parse_args()
    if options.samples < 1:
        parser.error("--samples must be at least 1")
    samples = capture(options.address, options.samples)
    if options.out:
        samples.tofile(options.out)
    power = np.abs(samples) ** 2
    mean, peak = 10 * np.log10([power.mean(), power.max()])
    print(f"{len(samples)} samples: mean {mean:.1f} dBFS, peak {peak:.1f} dBFS")


if __name__ == "__main__":
    main()
