"""The closing report of a loopback, and the verdict on it."""

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeAlias

from dstc.blocks.base import NODES, STATIONS, NodeName, other_node
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.shell import Status, cpu_text, why_not_joined, why_nothing_arrives
from dstc.flowgraphs.diagnosis import worst_misfit
from dstc.flowgraphs.ports import printable_path
from dstc.flowgraphs.scoring import Delays, Score, Scoreboard, goodput_bps

_log = logging.getLogger(__name__)

Report: TypeAlias = dict[str, Any]


def build_report(
    job: Job, statuses: Mapping[str, Status], scores: Scoreboard, cycles: int, interrupted: bool
) -> Report:
    air, relay, link = statuses["air"], statuses["relay"], job.settings.link
    air_seconds = cycles * link.cycle.seconds
    delays = {node: _delays_to(node, statuses) for node in NODES}
    return {
        "scheme": link.scheme,
        "modulation": link.modulation,
        "fec": link.fec,
        "rate": link.rate,
        "mode": relay["mode"],  # the last
        "modes": relay.get("modes", []),
        **job.provenance,
        "schemes": relay.get("schemes", {}),
        "interrupted": interrupted,
        "lead_ms": link.lead_ms,
        "cycles": cycles,
        "air_seconds": air_seconds,
        "wall_seconds": air["wall_seconds"],
        "sent_bursts": sum(statuses[station]["sent_bursts"] for station in STATIONS),
        "late_bursts": sum(statuses[station]["late_bursts"] for station in STATIONS),
        "shed_cycles": sum(statuses[station]["shed_cycles"] for station in STATIONS),
        "cpu_limited_cycles": _cpu_limited_cycles(statuses),
        "misfit": worst_misfit(statuses[station]["misfit"] for station in STATIONS),
        "diagnosis": {station: statuses[station]["diagnosis"] for station in STATIONS},
        "overloaded": any(each.overloaded for each in delays.values()),
        "lost_samples": sum(statuses[station]["lost_samples"] for station in STATIONS),
        "relay": {
            "bits": scores["relay"].bits,
            "ber": scores["relay"].ber,
            "packet_loss": scores["relay"].packet_loss or 0.0,
            "duty": scores["relay"].duty / max(1, cycles),
            "cpu_seconds": relay["cpu_seconds"],
            "threads": relay["threads"],
            "dead_antennas": relay["dead_antennas"],
            "tap": relay["tap"],
        },
        **{
            node: _node_report(statuses[node], scores[node], cycles, air_seconds)
            | _delay_report(delays[node])
            for node in NODES
        },
        "air": {"cpu_seconds": air["cpu_seconds"]},
    }


def bursts_since(before: Mapping[str, Status], last: Mapping[str, Status]) -> Report | None:
    """The three stations' counts between two sets of statuses, if there are two."""
    keys = "sent_bursts", "late_bursts", "shed_cycles"
    if not before:
        return None
    return {key: sum(last[name][key] - before[name][key] for name in STATIONS) for key in keys}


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
        if status["total_files"] == 1:
            what = printable_path(job.send[sender][0])
        return (
            f"{what} did not reach node {other_node(sender).upper()}: "
            f"{errors[0] if errors else _why_stuck(job, report, statuses)}"
        )
    if not all(statuses[node]["joins"] for node in NODES) and not job.send:
        return f"the link did not come up: {_why_stuck(job, report, statuses)}"
    due = not job.offers_load or any(report[node]["messages"] for node in NODES)
    if not job.send and due and not any(statuses[node]["received_packets"] for node in NODES):
        # The run still measured its error rates, which may be all that was wanted.
        _log.warning("no packet crossed the link: %s", _why_stuck(job, report, statuses))
    failures = (statuses[station].get("trace_failure") for station in STATIONS)
    return next(filter(None, failures), None)


def _cpu_limited_cycles(statuses: Mapping[str, Status]) -> dict[str, int]:
    """The longest first. Several stations may have named one CPU, for the same cycles."""
    named: Counter[str] = Counter()
    for station in STATIONS:
        named |= Counter(statuses[station]["cpu_limited_cycles"])
    return dict(named.most_common())


def _why_stuck(job: Job, report: Report, statuses: Mapping[str, Status]) -> str:
    causes = [cause for node in NODES if (cause := why_not_joined(statuses[node], job.settings))]
    had_time = report["cycles"] >= job.warm_up_cycles or not job.send
    if causes and had_time:
        return causes[0] + (". The other node did not join either" if causes[1:] else "")
    if job.send and report["cycles"] == job.cycles:
        remedy = report["misfit"]["advice"] if report["misfit"] else None
        return f"gave up after {job.cycles} cycles; " + (
            remedy or "allow more with --cycles, or improve the link"
        )
    slowest = next(iter(report["cpu_limited_cycles"]), None)
    if slowest and report["shed_cycles"] > report["sent_bursts"] / 4:
        return f"{cpu_text(slowest)} is too slow; close other programs, or lower link.sample_rate"
    snrs = {}
    for node in NODES:
        snrs[f"{node.upper()}'s uplink"] = statuses["relay"]["nodes"][node]["snr_db"]
        snrs[f"{node.upper()}'s downlink"] = statuses[node]["snr_db"]
    late = report["late_bursts"] > report["sent_bursts"] / 2
    return why_nothing_arrives(
        snrs, late, job.settings, report["misfit"], report["diagnosis"].values()
    )


def _delays_to(node: NodeName, statuses: Mapping[str, Status]) -> Delays:
    sent = statuses[other_node(node)].get("sent_delays")
    return Delays(Counter(sent)) + Delays(Counter(statuses[node].get("received_delays")))


def _delay_report(delays: Delays) -> Report:
    return {
        "delay_ms": delays.summary_ms() if delays.messages else None,
        "messages": delays.messages,
        "waiting_messages": delays.waiting,
        "overloaded": delays.overloaded,
    }


def _node_report(own: Status, score: Score, cycles: int, air_seconds: float) -> Report:
    """Its goodput is of what the port was given, after ARQ."""
    files = [file for file in own.get("files", []) if file["direction"] == "received"]
    return {
        "received_bytes": own["received_bytes"],
        "goodput_bps": goodput_bps(own["received_bytes"], air_seconds),
        "packet_loss": score.packet_loss or 0.0,
        "sent_packets": score.sent,
        "duty": score.duty / max(1, cycles),
        "resent_packets": own["resent_packets"],
        "acquisitions": own["acquisitions"],
        "files": [
            {key: file[key] for key in ("name", "size", "sha256", "error")} for file in files
        ],
        "cpu_seconds": own["cpu_seconds"],
        "tap": own["tap"],
    }
