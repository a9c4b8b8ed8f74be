"""The fitted thresholds are still what benchmarks/tune.py measures, on another seed."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks.framing import Rate, _packet_decoder as gates


@pytest.fixture
def tune(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module("tune")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("table", "every", "most_db"),
    [("_ALONE_DB", 1, 0.3), ("_SHARED_DB", 3, 0.7), ("_TWO_ANTENNAS_DB", 3, 0.7)],
)
def test_the_thresholds_of_the_rates_have_not_drifted(tune, rng, table, every, most_db):
    errors = [
        tune.threshold_db(tune.TABLES[table]._replace(rate=rate), db, 10, rng) - db
        for rate, db in list(tune.table_of(table).items())[::every]
        if (table, rate.modulation) != ("_SHARED_DB", "64qam")  # slow, and never chosen
    ]
    assert np.abs(errors).max() < most_db
    assert abs(np.mean(errors)) < most_db / 3


def test_the_xor_decodes_where_it_is_expected_to(tune, rng):
    sparse = [tune.xor_spare_bits(link, 5, rng) for link in tune.links_of("bpsk", "qpsk")[::3]]
    assert np.mean(sparse) == pytest.approx(gates._XOR_SPARE_BITS, abs=0.1)
    dense = [
        tune.xor_spare_bits(link, 5, rng) - gates._CLEAR_SLOPE * link.rate.bits
        for link in tune.links_of("16qam")[::3]
    ]
    assert np.mean(dense) == pytest.approx(gates._CLEAR_SPARE_BITS, abs=0.2)
    assert tune.sure_xor_db(20, rng) == pytest.approx(gates._SURE_XOR_DB, abs=0.7)


def test_bursts_that_would_be_decoded_are_not_given_up(tune, rng):
    links = [
        tune.Link(Rate(modulation, fec), "etu", weaker_db=weaker_db)
        for modulation, fec in [("qpsk", "1/2"), ("8psk", "2/3"), ("16qam", "5/6")]
        for weaker_db in (0, 8)
    ]
    least = tune.least_decoded(links, 10, rng)
    assert len(least) == 3
    assert {name: x for name, x in least.items() if x < getattr(gates, name)} == {}
