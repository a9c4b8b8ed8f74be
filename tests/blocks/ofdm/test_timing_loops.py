from collections import deque

import pytest

from dstc.blocks.ofdm import Ranging, RelayClock


def test_a_fast_crystal_sees_a_low_carrier_and_counts_more_samples():
    carrier, error = 2.45e9 / 5e6, 20e-6
    clock = RelayClock(carrier, 1000.25, -error * carrier / (1 + error))
    sample, offsets = clock.place(100_000)
    assert clock.drift == pytest.approx(error)
    assert (sample, offsets.delay) == (101_002, pytest.approx(0.25))


@pytest.mark.parametrize("pipeline", [3, 41])
def test_the_advance_settles_despite_the_pipeline(pipeline):
    ranging, in_flight = Ranging(pipeline), deque([195] * pipeline)
    ranging.probed(195)
    for _ in range(40 * pipeline):
        ranging.heard(200 - in_flight.popleft())
        in_flight.append(ranging.advance)
    assert set(in_flight) == {200}


def test_a_node_keeps_its_advance_through_a_fade_but_not_a_long_silence():
    ranging = Ranging(3)
    ranging.probed(7)
    advances = [ranging.missed() or ranging.advance for _ in range(50)]
    assert (advances[20], advances[-1]) == (7, None)


def test_the_advance_settles_when_the_nodes_lead_is_far_longer_than_the_relays():
    ranging, in_flight = Ranging(3), deque([195] * 71)
    for cycle in range(71):  # the node probes until its advance has gone round
        ranging.missed()
        if cycle % 2 == 0:
            ranging.probed(195)
    for _ in range(40 * 71):
        ranging.heard(200 - in_flight.popleft())
        in_flight.append(ranging.advance)
        assert 195 <= ranging.advance <= 200
    assert set(in_flight) == {200}
