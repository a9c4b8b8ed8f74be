"""The state file from which a sweep resumes."""

import json
import os
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dstc.blocks.base import InputError, read_json
from dstc.flowgraphs.experiments._doubts import warn
from dstc.flowgraphs.experiments._point import Point, fingerprint
from dstc.flowgraphs.experiments._sources import changed
from dstc.flowgraphs.settings import release

VERSION = 1
RESCUE_PREFIX = "dstc-resume-"  # of a state that nobody asked for
_FORMAT = "dstc-sweep-state"
_UNNAMED_RELEASE = "0.1.0"  # what every release that did not name itself in a state was called
_MOST_BYTES = 64 << 20  # a point takes about 2 kB
_ANOTHER_FILE = "give --resume another file to start afresh"


def save_state(path: Path, points: Sequence[Point], seed: int) -> None:
    """Replace the file in one step, so that a crash leaves the old state or the new."""
    entries = [
        {"parameters": parameters, "batches": point.batches, "counts": point.counts}
        | {"sources": point.experiment.sources, "releases": sorted(point.releases)}
        for point, parameters in zip(points, _parameters(points, seed), strict=True)
    ]
    document = {"format": _FORMAT, "version": VERSION, "checksum": _checksum(entries)}
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8") as file:
            json.dump(document | {"points": entries}, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def save_new_state(points: Sequence[Point], seed: int) -> Path:
    """Save to a new file in the working folder, or failing that among the temporary files."""
    try:
        descriptor, name = tempfile.mkstemp(".json", RESCUE_PREFIX, Path.cwd())
    except OSError:
        descriptor, name = tempfile.mkstemp(".json", RESCUE_PREFIX)
    os.close(descriptor)
    save_state(Path(name), points, seed)
    return Path(name)


def restore_state(path: Path, points: Sequence[Point], seed: int) -> None:
    """Bring `points` to where the file left them."""
    entries, wanted = _read_entries(path), _parameters(points, seed)
    if difference := _difference([entry["parameters"] for entry in entries], wanted):
        raise InputError(
            f"{path} is from another sweep: {difference}; repeat its options, or {_ANOTHER_FILE}"
        )
    begun = [pair for pair in zip(points, entries, strict=True) if pair[1]["batches"]]
    for point, entry in begun:
        if "sources" in entry and (edited := changed(entry["sources"], point.experiment.sources)):
            raise InputError(
                f"{path} is from another experiment: {edited} changed since it was saved; "
                f"undo the change, or {_ANOTHER_FILE}"
            )
    for point, entry in begun:
        point.batches, point.counts = entry["batches"], Counter(entry["counts"])
        point.releases = set(entry.get("releases", [_UNNAMED_RELEASE]))
    if others := sorted({name for point in points for name in point.releases} - {release()}):
        warn(
            "--resume",
            f"{path} has results of dstc-relay {' and '.join(others)}, and this is {release()}; "
            f"their figures may differ, so {_ANOTHER_FILE} if that matters",
        )
    unchecked = (point.experiment.sources for point, entry in begun if "sources" not in entry)
    if names := changed({}, next(filter(None, unchecked), {})):
        warn("--resume", f"{path} is too old to tell whether {names} changed since it was saved")


def _parameters(points: Sequence[Point], seed: int) -> list[dict[str, object]]:
    return [
        {"seed": seed, **point.experiment.conditions}
        | {"error target": point.stop.errors, "trial limit": point.stop.trials}
        for point in points
    ]


def _checksum(entries: object) -> str:
    return f"{fingerprint(entries):016x}"


def _read_entries(path: Path) -> list[dict[str, Any]]:
    damaged = InputError(f"{path} is damaged, or is not a sweep's state file; {_ANOTHER_FILE}")
    try:
        document = read_json(path, "sweep's state file", _MOST_BYTES)
    except InputError as error:
        cause = str(error).rpartition("; ")[0]  # without its remedy: nobody mends a state by hand
        raise InputError(f"{cause}; if it is damaged or foreign, {_ANOTHER_FILE}") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise damaged
    found = document.get("version")
    if isinstance(found, int) and found > VERSION:
        raise InputError(
            f"{path} has version {found}, and this release reads {VERSION}; upgrade dstc-relay"
        )
    entries: list[dict[str, Any]] = document.get("points", [])
    if document.get("checksum") != _checksum(entries):
        raise InputError(f"{path} was edited or damaged: its checksum fails; {_ANOTHER_FILE}")
    if found != VERSION or not isinstance(entries, list) or not all(map(_is_entry, entries)):
        raise damaged
    return entries


def _is_entry(entry: object) -> bool:
    match entry:
        case {"parameters": dict(), "batches": int(batches), "counts": dict(counts), **later}:
            whole = all(isinstance(count, int) and count >= 0 for count in counts.values())
            releases = later.get("releases", [])
            named = isinstance(releases, list) and all(isinstance(name, str) for name in releases)
            whole = whole and named and isinstance(later.get("sources", {}), dict)
            return whole and 0 <= batches <= counts.get("trials", 0)
    return False


def _difference(saved: list[dict[str, object]], wanted: list[dict[str, object]]) -> str | None:
    if len(saved) != len(wanted):
        return f"it has {len(saved)} points, not {len(wanted)}"
    for theirs, ours in zip(saved, wanted, strict=True):
        if ("link.scheme" in theirs) != ("link.scheme" in ours):
            return "another command wrote it"
        for key in {**ours, **theirs}:  # a key that a later release added is absent by default
            if theirs.get(key) != ours.get(key):
                found, given = (point.get(key, "the default") for point in (theirs, ours))
                return f"its {key} is {found}, not {given}"
    return None
