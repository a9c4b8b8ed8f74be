"""The delays of an offered load, in a sweep's counts and in its rows."""

from collections import Counter
from collections.abc import Mapping

from dstc.blocks.base import NODES, NodeName
from dstc.flowgraphs.experiments._point import Counts, Row
from dstc.flowgraphs.scoring import Delays


def delay_counts(delays: Mapping[NodeName, Delays]) -> dict[str, int]:
    return {_prefix(node) + key: n for node in NODES for key, n in delays[node].counts.items()}


def delay_columns(counts: Counts) -> Row:
    """Of the messages of both directions together."""
    a, b = (_delays_to(node, counts) for node in NODES)
    both = a + b
    return {
        **{f"delay_{name}_ms": figure for name, figure in both.summary_ms().items()},
        "messages": both.messages,
        "waiting_messages": both.waiting,
        "overloaded": a.overloaded or b.overloaded,
    }


def _delays_to(node: NodeName, counts: Counts) -> Delays:
    own = {key: n for key, n in counts.items() if key.startswith(_prefix(node))}
    return Delays(Counter({key.removeprefix(_prefix(node)): n for key, n in own.items()}))


def _prefix(node: NodeName) -> str:
    return f"delay to {node}: "
