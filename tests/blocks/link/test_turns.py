import pytest

from dstc.blocks.framing import SLOWEST, Mode, Rate, split_cycle
from dstc.blocks.framing._mode import most_pairs
from dstc.blocks.link._turns import Turns
from dstc.blocks.ofdm import plan_cycle

CYCLE = plan_cycle(5e6, 50, False, 648)
FAST, SLOW = Rate("64qam", "5/6"), Rate("qpsk", "3/4")


def split(node, uplink, downlink):
    return split_cycle(CYCLE, "routing", uplink, downlink, (node,))


def grants(turns, age, wanted, cycles=600):
    """Each cut to the room beside the downlink of the packet `age` cycles before."""
    modes = [Mode("xor", SLOWEST, SLOWEST, 0, senders=())] * age
    for _ in range(cycles):
        mode = wanted[turns.sender(modes[-age])]
        room = most_pairs(mode, CYCLE, modes[-age].downlink_length)
        modes.append(mode._replace(pairs=min(mode.pairs, room)))
        turns.note(modes[-1])
    return modes[age:]


@pytest.mark.parametrize("age", [2, 3])
def test_at_equal_rates_the_nodes_alternate(age):
    modes = grants(Turns(), age, {node: split(node, FAST, SLOW) for node in "ab"}, 20)
    assert "".join(mode.senders[0] for mode in modes) == "ab" * 10


@pytest.mark.parametrize("age", [2, 3, 4, 7])
@pytest.mark.parametrize("uplink_b", [SLOW, SLOWEST])
def test_on_unequal_links_both_directions_get_nearly_what_four_slots_allow(age, uplink_b):
    wanted = {"a": split("a", FAST, SLOW), "b": split("b", uplink_b, FAST)}
    modes = grants(Turns(), age, wanted)
    most = len(modes) / sum(1 / mode.packet_bytes for mode in wanted.values())
    for node in "ab":
        assert sum(mode.packet_bytes for mode in modes if mode.senders == (node,)) > 0.93 * most


def test_a_node_with_no_queue_saves_up_no_turns():
    turns, wanted = Turns(), {node: split(node, FAST, FAST) for node in "ab"}
    for _ in range(100):
        turns.note(wanted["a"])
    assert ("a",) in [mode.senders for mode in grants(turns, 3, wanted, 5)]
