"""Each run's misfit as a count, and the one that stands for a row."""

import json
from collections import defaultdict

from dstc.flowgraphs.diagnosis import Misfit
from dstc.flowgraphs.experiments._point import Counts

_MISFIT = "misfit "  # begins the key of a count of the runs with one misfit, or with null


def misfit_counts(misfit: Misfit | None) -> dict[str, int]:
    return {_MISFIT + json.dumps(misfit): 1}


def usual_misfit(counts: Counts) -> Misfit | None:
    """Of the commonest cause, the run with the median loss. None if most runs had no misfit."""
    by_cause: dict[str, list[Misfit]] = defaultdict(list)
    for key in sorted(key for key in counts if key.startswith(_MISFIT)):
        if misfit := json.loads(key.removeprefix(_MISFIT)):
            by_cause[misfit["cause"]] += [misfit] * counts[key]
    if not by_cause or sum(map(len, by_cause.values())) < counts[_MISFIT + "null"]:
        return None
    runs = max(by_cause.values(), key=len)
    runs.sort(key=lambda misfit: misfit["loss_db"])
    return runs[len(runs) // 2]
