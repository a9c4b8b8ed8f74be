"""What the one station of a replay knows, for the monitor's page."""

import json
import math
import pathlib

from dstc.blocks.base import NODES, NodeName, StationName
from dstc.blocks.ofdm import ChannelEstimate
from dstc.blocks.radio.recording import Recording
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.app.monitor._board import Board
from dstc.flowgraphs.app.monitor._compose import Document, describe_link, message
from dstc.flowgraphs.app.monitor._ledger import packet_loss
from dstc.flowgraphs.app.monitor._report_file import reporting
from dstc.flowgraphs.app.monitor._view import Viewer, path_figures
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay import Report, run_replay
from dstc.flowgraphs.settings import LinkSettings, Settings


def replay_to_file(
    recording: Recording,
    settings: Settings,
    station: StationName | None,
    path: pathlib.Path,
    decoder: DecoderClass = RelayDecoder,
) -> Report:
    """`replay`, which also writes the page to `path`."""
    board, watcher = Board(f"dstc replay {recording.path.name}"), _Watcher(settings.link)
    with reporting(board, path):
        report = run_replay(recording, settings, station, watcher.note, decoder)
        watcher.show(board, report)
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
        name, carried = report["station"], report["packets"] + report["lost_packets"]
        status = {"station": name, "cycle": self._cycle}
        if name == "relay":
            status["nodes"] = {
                node: {"joined": node in self._paths, **self._figures(node)} for node in NODES
            }
        else:
            status |= {"locked": name in self._paths, "joined": self._joined, **self._figures(name)}
        link = describe_link(self._link)
        board.post(json.dumps(message(status, link=link, view=self._viewer.view())))
        if carried:
            board.show_totals({name: {"packet_loss": packet_loss(report["packets"], carried)}})

    def _figures(self, node: NodeName) -> Document:
        return path_figures(self._paths.get(node), self._link.sample_rate)
