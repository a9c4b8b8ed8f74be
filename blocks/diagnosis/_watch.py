"""Which bursts are examined, and the verdict that stands."""

from collections import deque

from dstc.blocks.diagnosis._examiner import Finding
from dstc.blocks.diagnosis._judgement import Verdict, judge

_KEPT, _FEWEST = 6, 3  # findings of a kind, and those that a verdict needs
_NEAREST = 3  # bursts from one examination to the next, at least
_ROUTINE = 1000  # bursts between routine ones, and for each lost one beyond the first few
_FIRST_LOST = 4
_RECOVERED = 400  # bursts without trouble, after which the lost ones are forgotten
_MEMORY, _LOSING = 16, 0.1  # a receiver that loses this share of so many bursts is in trouble


class Watch:
    """Picks a few of one receiver's bursts to be examined, and holds the `verdict` on them.

    It takes the first few, and then one now and then. While bursts are being lost, it also takes
    some of those, and what spoils them counts first.
    """

    def __init__(self) -> None:
        self.verdict: Verdict | None = None  # None until enough bursts have been examined
        self._routine: deque[Finding] = deque(maxlen=_KEPT)
        self._lost: deque[Finding] = deque(maxlen=_KEPT)
        self._calm: Finding | None = None  # the last that got through
        self._bursts = self._next = self._next_routine = self._last_trouble = 0
        self._loss, self._credit = 0.0, float(_FIRST_LOST)  # examinations of lost bursts

    def wants(self, *, lost: bool) -> bool:
        """Count one burst. If it is wanted, give its finding to `note`."""
        self._bursts += 1
        self._loss += (lost - self._loss) / _MEMORY
        self._credit = min(_FIRST_LOST, self._credit + 1 / _ROUTINE)
        if self._loss > _LOSING:
            self._last_trouble = self._bursts
        elif self._lost and self._bursts - self._last_trouble > _RECOVERED:
            self._lost.clear()
            self._judge()
        if self._bursts < self._next:
            return False
        troubled = lost and self._loss > _LOSING
        return self._bursts >= self._next_routine or (troubled and self._credit >= 1)

    def note(self, finding: Finding | None, *, lost: bool) -> None:
        self._next = self._bursts + _NEAREST
        if self._bursts < self._next_routine:
            self._credit -= 1
        else:
            self._routine.extend([finding] if finding else ())
            is_early = finding is not None and len(self._routine) < _KEPT
            self._next_routine = self._bursts + (_NEAREST if is_early else _ROUTINE)
        if finding is None:
            return
        if lost:
            self._lost.append(finding)
        else:
            self._calm = finding
        self._judge()

    def _judge(self) -> None:
        standing = self.verdict.cause if self.verdict else None
        usual, lost = (
            judge(kind, standing, self._calm) if len(kind) >= _FEWEST else None
            for kind in (self._routine, self._lost)
        )
        if lost and not (usual and lost.cause in (None, usual.cause)):
            usual = lost._replace(of_lost=True)
        self.verdict = usual
