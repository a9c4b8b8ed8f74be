"""Packets through known gains and noise, ready for `PacketDecoder`."""

import numpy as np

from dstc.blocks import RelayDecoder
from dstc.blocks.fec import CRC_BYTES, seal
from dstc.blocks.framing._packet_decoder import Arrival, PacketDecoder
from support.link import frame_format
from support.signals import noise


def link_of(scheme, modulation, fec):
    return frame_format(f"link.scheme={scheme}", f"link.modulation={modulation}", f"link.fec={fec}")


def arrivals_of(link, snr_db, directions=None):
    """The packets of the nodes in `snr_db`, and their sum as the relay hears it.

    `directions` are each node's gains at 0 dB: a number, or a list with one for each antenna.
    """
    rng = np.random.default_rng(0)
    packets = {node: seal(rng.bytes(link.packet_bytes - CRC_BYTES), node) for node in snr_db}
    gains = {
        node: np.multiply.outer(direction, np.full(3888, 10 ** (db / 20))).astype(np.complex64)
        for (node, db), direction in zip(snr_db.items(), directions or (1, 1), strict=False)
    }
    y = noise(rng, (*gains["b"].shape, 2))
    for node, packet in packets.items():
        y += gains[node][..., None] * link.codewords(node, packet, 5)
    return packets, [Arrival(node, y, gains[node], snr_db[node], 5) for node in snr_db]


def decode(link, snr_db, decoder=RelayDecoder, directions=None):
    packets, arrivals = arrivals_of(link, snr_db, directions)
    return packets, PacketDecoder(link, decoder).decode(arrivals)
