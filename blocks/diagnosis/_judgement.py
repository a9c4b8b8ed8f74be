"""From the findings of several bursts to shares, and to the one cause that can be named."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import Literal, NamedTuple, TypeAlias, get_args

from dstc.blocks.base import StationName
from dstc.blocks.diagnosis._examiner import Finding

Cause: TypeAlias = Literal[
    "echoes", "movement", "interference", "distortion", "overload", "phase_noise"
]
CAUSES: tuple[Cause, ...] = get_args(Cause)
_STEADY: tuple[Cause, ...] = tuple(cause for cause in CAUSES if cause != "interference")

_RAISED_DB, _CLEARED_DB = 1.8, 1.1  # the losses at which a cause is named, and no longer
_MOST_SHARE = 0.9  # shares are too rough to tell one loss above 10 dB from another
_WILDEST = 1.5  # of one burst's share: a hit on the training can give any
_AMPLE_DB = 32.0  # of SNR, which no rate needs
_DROWNED_DB = 6.0  # a burst whose noise rose, and whose SNR fell, by this much was hit throughout
# A cause also spoils the estimate of the gains, which its test does not count. So a lone cause gets
# up to the first factor of its claim, from what exceeds the second factor of the empty bins' noise.
# That leaves room for a radio's filters, which take those bins down. benchmarks/diagnosis.py set
# them and the thresholds above, on seeds 1 to 3.
_STRETCHES = (2.0, 1.5), (4.0, 3.0)
_PLAINLY = 0.25  # a share of the noise that is surely there
_ESTIMATED = 1.15  # plain noise comes with the error that it makes in the gains


class Verdict(NamedTuple):
    """What spoils a receiver's signal. The `cause` is None for plain noise, and if it is unknown.

    The `figure` is the echoes' span in samples, or 0 if it is not resolved; the Doppler shift or
    the oscillators' linewidth in cycles per sample; the share that interference hit or a converter
    clipped; or the distortion over the signal.
    """

    snr_db: float  # over the steady noise, which is all that spoils the signal between hits
    shares: Mapping[str, float]  # of that: each steady cause, "noise" and "unknown"
    hit_db: float  # what interference adds to it
    cause: Cause | None = None
    loss_db: float = 0.0  # about how much of the SNR the cause takes
    figure: float = 0.0
    sender: StationName | None = None  # the one whose signal shows the cause most
    of_lost: bool = False  # whether this holds only for the bursts that were lost


def judge(
    findings: Sequence[Finding], standing: Cause | None = None, calm: Finding | None = None
) -> Verdict:
    """The `standing` cause needs less to last. `calm` is a burst that got through, if any did."""
    calm = calm or max(findings, key=lambda finding: finding.snr_db)
    hits = [_hits(finding, calm) for finding in findings]
    shares, hit_db = _shares(findings), fmean([loss_db for loss_db, _ in hits])
    verdict = Verdict(fmean([finding.snr_db for finding in findings]), shares, hit_db)
    needed_db = {cause: _CLEARED_DB if cause == standing else _RAISED_DB for cause in CAUSES}
    # Hits disturb every other test, and no other cause makes many, so they are judged first.
    if _surely([loss_db for loss_db, _ in hits]) > needed_db["interference"]:
        hit_share = fmean([share for _, share in hits])
        return verdict._replace(cause="interference", loss_db=hit_db, figure=hit_share)
    losses = {cause: -10 * math.log10(1 - min(shares[cause], _MOST_SHARE)) for cause in _STEADY}
    cause = max(_STEADY, key=lambda cause: losses[cause] / needed_db[cause])
    if losses[cause] <= needed_db[cause] or verdict.snr_db > _AMPLE_DB:
        return verdict
    shown = [each for finding in findings if (each := finding.evidence[cause]).share > 0]
    figures = [each.figure for each in shown if each.figure > 0]
    figure = median(figures) if figures else 0.0
    sender = Counter(each.sender for each in shown).most_common(1)[0][0]
    return verdict._replace(cause=cause, loss_db=losses[cause], figure=figure, sender=sender)


def _hits(finding: Finding, calm: Finding) -> tuple[float, float]:
    """Their loss and their share. A fade leaves the noise alone, and a radio's gain the SNR."""
    floors_db = [each.noise_db + 10 * math.log10(each.floor + 1e-9) for each in (finding, calm)]
    drowned_db = min(floors_db[0] - floors_db[1], calm.snr_db - finding.snr_db)
    # What a strong signal leaks into the empty bins rises too, but is weak there or is clipping.
    clipping = max(finding.evidence[cause].share for cause in ("overload", "distortion"))
    if drowned_db > _DROWNED_DB and finding.floor > _PLAINLY > clipping:
        return finding.hit_db + drowned_db, 1.0
    return finding.hit_db, finding.hit_share


def _shares(findings: Sequence[Finding]) -> dict[str, float]:
    """They add up to 1."""
    claims: dict[str, float] = {
        cause: _surely([_tamed(finding.evidence[cause].share) for finding in findings])
        for cause in _STEADY
    }
    # This one is a count, and its spread is the fading's.
    claims["overload"] = fmean([min(each.evidence["overload"].share, 1.0) for each in findings])
    # A converter that clips marks the training as an amplifier does, but not the other way round.
    claims["distortion"] = max(0.0, claims["distortion"] - 2 * claims["overload"])
    # What spoilt a forwarded uplink is for the relay to say.
    floor = fmean([1.0 if finding.forwarded else finding.floor for finding in findings])
    claimed = sum(claims.values())
    factor = 1 / max(1.0, claimed)
    if max(claims.values()) > 2 / 3 * claimed:
        factor = max(factor, *(min(most, (1 - k * floor) / claimed) for most, k in _STRETCHES))
    shares = {cause: factor * claim for cause, claim in claims.items()}
    left = max(0.0, 1 - factor * claimed)
    noise = min(left, _ESTIMATED * floor)
    return shares | {"noise": noise, "unknown": left - noise}


def _tamed(share: float) -> float:
    return min(max(share, -_WILDEST), _WILDEST)


def _surely(values: Sequence[float]) -> float:
    """Their mean, less its standard error."""
    mean = fmean(values)
    variance = fmean([(value - mean) ** 2 for value in values]) / max(1, len(values) - 1)
    return max(0.0, mean - math.sqrt(variance))
