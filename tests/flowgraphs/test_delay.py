"""Offered loads through the whole link, and the policy that follows their queues."""

import copy
from collections import Counter

import pytest

from dstc.flowgraphs import Simulation, load_settings


def loaded(a, b, *more, profile="interactive", settle=60):
    keys = [f"traffic.a_bps={a}", f"traffic.b_bps={b}", "air.snr_db=20", "link.lead_ms=10"]
    link = Simulation(load_settings(profile, [*keys, *more]), seed=11)
    link.run(settle)
    return link


def test_interactive_has_a_median_of_30_ms_and_a_copy_repeats_it():
    link = loaded("500k", "500k")
    twin, tally = copy.deepcopy(link), link.count(150)
    delays = tally.delays["a"] + tally.delays["b"]
    assert 5 * 5.167 < delays.quantile_ms(0) < delays.quantile_ms(0.5) < 30
    assert delays.quantile_ms(0.99) < 1.5 * delays.quantile_ms(0.5)
    assert tally.goodput_bps == pytest.approx(delays.messages * 9600 / 2 / 0.775, rel=0.05)
    assert twin.count(150).delays == tally.delays


@pytest.mark.parametrize("scheme", ["searched", "tdma", "routing", "amplify", "best"])
def test_a_light_load_gets_slow_rates_and_loses_next_to_nothing(scheme):
    tally = loaded("200k", "200k", f"link.scheme={scheme}").count(60)
    assert max(mode.uplink.bits for mode in tally.modes.values()) <= 3
    assert tally.sent - sum(tally.received.values()) <= 1
    assert [(each.waiting, each.overloaded) for each in tally.delays.values()] == [(0, False)] * 2


@pytest.mark.parametrize("scheme", ["searched", "routing"])
def test_a_light_node_beside_a_full_one_gets_the_turns_that_it_needs(scheme):
    tally = loaded("full", "1M", f"link.scheme={scheme}").count(120)
    turns = Counter("b" in mode.senders for mode in tally.modes.values())
    assert 0.25 < turns[True] / 120 < 0.85  # one in eight would carry 0.6 Mb/s
    assert (tally.delays["a"].overloaded, tally.delays["b"].messages) == (False, 0)


def test_a_resent_message_is_late_and_not_lost():
    link = loaded("300k", 0, "air.snr_db=12", "air.fading=rayleigh", profile="ideal", settle=80)
    tally = link.count(200)
    assert tally.scores["b"].lost > 0
    assert tally.delays["b"].quantile_ms(0.99) > 2 * tally.delays["b"].quantile_ms(0)
    assert tally.delays["b"].waiting == 0


def test_on_a_link_that_never_comes_up_every_message_waits():
    delays = loaded("1M", 0, "air.snr_db=-30", profile="ideal", settle=0).count(20).delays["b"]
    assert delays.waiting == delays.messages > 0
    assert delays.overloaded


def test_messages_begin_anew_with_a_new_relay():
    link = loaded("500k", "500k", profile="ideal")
    link.start("relay")
    link.run(60)
    delays = link.count(40).delays["a"]
    assert delays.messages > 0
    assert (delays.waiting, delays.quantile_ms(0.5) < 50) == (0, True)
