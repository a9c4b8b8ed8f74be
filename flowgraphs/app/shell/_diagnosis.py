"""Why a link did not work, as far as its stations' own measurements tell."""

from collections.abc import Iterable

import numpy as np

from dstc.blocks.base import NODES
from dstc.flowgraphs.app.shell._loop import Status
from dstc.flowgraphs.app.shell._search import PLAINLY_THERE_DB, other_relay_text, unreadable_text
from dstc.flowgraphs.settings import Settings

_WEAK_DB = 6.0
_DEAD_ANTENNA_DB = 20.0  # below the other; independent fades do not last so long
_ANTENNA_BURSTS = 100  # over which its power is averaged


class AntennaWatch:
    """Finds a relay's antenna that hears far less than the other, burst after burst."""

    def __init__(self) -> None:
        self.dead: list[int] = []  # counted from 1
        self._powers, self._bursts = np.zeros(2), 0

    def note(self, snrs_db: tuple[float, ...]) -> None:
        self._bursts += 1
        weight = 1 / min(self._bursts, _ANTENNA_BURSTS)
        powers = 10 ** (np.array(snrs_db) / 10)
        self._powers += weight * (powers - self._powers)
        if self._bursts >= _ANTENNA_BURSTS // 4:
            weak, strong = np.sort(self._powers)
            margin_db = _DEAD_ANTENNA_DB - 3 * bool(self.dead)  # so that the verdict cannot flap
            only_noise = weak < 0.25 and strong > 2
            dead = only_noise or weak < strong * 10 ** (-margin_db / 10)
            self.dead = [1 + int(self._powers.argmin())] if dead else []


def why_not_joined(status: Status, settings: Settings) -> str | None:
    """For a node's last status: the likely cause and remedy if it never joined, or cannot again."""
    link, name = settings.link, f"node {status['station'].upper()}"
    if relay := status.get("unreadable_relay"):
        return f"{name} {other_relay_text(relay, link)}"
    if status["joins"]:
        return None
    if status["acquisitions"]:
        heard = f"{name} hears the relay at {status['snr_db']:.0f} dB but never joined"
        if status["late_bursts"] > status["sent_bursts"] / 2:
            return f"{heard}: {status['late_bursts']} of its bursts were late; raise link.lead_ms"
        if misfit := status.get("misfit"):
            return f"{heard}: {misfit['advice']}"
        if status["snr_db"] < _WEAK_DB:
            return (
                f"{heard}: the path is too weak for the relay to hear it; {_more_signal(settings)}"
            )
        return (
            f"{heard}, so the relay misses its probes, the short bursts that ask to join; check "
            f"that it is within link.max_delay_us ({link.max_delay_us:g} us) of the relay, and "
            "check its transmitter's gain and antenna"
        )
    if (strength := status["strongest_burst_db"]) > PLAINLY_THERE_DB:
        return f"{name} {unreadable_text(strength, link)}"
    remedy = _more_signal(settings)
    return f"{name} never heard the relay, only noise; if the relay is running, {remedy}"


def why_absent(status: Status) -> str | None:
    """For the relay's last status: which nodes never joined."""
    absent = [node.upper() for node in NODES if not status["nodes"][node]["joins"]]
    if not absent:
        return None
    who = f"node {' and node '.join(absent)} never joined in {status['cycle']} cycles"
    if status["late_bursts"] > status["sent_bursts"] / 2:
        return f"{who}: {status['late_bursts']} of the relay's bursts were late; raise link.lead_ms"
    return (
        f"{who}, and no probe was heard. A node sends none if it is not running, is out of range, "
        "or has another link.frequency, link.sample_rate, link.fft_size or link.prefix_samples; "
        "its own log says what it hears"
    )


def why_nothing_arrives(
    snrs_db: dict[str, float | None],
    late: bool,
    settings: Settings,
    misfit: Status | None = None,
    diagnoses: Iterable[Status | None] = (),
) -> str:
    """For stations that joined, the SNR at which each path was last heard, and what they found."""
    if late:
        return "most bursts were late; raise link.lead_ms, or lower link.sample_rate"
    if misfit:
        return f"nothing gets through: {misfit['advice']}"
    worst = min(filter(None, diagnoses), key=lambda each: each["snr_db"], default=None)
    if worst and worst["shares"]["unknown"] > 1 / 2:  # more signal might not help
        return f"nothing gets through, and the cause is unknown: {worst['text']}"
    heard = {path: snr for path, snr in snrs_db.items() if snr is not None}
    weakest = min(heard, key=heard.__getitem__, default=None)
    cause = f" with {weakest} at {heard[weakest]:.0f} dB" if weakest else ""
    cause += f": {worst['text']}" if worst else ""
    return (
        f"nothing gets through{cause}; {_more_signal(settings)}, "
        "or lower link.modulation or link.fec"
    )


def _more_signal(settings: Settings) -> str:
    if settings.radio.backend == "air":
        return "raise air.snr_db or the path's gain"
    return "check link.frequency, the antennas and the gains"
