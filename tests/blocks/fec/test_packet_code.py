import numpy as np
import pytest

from dstc.blocks.fec import PacketCode, Whitener

BITS = 8 * 1944


def certain(bits):
    return 8 - 16 * bits.astype(np.float32)


@pytest.mark.parametrize(
    ("fec", "size"), [("none", 1944), ("1/2", 972), ("2/3", 1296), ("3/4", 1458), ("5/6", 1620)]
)
def test_the_xor_of_coded_packets_decodes_to_the_xor_of_the_packets(fec, size):
    code, rng = PacketCode(BITS, fec), np.random.default_rng(0)
    a, b = rng.bytes(size), rng.bytes(size)
    assert code.packet_bytes == size
    decoded = code.decode(certain(code.encode(a) ^ code.encode(b)))
    assert decoded == bytes(x ^ y for x, y in zip(a, b, strict=True))


def test_interleaving_spreads_a_gap_longer_than_a_codeword():
    code, packet = PacketCode(BITS, "1/2"), np.random.default_rng(1).bytes(972)
    llrs = certain(code.encode(packet))
    llrs[3000:7000] = 0
    assert code.decode(llrs) == packet


def test_whitening_differs_by_station_and_cycle_and_can_be_undone():
    zeros = np.zeros(BITS, np.uint8)
    a, b = Whitener("a", BITS), Whitener("b", BITS)
    for other in (zeros, b.apply(zeros, 3), a.apply(zeros, 4)):
        assert np.mean(a.apply(zeros, 3) ^ other) == pytest.approx(0.5, abs=0.02)
    assert (a.undo(certain(a.apply(zeros, 19)), 3) > 0).all()
