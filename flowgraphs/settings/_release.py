"""Which release this is. setup.py runs this file too, so it imports nothing of ours."""

import os
import subprocess
from functools import cache
from pathlib import Path

STAMP = "commit.txt"  # a build leaves it beside this file
_HERE = Path(__file__).resolve().parent
_PACKAGES = ("blocks", "flowgraphs", "hw_configs")
_COMMIT_DIGITS = 7
_GIT_PATIENCE_S = 10


@cache
def release() -> str:
    """The version, and the commit where that is known, as in 0.4.0+5c0412e.modified."""
    stamp = _HERE / STAMP
    commit = stamp.read_text().strip() if stamp.exists() else commit_of(_HERE.parents[1])
    return (_HERE / "version.txt").read_text().strip() + (f"+{commit}" if commit else "")


def commit_of(root: Path) -> str:
    """That of the checkout whose top is `root`, or nothing. No repository further up counts."""
    if not ((root / ".git").exists() and (root / "setup.cfg").exists()):
        return ""
    # In a hook, Git's variables would point to another repository.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    status = "status", "--porcelain=v2", "--branch", "--untracked-files=normal", "--", *_PACKAGES
    try:
        lines = subprocess.check_output(
            ["git", "--no-optional-locks", *status],
            cwd=root,
            env=environment | {"GIT_CEILING_DIRECTORIES": str(root.parent)},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_GIT_PATIENCE_S,
            errors="replace",
        ).splitlines()
    except (OSError, subprocess.SubprocessError):
        return ""
    commit = next((line.split()[-1] for line in lines if line.startswith("# branch.oid")), "")
    modified = any(not line.startswith("#") for line in lines)
    return commit[:_COMMIT_DIGITS] + ".modified" * modified if commit.isalnum() else ""
