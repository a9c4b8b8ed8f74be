import numpy as np
import pytest

from dstc.blocks.fec import PacketCode, Whitener

BITS = 8 * 1944


def certain(bits):
    return 8 - 16 * bits.astype(np.float32)


@pytest.mark.parametrize(
    ("fec", "size"),
    [
        ("none", 1944),
        ("1/2", 972),
        ("2/3", 1296),
        ("3/4", 1458),
        ("5/6", 1620),
        ("1/2", 61),
        ("2/3", 1290),
        ("5/6", 1431),
        ("none", 1900),
    ],
)
def test_the_xor_of_coded_packets_decodes_to_the_xor_of_the_packets(fec, size):
    code, rng = PacketCode(BITS, fec, size), np.random.default_rng(0)
    a, b = rng.bytes(size), rng.bytes(size)
    decoded = code.decode(certain(code.encode(a) ^ code.encode(b)))
    assert decoded == bytes(x ^ y for x, y in zip(a, b, strict=True))


def test_interleaving_spreads_a_gap_longer_than_a_codeword():
    code, packet = PacketCode(BITS, "1/2", 972), np.random.default_rng(1).bytes(972)
    llrs = certain(code.encode(packet))
    llrs[3000:7000] = 0
    assert code.decode(llrs) == packet


def test_whitening_differs_by_station_and_cycle_and_can_be_undone():
    a, b = Whitener("a", BITS), Whitener("b", BITS)
    for other in (0, b.sequence(3)[:BITS], a.sequence(4)[:BITS]):
        assert np.mean(a.sequence(3)[:BITS] ^ other) == pytest.approx(0.5, abs=0.02)
    assert (a.undo(certain(a.sequence(19)[:BITS]), 3) > 0).all()


@pytest.mark.parametrize(("fec", "snr_db"), [("1/2", -0.3), ("3/4", 2.5), ("5/6", 3.7)])
@pytest.mark.parametrize("codewords", [8, 7.1, 4.5])
def test_fitting_a_packet_costs_little(fec, snr_db, codewords):
    bits, rng = int(1944 * codewords), np.random.default_rng(2)
    code = PacketCode(bits, fec, int(bits * int(fec[0]) / int(fec[2]) / 8))
    variance, lost = 10 ** (-snr_db / 10) / 2, 0
    for _ in range(20):
        packet = rng.bytes(code.packet_bytes)
        y = 1 - 2.0 * code.encode(packet) + rng.normal(0, variance**0.5, bits)
        lost += code.decode(np.float32(2 * y / variance)) != packet
    assert lost <= 2
