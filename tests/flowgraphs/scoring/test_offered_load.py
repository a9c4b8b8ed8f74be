from collections import Counter

import numpy as np
import pytest

from dstc.flowgraphs import load_settings
from dstc.flowgraphs.scoring import Delays, OfferedLoad
from dstc.flowgraphs.scoring._delays import count_delays
from support.memory_relay import MemoryRelay

LINK = load_settings("ideal").link
CYCLE_MS = 1e3 * LINK.cycle.seconds


def loads(a="full", b="full", size=1200, seed=0, measured=range(100, 20_000)):
    keys = [f"traffic.a_bps={a}", f"traffic.b_bps={b}", f"traffic.message_bytes={size}"]
    ends = [OfferedLoad(node, load_settings("ideal", keys), seed) for node in "ab"]
    for end in ends:
        end.begin(0)
        end.measure(measured)
    return ends


def carry(a, b, room, cycles=20_050):
    """A link that loses nothing, and takes `room` bytes from A in each cycle."""
    for a.cycle in range(cycles):
        b.cycle = a.cycle
        if record := a.pull(room):
            b.offer(record)
    return a.sent() + b.received(b.cycle)


def bps(messages_in_a_cycle):
    return messages_in_a_cycle * 8 * 1200 / LINK.cycle.seconds


def delays_of(milliseconds):
    count_delays(counts := Counter(), np.array(milliseconds, float))
    return Delays(counts)


def test_a_full_load_fills_every_packet_with_bytes_that_the_seed_decides():
    first, again, other = (loads(seed=seed)[0].pull(99) for seed in (1, 1, 2))
    assert first == again != other
    a, b = loads()
    relay = MemoryRelay([a], [b])
    relay.run(20)
    before = b.received_bytes
    relay.run(100)
    assert b.received_bytes - before == 100 * (972 - 42)
    assert b.received(120).messages == 0


@pytest.mark.parametrize("load", [0.05, 0.5, 0.7])
def test_one_message_in_each_cycle_gives_the_delay_of_a_slotted_md1_queue(load):
    delays = carry(*loads(bps(load)), room=1200)
    waiting_cycles = delays.mean_ms / CYCLE_MS - LINK.pipeline_cycles
    assert waiting_cycles == pytest.approx(0.5 + load / (2 * (1 - load)), rel=0.07)
    assert delays.messages == pytest.approx(19_900 * load, rel=0.07)
    assert (delays.waiting, delays.overloaded) == (0, False)


def test_a_message_arrives_with_its_last_byte():
    delays = carry(*loads(bps(0.01)), room=400)
    assert delays.quantile_ms(0) / CYCLE_MS == pytest.approx(LINK.pipeline_cycles + 2, abs=0.1)


def test_waiting_messages_are_counted_and_rank_with_the_slowest():
    delays = carry(*loads(bps(3), measured=range(1000)), room=1200, cycles=1050)
    assert delays.messages == pytest.approx(3000, rel=0.06)
    assert delays.messages - delays.waiting == pytest.approx(1050, abs=2)
    assert delays.overloaded
    assert delays.quantile_ms(0.5) == pytest.approx(delays.quantile_ms(1), rel=0.02)
    assert delays.quantile_ms(0.5) > 650 * CYCLE_MS


def test_a_slight_overload_is_told_although_every_measured_message_arrives():
    delays = carry(*loads(bps(1.1), measured=range(1000)), room=1200, cycles=1300)
    assert (delays.waiting, delays.overloaded) == (0, True)


def test_no_load_has_no_figures():
    delays = carry(*loads(0), room=1200, cycles=200)
    assert (delays.messages, delays.overloaded) == (0, False)
    assert delays.summary_ms() == {"mean": None, "p50": None, "p99": None}


def test_the_figures_of_runs_add_up_to_those_of_all_their_messages():
    samples = 20 + np.random.default_rng(0).exponential(50, 3000)
    both = delays_of(samples[:500]) + delays_of(samples[500:])
    exact = [samples.mean(), *np.quantile(samples, [0.5, 0.99], method="inverted_cdf")]
    assert list(both.summary_ms().values()) == pytest.approx(exact, rel=0.003)
    with pytest.raises(ValueError, match="from 0 to 1"):
        both.quantile_ms(99)
