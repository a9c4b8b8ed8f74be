"""Ping and TCP between two nodes' TUN interfaces, on emulated air in real time. Needs root.

TCP is CUBIC, and is compared with what the same link carries in lockstep: one way with a file,
and both ways with the test traffic.

Usage: PYTHONPATH=tests python benchmarks/tunnel.py [OPTIONS] [SECTION.KEY=VALUE ...]
"""

import argparse
import json
import random
import re
import statistics
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from dstc.flowgraphs.settings import load_settings
from support.command import DSTC, read_until, settings
from support.namespaces import Namespace, network

SETTINGS = "air.snr_db=20", "link.lead_ms=20", "monitor.address=off"
ADDRESSES = {"a": "10.9.0.1", "b": "10.9.0.2"}
CYCLES = 600  # of each run in lockstep
PING_PAUSE_S = 0.05
OMITTED_S = 3  # of TCP's start
MEASURES = "idle", "one-way", "both-ways"


def start(cleanup: ExitStack, *command: object, **options: int) -> subprocess.Popen[str]:
    words = list(map(str, command))
    process = subprocess.Popen(words, stdout=subprocess.PIPE, text=True, **options)
    cleanup.enter_context(process)
    cleanup.callback(process.terminate)
    return process


def lockstep_goodputs(common: list[str], folder: Path, cycle_s: float) -> tuple[float, float]:
    """Mb/s of a file one way, and of the test traffic in the mean of both ways."""

    def loopback(*words: object) -> dict:
        command = [DSTC, "loopback", "--json", *common, *map(str, words)]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    report = loopback("--cycles", CYCLES)
    both = statistics.mean(report[node]["goodput_bps"] for node in ADDRESSES)
    size = round(both / 8 * CYCLES * cycle_s)
    (folder / "file").write_bytes(random.Random(0).randbytes(size))
    report = loopback("--send-a", folder / "file", "--out", folder / "out")
    return 8 * size / (report["cycles"] * cycle_s) / 1e6, both / 1e6


def ping(a: Namespace, seconds: int, title: str, idle_ms: float | None = None) -> float:
    """Print the round trips of `seconds` of pings, and return their median in ms."""
    count = round(seconds / PING_PAUSE_S)
    words = "ping", "-c", count, "-i", PING_PAUSE_S, "-W", 5, ADDRESSES["b"]
    output = a.run(*words, timeout=2 * seconds + 30).stdout
    times = [float(time) for time in re.findall(r"time=([\d.]+)", output)]
    median, tail = statistics.median(times), statistics.quantiles(times, n=20)[-1]
    against_idle = f" ({median / idle_ms:.2f} times the idle one)" if idle_ms else ""
    print(
        f"{title}: median {median:.0f} ms{against_idle}, 95th percentile {tail:.0f} ms "
        f"({tail / median:.2f} times the median), {count - len(times)} of {count} lost",
        flush=True,
    )
    return median


def tcp(
    hosts: dict[str, Namespace], senders: str, seconds: int, link_mbps: float, idle_ms: float | None
) -> None:
    """One connection from each of `senders`, with pings beside them."""
    with ExitStack() as cleanup:
        clients = []
        for sender in senders:
            (receiver,) = set(hosts) - {sender}
            words = "iperf3", "--server", "--one-off", "--forceflush"
            read_until(start(cleanup, *hosts[receiver].prefix, *words).stdout, "listening")
            words = "iperf3", "--client", ADDRESSES[receiver], "--congestion", "cubic", "--json"
            times = "--omit", OMITTED_S, "--time", seconds
            clients.append(start(cleanup, *hosts[sender].prefix, *words, *times))
        ping(hosts["a"], OMITTED_S + seconds, f"ping beside {len(senders)} TCP", idle_ms)
        for sender, client in zip(senders, clients, strict=True):
            end = json.loads(client.communicate()[0])["end"]
            assert end["sender_tcp_congestion"] == "cubic"
            rate = end["sum_received"]["bits_per_second"] / 1e6
            print(
                f"TCP from {sender}: {rate:.2f} Mb/s, {rate / link_mbps:.0%} of {link_mbps:.2f}, "
                f"with {end['sum_sent']['retransmits']} segments resent",
                flush=True,
            )


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="SECTION.KEY=VALUE")
    parser.add_argument("--config", default="indoor")
    parser.add_argument("--seconds", type=int, default=30, help="of TCP; idle pings take half")
    parser.add_argument("--only", choices=MEASURES, action="append")
    parser.add_argument("--goodputs", type=float, nargs=2, help="as an earlier run printed them")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    overrides, measures = [*SETTINGS, *options.overrides], options.only or MEASURES
    common = ["--config", options.config, *settings(*overrides)]
    cycle_s = load_settings(options.config, overrides).link.cycle.seconds
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        file_mbps, both_mbps = options.goodputs or lockstep_goodputs(common, folder, cycle_s)
        print(f"lockstep: a file {file_mbps:.2f} Mb/s, test traffic {both_mbps:.2f}", flush=True)
        made = cleanup.enter_context(network("ping", "iperf3"))
        hosts = {node: made.namespace() for node in ADDRESSES}
        common += settings(f"air.address=ipc://{folder}/air")
        start(cleanup, DSTC, "air", "--realtime", *common)
        stations = [start(cleanup, DSTC, "relay", "--json", *common)]
        for node, host in hosts.items():
            tun = ["--tun", "dstc0", "--tun-address", f"{ADDRESSES[node]}/24"]
            command = [*host.prefix, DSTC, "node", node, "--json", *tun, *common]
            stations.append(start(cleanup, *command, stderr=subprocess.PIPE))
            read_until(stations[-1].stderr, "opened the TUN interface")
        until_up = "ping", "-c", 10, "-i", 0.2, "-w", 120, ADDRESSES["b"]
        hosts["a"].run(*until_up, timeout=130)
        idle_ms = (
            ping(hosts["a"], options.seconds // 2, "idle ping") if "idle" in measures else None
        )
        if "one-way" in measures:
            tcp(hosts, "a", options.seconds, file_mbps, idle_ms)
        if "both-ways" in measures:
            tcp(hosts, "ab", options.seconds, both_mbps, idle_ms)
        for station in reversed(stations):
            station.terminate()
            status = json.loads(station.communicate()[0])
            queue = status.get("ports", {}).get("tun_in", "")
            print(f"{status['station']}: {status['late_bursts']} late bursts", queue)


if __name__ == "__main__":
    main()
