"""What the one station of a replay knows, for the monitor's page."""

import json
import math
import pathlib
from collections.abc import Callable

from dstc.blocks.base import NODES, NodeName, StationName
from dstc.blocks.ofdm import ChannelEstimate
from dstc.flowgraphs.app.monitor._board import Board
from dstc.flowgraphs.app.monitor._compose import Document, describe_link, message
from dstc.flowgraphs.app.monitor._condition import Ending
from dstc.flowgraphs.app.monitor._report_file import reporting
from dstc.flowgraphs.app.monitor._view import Viewer, path_figures
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay import Report
from dstc.flowgraphs.settings import LinkSettings


def replay_to_file(
    run: Callable[..., Report],
    name: str,
    link: LinkSettings,
    path: pathlib.Path,
    provenance: Document,
) -> Report:
    """Call `run(watch=...)`, a replay of the recording `name`, and write its page to `path`."""
    board, watcher = Board(f"dstc replay {name}", provenance=provenance), _Watcher(link)
    with reporting(board, path):
        report = run(watch=watcher.note)
        watcher.show(board, report)
        if report["interrupted"]:
            board.finish(Ending("interrupted"))
        elif report["failure"]:
            board.finish(Ending("failed", report["failure"]))
    return report


class _Watcher:
    """Takes note of every step, and at the end shows the last of the fullest bursts."""

    def __init__(self, link: LinkSettings) -> None:
        self._link = link
        self._viewer = Viewer(link, patience_cycles=math.inf)
        self._paths: dict[NodeName, ChannelEstimate] = {}  # as last heard
        self._cycle, self._joined = 0, False

    def note(self, name: StationName, step: RelayStep | NodeStep) -> None:
        if isinstance(step, RelayStep):
            self._viewer.note_uplink(step)
            self._paths.update(step.uplink.paths)
            self._cycle = step.cycle
        elif name != "relay":
            self._viewer.note_downlink(name, step)
            if step.downlink is not None:
                header = step.downlink.header
                self._paths[name] = step.downlink.path
                self._cycle, self._joined = header.cycle, header.advances[name] is not None

    def show(self, board: Board, report: Report) -> None:
        name, view = report["station"], self._viewer.view()
        status = {"station": name, "cycle": self._cycle, "misfit": report.get("misfit")}
        if view and view["mode"]:
            status["mode"] = view["mode"]
        if name == "relay":
            status["nodes"] = {
                node: {"joined": node in self._paths, **self._figures(node)} for node in NODES
            }
        else:
            status |= {"locked": name in self._paths, "joined": self._joined, **self._figures(name)}
        link = describe_link(self._link)
        board.post(json.dumps(message(status, link=link, view=view)))
        board.show_totals({name: {"packet_loss": report["packet_loss"]}})

    def _figures(self, node: NodeName) -> Document:
        return path_figures(self._paths.get(node), self._link.sample_rate)
