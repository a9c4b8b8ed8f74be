"""The page of a finished run, as one file that needs no server."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.monitor._board import Board
from dstc.flowgraphs.app.monitor._condition import Ending
from dstc.flowgraphs.app.monitor._page import build_page

_LAST_LINE = b"<!-- dstc-relay report -->\n"  # tells a file that may be replaced


@contextmanager
def reporting(board: Board, path: Path | None) -> Iterator[None]:
    """Check `path` now; afterwards finish `board` and write it there, however the run ended.

    What is raised tells how it ended. Only bad input, with which there was no run,
    leaves an earlier report in place.
    """
    if path is not None:
        _check(path)
    try:
        yield
    except KeyboardInterrupt:
        board.finish(Ending("interrupted"))
        raise
    except Exception as error:
        board.finish(Ending("failed", str(error) or type(error).__name__))
        if isinstance(error, InputError):
            path = None
        raise
    finally:
        board.finish()
        if path is not None:
            _write(path, board)


def _check(path: Path) -> None:
    try:
        with _draft_beside(path):
            pass
    except OSError as error:
        raise InputError(_explain(path, error)) from None


def _write(path: Path, board: Board) -> None:
    page = build_page({"state": board.state(), "map": board.map()})
    policy = f'<head>\n<meta http-equiv="Content-Security-Policy" content="{page.policy}">'
    try:
        with _draft_beside(path) as draft:
            draft.write_bytes(page.html.replace("<head>", policy, 1).encode() + _LAST_LINE)
            draft.replace(os.path.realpath(path))
    except OSError as error:
        raise RunError(_explain(path, error)) from None


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    """A new file that may take the place of `path`. It is removed unless it has."""
    if not _is_free(path):
        raise OSError(None, "it exists, and is not an earlier report")
    draft = Path(os.path.realpath(path)).with_name(f".dstc-{secrets.token_hex(8)}.part")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _is_free(path: Path) -> bool:
    try:
        size = path.stat().st_size
    except FileNotFoundError:
        return True
    if not path.is_file():
        return False
    with path.open("r+b") as file:  # which also respects a report that was made read-only
        file.seek(max(0, size - len(_LAST_LINE)))
        return file.read() == _LAST_LINE


def _explain(path: Path, error: OSError) -> str:
    return (
        f"--report: cannot write {path}: {error.strerror}; "
        "name a new file in a folder that you can write to"
    )
