"""Judge codes of your own: node A sends its symbols as they are, and node B rotates its pair.

A rotation alone leaves fades at which the relay confuses two sums. Turning the phase of B's second
channel use as well removes them all.
"""

import numpy as np

from dstc.blocks import Constellation, SpaceTimeCode, analyze_code

qpsk = Constellation.named("qpsk")
cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
rotation = np.array([[cos, -sin], [sin, cos]])
codes = [
    SpaceTimeCode(qpsk, np.eye(2), rotation, name="rotated"),
    SpaceTimeCode(qpsk, np.eye(2), rotation @ np.diag([1, np.exp(1j * np.pi / 4)]), name="turned"),
    SpaceTimeCode.named("dstc2", qpsk),
]

print("code     singular fades  least |det|  coding gain")
for code in codes:
    result = analyze_code(code)
    print(
        f"{code.name:7}  {len(result.singular_fade_states):14}  "
        f"{result.min_determinant:11.4f}  {result.coding_gain:11.4f}"
    )
