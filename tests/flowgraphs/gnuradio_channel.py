"""Passes two files of samples through GNU Radio's channel_model each, and writes their sum."""

import sys

from gnuradio import blocks, channels, gr

PATHS = (  # frequency offset in cycles per sample, and echoes
    (6e-5, [0.9, 0, 0.35j, -0.2]),
    (-4e-5, [0, 0.5 - 0.6j, 0.3, 0, 0, 0.25j]),
)

source_a, source_b, destination, noise_voltage = sys.argv[1:]
graph, total = gr.top_block(), blocks.add_cc()
for port, (path, (offset, taps)) in enumerate(zip((source_a, source_b), PATHS, strict=True)):
    channel = channels.channel_model(float(noise_voltage), offset, 1.0, taps, noise_seed=port + 1)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, path), channel, (total, port))
graph.connect(total, blocks.file_sink(gr.sizeof_gr_complex, destination))
graph.run()
