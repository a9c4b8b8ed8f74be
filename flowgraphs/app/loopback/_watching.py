"""A loopback on the monitor's page: live, as a report file, or both."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dstc.blocks.base import NODES
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.loopback._report import Report
from dstc.flowgraphs.app.monitor import Board, Link, describe_link, reporting, serving


@contextmanager
def watching(job: Job, port: int | None, report_path: Path | None) -> Iterator[Board]:
    """A board for `job`, which is served if there is a `port`."""
    board = Board("dstc loopback")
    board.show_link(Link.model_validate(describe_link(job.settings.link)))
    with ExitStack() as stack:
        url = None if port is None else stack.enter_context(serving(board, port))
        stack.enter_context(reporting(board, report_path))
        if url:
            board.map()  # now, while it takes no time from the link
            print(f"dstc: the monitor is at {url}", file=sys.stderr)
        yield board


def show_totals(board: Board, report: Report) -> None:
    figures = ("packet_loss", "goodput_bps", "received_bytes")
    totals: Report = {node: {key: report[node][key] for key in figures} for node in NODES}
    board.show_totals({**totals, "relay": {"packet_loss": report["relay"]["packet_loss"]}})
