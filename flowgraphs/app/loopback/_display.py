"""A loopback as a person sees it: progress bars, a short report, and the monitor's page."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress, TaskID
from rich.table import Table

from dstc.blocks.base import NODES, STATIONS, NodeName, other_node
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.loopback._processes import ROLES
from dstc.flowgraphs.app.loopback._report import Report
from dstc.flowgraphs.app.loopback._run import Outcome
from dstc.flowgraphs.app.shell import Status, cpu_text, mode_text
from dstc.flowgraphs.diagnosis import is_poor
from dstc.flowgraphs.ports import printable_path
from dstc.flowgraphs.scoring import SENDERS
from dstc.flowgraphs.settings import parts_text

if TYPE_CHECKING:
    from dstc.flowgraphs.app.monitor import Board


@contextmanager
def progress_bars(job: Job) -> Iterator[Callable[[Mapping[str, Status]], None]]:
    """A function that moves the bars, which are drawn only on a terminal."""
    progress = Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )
    receivers: dict[NodeName, TaskID] = {}
    test = None if job.send else progress.add_task("test traffic", total=job.cycles)

    def watch(statuses: Mapping[str, Status]) -> None:
        if len(statuses) == len(ROLES):  # until then a child may show how its compiling goes
            progress.start()
        if test is not None and "air" in statuses:
            progress.update(test, completed=job.reported_cycles(statuses["air"]["cycles"]))
        for sender in job.send:
            if (node := other_node(sender)) not in statuses or sender not in statuses:
                continue
            if node not in receivers:
                title = f"{sender.upper()} to {node.upper()}"
                receivers[node] = progress.add_task(
                    title, total=statuses[sender]["total_bytes"] or None
                )
            progress.update(receivers[node], completed=statuses[node]["received_bytes"])

    if progress.disable:
        yield lambda _: None
        return
    try:
        yield watch
    finally:
        progress.stop()


def print_report(outcome: Outcome) -> None:
    report, relay = outcome.report, outcome.report["relay"]
    modes, title = (
        report["modes"],
        f"{report['scheme']}, {report['modulation']}, FEC {report['fec']}",
    )
    if report["rate"] == "auto":
        title = f"{report['scheme']}, rate auto"
    elif len(report["schemes"]) > 1:
        title = title.replace(report["scheme"], " and ".join(report["schemes"]), 1)
    print(
        f"{title}: "
        f"{report['cycles']} cycles, {report['air_seconds']:.2f} s on the air "
        f"in {report['wall_seconds']:.2f} s, {report['late_bursts']} late bursts"
        + (
            f", {report['shed_cycles']} cycles skipped for lack of CPU"
            if report["shed_cycles"]
            else ""
        )
    )
    if report["parts"]:
        print(parts_text(report["parts"]))
    table = Table(box=None)
    table.add_column("at")
    for heading in ("received", "goodput", "packet loss", "raw BER", "CPU"):
        table.add_column(heading, justify="right")
    for node in NODES:
        row = report[node]
        delivered = f"{row['received_bytes']:,} B", f"{row['goodput_bps'] / 1e6:.3f} Mb/s"
        loss, cpu = f"{row['packet_loss']:.1%}", f"{row['cpu_seconds']:.2f} s"
        table.add_row(f"node {node.upper()}", *delivered, loss, "", cpu)
    ber = "" if relay["ber"] is None else f"{relay['ber']:.2e}"
    table.add_row(
        "relay", "", "", f"{relay['packet_loss']:.1%}", ber, f"{relay['cpu_seconds']:.2f} s"
    )
    table.add_row("air", "", "", "", "", f"{report['air']['cpu_seconds']:.2f} s")
    Console().print(table)
    for node in NODES:
        _print_delays(node, report[node])
    if len(modes) > 1 or any(">" in mode_text(mode) for mode in modes):
        cycles = sum(mode["cycles"] for mode in modes)
        shares = (f"{mode_text(mode)} ({mode['cycles'] / cycles:.0%})" for mode in modes[:3])
        print("commonest modes, uplink > downlink:", ", ".join(shares))
    if report["rate"] == "auto" and report["schemes"].keys() - {PurePath(report["scheme"]).name}:
        used = (f"{scheme} {share:.0%}" for scheme, share in report["schemes"].items())
        print("schemes used:", ", ".join(used))
    if limited := report["cpu_limited_cycles"]:
        limits = (f"{cpu_text(name)} for {cycles} cycles" for name, cycles in limited.items())
        print("limited not by the channel but by", ", ".join(limits))
    if misfit := report["misfit"]:
        print("misfit:", misfit["advice"])
    elif any(is_poor(report[node]["packet_loss"]) for node in NODES):
        for measured in filter(None, report["diagnosis"].values()):
            print(measured["text"])
    for number in relay["dead_antennas"]:
        print(f"the relay's antenna {number} is dead")
    for station in STATIONS:
        if tap := report[station]["tap"]:
            sent, dropped = tap["sent_samples"], tap["dropped_samples"]
            print(f"tap.{station}: {sent:,} samples sent, {dropped:,} dropped")
    for node in NODES:
        for file in outcome.statuses[node].get("files", []):
            if file["direction"] == "received" and file["error"] is None:
                path = printable_path(file["path"])
                print(f"{path}: {file['size']:,} bytes, SHA-256 {file['sha256'][:16]}... verified")


def _print_delays(node: NodeName, row: Report) -> None:
    if not (delay := row["delay_ms"]):
        return
    way = f"{other_node(node).upper()} to {node.upper()}"
    print(
        f"delay of {row['messages']:,} messages from {way}: mean {delay['mean']:.1f} ms, median "
        f"{delay['p50']:.1f} ms, 99th percentile {delay['p99']:.1f} ms"
        + f"; {row['waiting_messages']:,} still waiting"
        * bool(row["waiting_messages"])
    )
    if row["overloaded"]:
        print(
            f"the link from {way} is overloaded, so its delays grow with the length of the run; "
            f"lower traffic.{other_node(node)}_bps"
        )


@contextmanager
def watching(job: Job, port: int | None, report_path: Path | None) -> Iterator["Board"]:
    """A board for `job`, which is served if there is a `port`."""
    from dstc.flowgraphs.app.monitor import Board, Link, describe_link, reporting, serving  # slow

    board = Board("dstc loopback", provenance=job.provenance)
    board.show_link(Link.model_validate(describe_link(job.settings.link)))
    with ExitStack() as stack:
        url = None if port is None else stack.enter_context(serving(board, port))
        stack.enter_context(reporting(board, report_path))
        if url:
            board.map()  # now, while it takes no time from the link
            print(f"dstc: the monitor is at {url}", file=sys.stderr)
        yield board


def show_totals(board: "Board", report: Report) -> None:
    figures = ("packet_loss", "goodput_bps", "received_bytes")
    totals: Report = {node: {key: report[node][key] for key in figures} for node in NODES}
    totals["relay"] = {key: report["relay"][key] for key in ("packet_loss", "ber")}
    for station, senders in SENDERS.items():
        if not any(report[sender]["sent_packets"] for sender in senders):
            totals[station]["packet_loss"] = None  # which the report gives as 0
    board.show_totals(totals, report["schemes"])
