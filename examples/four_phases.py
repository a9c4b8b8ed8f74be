"""One exchange on waveforms: MA1 and MA2 up to the relay, then BC1 and BC2 down to both nodes.

The channel fades, echoes and adds noise. Each receiver learns it from the samples alone.
"""

from dstc import blocks

MESSAGES = {"a": b"Hello from A", "b": b"Hello from B"}

code = blocks.SpaceTimeCode.named("dstc2", blocks.Constellation.named("qpsk"))
frame = blocks.FrameFormat(code, fec="1/2")
model = blocks.AirModel(snr_db=15, fading=blocks.Fading.parse("rician:5"), delay_spread_us=0.1)
air = blocks.Medium(model, seed=1)


def clock(station, time):
    """Each radio counts samples from an origin of its own. A live node finds this by listening."""
    return round(air.to_local(station, time))


# MA1 and MA2: both nodes send at once, each codeword on one carrier of two successive symbols.
packets = {}
for node, message in MESSAGES.items():
    packets[node] = blocks.seal(message.ljust(frame.packet_bytes - 4), node)  # adds a CRC-32
    burst = blocks.UplinkTransmitter(frame, node).burst(packets[node])
    air.transmit(node, clock(node, 0), burst)
heard = air.receive("relay", clock("relay", frame.pad), len(burst))
decision = blocks.UplinkReceiver(frame).receive(heard).decision
print(f"relay: decoded {' XOR '.join(decision.nodes)}")

# BC1 and BC2: the relay broadcasts the XOR, and each node takes its own packet out.
later = frame.cycle.length
burst = blocks.DownlinkTransmitter(frame).burst(decision.packet)
air.transmit("relay", clock("relay", later), burst)
for node, peer in ("ab", "ba"):
    receiver = blocks.DownlinkReceiver(frame)
    downlink = receiver.receive(air.receive(node, clock(node, later + frame.pad), len(burst)))
    packet = blocks.xor_remap(receiver.packet(downlink), packets[node])
    assert blocks.crc_passes(packet, (peer,))
    print(f"{node}: {packet[:-4].decode().strip()}")
