"""The closing report of a loopback, and the verdict on it."""

import logging
from collections.abc import Mapping
from typing import Any, TypeAlias

from dstc.blocks.base import NODES, STATIONS, NodeName, other_node
from dstc.blocks.link import BitScorer
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.monitor import packet_loss
from dstc.flowgraphs.app.shell import Status, why_not_joined, why_nothing_arrives

_log = logging.getLogger(__name__)

Report: TypeAlias = dict[str, Any]


def build_report(
    job: Job, statuses: Mapping[str, Status], scorer: BitScorer, interrupted: bool
) -> Report:
    air, relay, link = statuses["air"], statuses["relay"], job.settings.link
    cycles = job.reported_cycles(air["cycles"])
    air_seconds = cycles * link.cycle.seconds
    sent = sum(statuses[node]["sent_packets"] for node in NODES)
    return {
        "scheme": link.scheme,
        "modulation": link.modulation,
        "fec": link.fec,
        "rate": link.rate,
        "mode": relay["mode"],  # the last
        "modes": relay.get("modes", []),
        "profile": job.profile,
        "interrupted": interrupted,
        "lead_ms": link.lead_ms,
        "seed": job.seed,
        "cycles": cycles,
        "air_seconds": air_seconds,
        "wall_seconds": air["wall_seconds"],
        "sent_bursts": sum(statuses[station]["sent_bursts"] for station in STATIONS),
        "late_bursts": sum(statuses[station]["late_bursts"] for station in STATIONS),
        "shed_cycles": sum(statuses[station]["shed_cycles"] for station in STATIONS),
        "lost_samples": sum(statuses[station]["lost_samples"] for station in STATIONS),
        "relay": {
            "bits": scorer.bits,
            "ber": scorer.errors / scorer.bits if scorer.bits else None,
            "packet_loss": packet_loss(relay["decoded_packets"], sent),
            "cpu_seconds": relay["cpu_seconds"],
            "dead_antennas": relay["dead_antennas"],
            "tap": relay["tap"],
        },
        **{node: _node_report(node, statuses, air_seconds) for node in NODES},
        "air": {"cpu_seconds": air["cpu_seconds"]},
    }


def without_packets_in_flight(job: Job, statuses: Mapping[str, Status]) -> dict[str, Status]:
    """The statuses of a run that was cut short, as of the last cycle that all had seen through."""
    following = ["relay", *(node for node in NODES if statuses[node]["locked"])]
    reached = min(statuses[station]["cycle"] for station in following)
    end = reached - job.settings.link.lead_cycles - 1
    trimmed = {"air": statuses["air"] | {"cycles": min(end, statuses["air"]["cycles"])}}
    for station in STATIONS:
        trimmed[station] = status = dict(statuses[station])
        for key, cycles in status.get("recent", {}).items():
            status[key] -= sum(cycle >= end for cycle in cycles)
    return trimmed


def failure(job: Job, report: Report, statuses: Mapping[str, Status]) -> str | None:
    """Why the run failed, if it did."""
    for sender in job.send:
        status = statuses[sender]
        sent = [file for file in status["files"] if file["direction"] == "sent"]
        files = report[other_node(sender)]["files"]
        if not (missing := status["total_files"] - sum(file["error"] is None for file in files)):
            continue
        errors = [f"{file['name']}: {file['error']}" for file in (*files, *sent) if file["error"]]
        what = f"{missing} of {status['total_files']} files"
        return (
            f"{job.send[sender][0] if status['total_files'] == 1 else what} did not reach node "
            f"{other_node(sender).upper()}: "
            f"{errors[0] if errors else _why_stuck(job, report, statuses)}"
        )
    if not all(statuses[node]["joins"] for node in NODES) and not job.send:
        return f"the link did not come up: {_why_stuck(job, report, statuses)}"
    if not job.send and not any(statuses[node]["received_packets"] for node in NODES):
        # The run still measured its error rates, which may be all that was wanted.
        _log.warning("no packet crossed the link: %s", _why_stuck(job, report, statuses))
    failures = (statuses[station].get("trace_failure") for station in STATIONS)
    return next(filter(None, failures), None)


def _why_stuck(job: Job, report: Report, statuses: Mapping[str, Status]) -> str:
    causes = [cause for node in NODES if (cause := why_not_joined(statuses[node], job.settings))]
    had_time = report["cycles"] >= job.warm_up_cycles or not job.send
    if causes and had_time:
        return causes[0] + (". The other node did not join either" if causes[1:] else "")
    if job.send and report["cycles"] == job.cycles:
        return f"gave up after {job.cycles} cycles; allow more with --cycles, or improve the link"
    snrs = {}
    for node in NODES:
        snrs[f"{node.upper()}'s uplink"] = statuses["relay"]["nodes"][node]["snr_db"]
        snrs[f"{node.upper()}'s downlink"] = statuses[node]["snr_db"]
    late = report["late_bursts"] > report["sent_bursts"] / 2
    return why_nothing_arrives(snrs, late, job.settings)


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
