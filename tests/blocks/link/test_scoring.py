from dstc.blocks.link import BitScorer


def scored(*reports):
    scorer = BitScorer()
    for station, nodes, bits in reports:
        scorer.add(station, 4, nodes, bits)
    scorer.passed("a", 5)
    scorer.passed("b", 5)
    assert scorer.bits == 0  # the relay may have more to say
    scorer.passed("relay", 5)
    return scorer.errors, scorer.bits


SENT = ("a", ["a"], b"\xf0\x00"), ("b", ["b"], b"\xff\x00")


def test_errors_are_counted_against_the_xor_of_what_was_sent():
    assert scored(*SENT, ("relay", ["a", "b"], b"\x0f\x03")) == (2, 16)


def test_a_missed_burst_counts_as_guessing():
    assert scored(*SENT) == scored(*SENT, ("relay", ["a"], b"\xf0\x00")) == (8, 16)
