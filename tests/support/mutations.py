"""A Hypothesis strategy for damaged messages."""

from hypothesis import strategies as st


@st.composite
def mutated(draw, messages):
    """One of `messages` with a few bytes overwritten, and sometimes cut or extended."""
    data = bytearray(draw(messages))
    for _ in range(draw(st.integers(1, 3))):
        data[draw(st.integers(0, len(data) - 1))] = draw(st.integers(0, 255))
    if draw(st.integers(0, 3)) == 3:
        data[draw(st.integers(0, len(data))) :] = draw(st.binary(max_size=16))
    return bytes(data)
