"""A loopback as a person sees it: progress bars, then a short report."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TaskID
from rich.table import Table

from dstc.blocks.base import NODES, STATIONS, NodeName, other_node
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.loopback._run import Outcome
from dstc.flowgraphs.app.shell import Status


@contextmanager
def progress_bars(job: Job) -> Iterator[Callable[[Mapping[str, Status]], None]]:
    """A function that moves the bars, which are drawn only on a terminal."""
    progress = Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )
    receivers: dict[NodeName, TaskID] = {}
    test = None if job.send else progress.add_task("test traffic", total=job.cycles)

    def watch(statuses: Mapping[str, Status]) -> None:
        if test is not None and "air" in statuses:
            progress.update(test, completed=job.reported_cycles(statuses["air"]["cycles"]))
        for sender, path in job.send.items():
            if (node := other_node(sender)) not in statuses:
                continue
            if node not in receivers:
                title = f"{sender.upper()} to {node.upper()}"
                receivers[node] = progress.add_task(title, total=path.stat().st_size or None)
            progress.update(receivers[node], completed=statuses[node]["received_bytes"])

    if progress.disable:
        yield lambda _: None
        return
    with progress:
        yield watch


def print_report(outcome: Outcome) -> None:
    report, relay = outcome.report, outcome.report["relay"]
    print(
        f"{report['scheme']}, {report['modulation']}, FEC {report['fec']}: "
        f"{report['cycles']} cycles, {report['air_seconds']:.2f} s on the air "
        f"in {report['wall_seconds']:.2f} s, {report['late_bursts']} late bursts"
    )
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
    for station in STATIONS:
        if tap := report[station]["tap"]:
            sent, dropped = tap["sent_samples"], tap["dropped_samples"]
            print(f"tap.{station}: {sent:,} samples sent, {dropped:,} dropped")
    for node in NODES:
        for file in outcome.statuses[node].get("files", []):
            if file["direction"] == "received" and file["error"] is None:
                path = file["path"].encode(errors="backslashreplace").decode()
                print(f"{path}: {file['size']:,} bytes, SHA-256 {file['sha256'][:16]}... verified")
