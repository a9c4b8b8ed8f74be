"""Whether the lead, which is rounded up to whole cycles, adds delay that nobody asked for."""

import math

from dstc.flowgraphs.settings import LinkSettings

_NOTICEABLE = 0.1  # of the rounded lead


def lead_advice(link: LinkSettings) -> str | None:
    """None unless the rounding adds over half a cycle."""
    cycles, cycle_ms = link.lead_cycles, 1e3 * link.cycle.seconds
    if cycles * cycle_ms - link.lead_ms <= max(0.5, _NOTICEABLE * cycles) * cycle_ms:
        return None
    waste = (
        f"{link.lead_ms:g} ms rounds up to {cycles * cycle_ms:.1f} ms, "
        f"since a cycle lasts {cycle_ms:.1f} ms"
    )
    nearest = f"link.lead_ms = {_just_under(max(1, cycles - 1) * cycle_ms):g}"
    if cycles == 1:
        return (
            f"{waste}; {nearest} is the same lead, and a shorter one needs shorter cycles, from a "
            "lower link.cycle_symbols or a higher link.sample_rate"
        )
    delay_ms = link.pipeline_cycles * cycle_ms
    return (
        f"{waste}; if the hosts keep up with it, {nearest} cuts the least one-way delay "
        f"from {delay_ms:.1f} to {delay_ms - 2 * cycle_ms:.1f} ms"
    )


def _just_under(milliseconds: float) -> float:
    """To three significant digits."""
    step: float = 10.0 ** (math.floor(math.log10(milliseconds)) - 2)
    return math.floor(milliseconds / step * (1 - 1e-9)) * step
