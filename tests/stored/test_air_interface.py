"""Bursts as released versions sent them, every 97th sample. Today's must be the same."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import DownlinkTransmitter, UplinkReceiver, UplinkTransmitter
from support.link import frame_format

LINKS = {
    "v1": ["dstc2 qpsk 1/2", "dstc1 16qam 3/4", "tdma 8psk 5/6", "xor bpsk none"],
    "v2": ["searched 8psk 2/3 64qam 3/4", "tdma 64qam 5/6 qpsk 1/2"],
    "v3": [
        "searched 8psk 2/3 256qam 3/4 256 12",
        "routing 256qam 5/6 qpsk 1/2 64 16",
        "dstc2 qpsk 1/2 qpsk 1/2 128 20",
        "tdma 16qam 3/4 64qam 2/3 512 64",
    ],
    "v4": ["amplify 256qam 3/4 same same 256 12", "amplify qpsk 1/2"],
}
KEYS = (
    "scheme",
    "modulation",
    "fec",
    "downlink_modulation",
    "downlink_fec",
    "fft_size",
    "prefix_samples",
)


def bursts(link):
    frame = frame_format(*(f"link.{k}={v}" for k, v in zip(KEYS, link.split(), strict=False)))
    packet = hashlib.shake_128(b"packet").digest(frame.packet_bytes)
    up = [UplinkTransmitter(frame, node).burst(packet, 21) for node in "ab"]
    header = {"age": 2, "advances": {"a": 7, "b": None}}
    if frame.mode.forwards:
        heard = UplinkReceiver(frame).receive(sum(up)[frame.pad :])
        packet, header["forwarded"] = None, heard.decision.forwarded.grid
    down = DownlinkTransmitter(frame).burst(packet, 21, **header)
    return np.concatenate([down, *up])[::97]


@pytest.mark.parametrize(("version", "link"), [(v, link) for v in LINKS for link in LINKS[v]])
def test_the_bursts_are_those_of_the_release(version, link):
    stored = np.load(Path(__file__).with_name(version) / "bursts.npz")
    np.testing.assert_allclose(bursts(link), stored[link.replace("/", "-")], atol=1e-5)
