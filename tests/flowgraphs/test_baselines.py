"""The schemes that take turns, at their best."""

from dstc.blocks import Rate, RatePolicy
from support.link import Link

WEAK_B = "air.snr_db=20", "air.b.gain_db=-10"
STEADY = "air.fading=none"


def link_of(scheme, *overrides, **parts):
    return Link(f"link.scheme={scheme}", *overrides, profile="fastest", parts=parts)


class SlowerForBoth(RatePolicy):
    def choose(self, situation):
        choice = super().choose(situation)
        slower = min(choice.uplink, choice.uplink_b or choice.uplink, key=lambda rate: rate.bits)
        return choice._replace(uplink=slower, uplink_b=None)


def test_tdma_gains_from_a_rate_for_each_slot():
    own = link_of("tdma", *WEAK_B).measure(50, settle=30)
    tied = link_of("tdma", *WEAK_B, policy=SlowerForBoth).measure(50, settle=30)
    assert own.goodput_bps >= 1.12 * tied.goodput_bps
    assert all(mode.rate_of("a").pair_bits > mode.rate_of("b").pair_bits for mode in own.modes)


def test_routing_takes_four_slots_where_tdma_takes_three():
    routing, tdma = (
        link_of(scheme, "air.snr_db=15", STEADY).measure(12) for scheme in ("routing", "tdma")
    )
    assert 0.70 <= routing.goodput_bps / tdma.goodput_bps <= 0.78


def test_routing_gives_each_hop_its_own_rate():
    modes = link_of("routing", "air.snr_db=25", "air.b.gain_db=-15", STEADY).measure(12).modes
    fast = Rate("64qam", "5/6")
    strong_hops = {mode.uplink if mode.senders == ("a",) else mode.downlink for mode in modes}
    weak_hops = {mode.downlink if mode.senders == ("a",) else mode.uplink for mode in modes}
    assert {mode.senders for mode in modes} == {("a",), ("b",)}
    assert strong_hops == {fast}
    assert all(0.4 <= rate.pair_bits / fast.pair_bits < 0.6 for rate in weak_hops)


def test_routing_leaves_turns_to_a_node_with_no_queue():
    link = link_of("routing", "air.snr_db=15", STEADY)
    link.traffic["b"].enabled = False
    senders = [mode.senders for mode in link.measure(16, settle=30).modes]
    assert (senders.count(("a",)), senders.count(("b",))) == (14, 2)
    link.traffic["b"].enabled = True
    assert abs(link.measure(12).received["a"] - 6) <= 2
