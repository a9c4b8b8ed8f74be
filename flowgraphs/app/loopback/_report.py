"""The closing report of a loopback, and the verdict on it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from dstc.blocks.base import NODES, STATIONS, NodeName, other_node
from dstc.blocks.link import BitScorer
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.monitor import packet_loss
from dstc.flowgraphs.app.shell import Status

Report: TypeAlias = dict[str, Any]


def build_report(job: Job, statuses: Mapping[str, Status], scorer: BitScorer) -> Report:
    air, relay, link = statuses["air"], statuses["relay"], job.settings.link
    cycles = job.reported_cycles(air["cycles"])
    air_seconds = cycles * link.cycle.seconds
    sent = sum(statuses[node]["sent_packets"] for node in NODES)
    return {
        "scheme": link.scheme,
        "modulation": link.modulation,
        "fec": link.fec,
        "lead_ms": link.lead_ms,
        "seed": job.seed,
        "cycles": cycles,
        "air_seconds": air_seconds,
        "wall_seconds": air["wall_seconds"],
        "sent_bursts": sum(statuses[station]["sent_bursts"] for station in STATIONS),
        "late_bursts": sum(statuses[station]["late_bursts"] for station in STATIONS),
        "lost_samples": sum(statuses[station]["lost_samples"] for station in STATIONS),
        "relay": {
            "bits": scorer.bits,
            "ber": scorer.errors / scorer.bits if scorer.bits else None,
            "packet_loss": packet_loss(relay["decoded_packets"], sent),
            "cpu_seconds": relay["cpu_seconds"],
            "tap": relay["tap"],
        },
        **{node: _node_report(node, statuses, air_seconds) for node in NODES},
        "air": {"cpu_seconds": air["cpu_seconds"]},
    }


def failure(job: Job, report: Report) -> str | None:
    """Why the run failed, if it did."""
    for sender, path in job.send.items():
        files = report[other_node(sender)]["files"]
        if any(file["error"] is None for file in files):
            continue
        cause = files[-1]["error"] if files else _why_stuck(job, report)
        return f"{path} did not reach node {other_node(sender).upper()}: {cause}"
    if not job.send and not any(report[node]["sent_packets"] for node in NODES):
        return f"the link did not come up: {_why_stuck(job, report)}"
    return None


def _why_stuck(job: Job, report: Report) -> str:
    if job.send and report["cycles"] == job.cycles:
        return f"gave up after {job.cycles} cycles; allow more with --cycles, or improve the link"
    for node in NODES:
        if not report[node]["acquisitions"]:
            return f"node {node.upper()} never heard the relay; raise air.snr_db or the path's gain"
    return "nothing gets through; raise air.snr_db, or lower link.modulation or link.fec"


def _node_report(node: NodeName, statuses: Mapping[str, Status], air_seconds: float) -> Report:
    own, peer = statuses[node], statuses[other_node(node)]
    files = [file for file in own.get("files", []) if file["direction"] == "received"]
    return {
        "received_bytes": own["received_bytes"],
        "goodput_bps": 8 * own["received_bytes"] / air_seconds if air_seconds else 0.0,
        "packet_loss": packet_loss(own["received_packets"], peer["sent_packets"]),
        "sent_packets": own["sent_packets"],
        "resent_packets": own["resent_packets"],
        "acquisitions": own["acquisitions"],
        "files": [
            {key: file[key] for key in ("name", "size", "sha256", "error")} for file in files
        ],
        "cpu_seconds": own["cpu_seconds"],
        "tap": own["tap"],
    }
