import numpy as np
import pytest

from dstc.blocks.link._demand import LEAST_SHARE, Demand


def follow(demand, fulls, has_data=True):
    """The caution after each report."""
    cautions = []
    for full in fulls:
        demand.note(backlogged=bool(full), has_data=has_data, sent=True)
        cautions.append(demand.caution)
    return cautions


def test_a_full_load_never_meets_caution_however_long_the_link_was_silent():
    demand = Demand()
    for _ in range(50):
        demand.note(backlogged=False, has_data=False, sent=False)
    assert {demand.caution, *follow(demand, [1] * 50)} == {0}


def test_a_burst_gets_full_speed_within_six_cycles_and_caution_returns_after_it():
    demand = Demand()
    assert follow(demand, [0] * 10)[-1] == 1
    assert follow(demand, [1] * 6)[-1] == 0
    assert demand.is_heavy
    assert follow(demand, [0] * 6)[-1] > 0.9
    assert not demand.is_heavy


def test_the_lulls_of_a_window_that_opens_and_shuts_change_nothing():
    demand = Demand()
    follow(demand, [1] * 60)
    for _ in range(20):
        assert set(follow(demand, [0] * 8)) == {0}
        assert demand.is_heavy
        assert set(follow(demand, [1] * 12)) == {0}


def test_a_steady_load_settles_on_rates_that_carry_it():
    """Caution here costs up to two thirds of a packet of 12 messages, and the load is 7."""
    demand, random, queue, queues, cautions = Demand(), np.random.default_rng(3), 0, [], [0] * 5
    for created in random.poisson(7, 3000):
        room = round(12 - 8 * cautions[-5])
        cautions += follow(demand, [queue + created >= room])
        queues.append(queue := max(0, queue + created - room))
    assert np.mean(cautions[200:]) > 0.2
    assert np.mean(queues[200:]) < 3.5


@pytest.mark.parametrize(("has_data", "share"), [(False, LEAST_SHARE), (True, 2 * LEAST_SHARE)])
def test_data_gets_more_turns_than_acknowledgements(has_data, share):
    demand = Demand()
    follow(demand, [1] * 20)
    follow(demand, [0] * 40, has_data)
    assert demand.share == share
