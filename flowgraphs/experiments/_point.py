"""A point of a sweep: what it runs, when it stops, and how far it has got."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from dstc.blocks.spacetime import SpaceTimeCode
from dstc.flowgraphs.settings import PARTS, release

Counts: TypeAlias = Counter[str]  # sums, so batches add exactly; "trials" is always among them
Row: TypeAlias = dict[str, Any]
# The condition that names each part. Stored states know the detector as the decoder.
PART_CONDITIONS = {part: part for part in PARTS} | {"detector": "decoder"}


class Experiment(Protocol):
    """Independent batches of trials. It is sent to the workers."""

    @property
    def conditions(self) -> Mapping[str, object]:
        """All that decides the outcome, as JSON values."""

    @property
    def kernels(self) -> str:
        """Experiments that agree in this need only one `load_kernels` between them."""

    @property
    def parts(self) -> Mapping[str, str]:
        """The user's, each as MODULE:CLASS."""

    @property
    def sources(self) -> Mapping[str, str]:
        """Digests of the user's code and files, which decide the outcome but not the seeds."""

    def command(self, trials: int) -> list[str] | None:
        """The arguments of dstc that run it alone, less the seed, if any do."""

    def load_kernels(self) -> None: ...

    def batch_size(self, index: int) -> int:
        """The trials in batch `index`, which may depend on nothing but the conditions."""

    def run(self, trials: int, seed: tuple[int, ...]) -> Counts: ...

    def row(self, counts: Counts) -> Row:
        """The result that `counts` gives."""


class Stop(NamedTuple):
    """A point ends at `trials`, or with the batch that brings it to `errors`."""

    trials: int
    errors: int | None = None


@dataclass
class Point:
    """An experiment, and the sum of its first `batches` batches."""

    experiment: Experiment
    stop: Stop
    batches: int = 0
    counts: Counts = field(default_factory=Counter)
    releases: set[str] = field(default_factory=set)  # those that ran the batches

    @property
    def share_done(self) -> float:
        by_errors = self.counts["errors"] / self.stop.errors if self.stop.errors else 0.0
        return min(1.0, max(by_errors, self.counts["trials"] / self.stop.trials))

    @property
    def finished(self) -> bool:
        return self.share_done == 1

    def add(self, counts: Counts) -> None:
        self.batches += 1
        self.releases.add(release())
        self.counts.update(counts)

    def likely_needs_more_than(self, trials: int) -> bool:
        """Whether, at the error rate so far, the point will go on after `trials`."""
        if trials >= self.stop.trials:
            return False
        done = max(1, self.counts["trials"])
        return self.stop.errors is None or self.counts["errors"] * trials < self.stop.errors * done


def fingerprint(document: object) -> int:
    """A 64-bit hash of a JSON value that is the same on every machine."""
    text = json.dumps(document, sort_keys=True)
    return int.from_bytes(hashlib.blake2s(text.encode(), digest_size=8).digest())


def code_fingerprint(code: SpaceTimeCode) -> str:
    """Identifies the generators, whatever they are called and whatever their last bits are."""
    entries = np.array([code.generator_a, code.generator_b], np.complex128).view(np.float64)
    return f"generators {fingerprint((np.round(entries, 9) + 0.0).tolist()):016x}"
