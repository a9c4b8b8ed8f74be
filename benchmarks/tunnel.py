"""Ping and TCP between two nodes' TUN interfaces, on emulated air in real time. Needs root.

Usage: PYTHONPATH=tests python benchmarks/tunnel.py [SECTION.KEY=VALUE ...]
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack

from dstc.blocks.link import PACKET_OVERHEAD, RECORD_OVERHEAD
from dstc.flowgraphs.settings import load_settings
from support.command import DSTC, read_until, settings
from support.namespaces import Namespace, network

PROFILE = "loopback"
PINGS = 200
TCP_SECONDS = 15
ADDRESSES = {"a": "10.9.0.1", "b": "10.9.0.2"}


def start(cleanup: ExitStack, *command: str, **options: int) -> subprocess.Popen[str]:
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
    cleanup.enter_context(process)
    cleanup.callback(process.terminate)
    return process


def loss_free_goodput(overrides: list[str]) -> float:
    """Bits per second, one way, if every packet were full and arrived."""
    link = load_settings(PROFILE, overrides).link
    payload = link.frame_format().packet_bytes - PACKET_OVERHEAD - RECORD_OVERHEAD
    return 8 * payload * link.sample_rate / link.cycle.length


def measure_ping(a: Namespace) -> None:
    a.run("ping", "-c", 20, "-i", 0.2, "-w", 120, ADDRESSES["b"], timeout=130)  # until it is up
    output = a.run("ping", "-c", PINGS, "-i", 0.05, ADDRESSES["b"]).stdout
    times = [float(time) for time in re.findall(r"time=([\d.]+)", output)]
    median, tail = statistics.median(times), statistics.quantiles(times, n=20)[-1]
    print(f"ping: median {median:.1f} ms, 95th percentile {tail:.1f} ms, ", end="")
    print(f"{len(times)} of {PINGS} answered")


def measure_tcp(cleanup: ExitStack, a: Namespace, b: Namespace, goodput: float) -> None:
    server = start(cleanup, *b.prefix, "iperf3", "--server", "--one-off", "--forceflush")
    read_until(server.stdout, "listening")
    report = a.run("iperf3", "--client", ADDRESSES["b"], "--time", TCP_SECONDS, "--json").stdout
    rate = json.loads(report)["end"]["sum_received"]["bits_per_second"]
    print(f"TCP: {rate / 1e6:.2f} Mb/s, {rate / goodput:.0%} of the link's {goodput / 1e6:.2f}")


def main() -> None:
    overrides = sys.argv[1:]
    goodput = loss_free_goodput(overrides)
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(tempfile.TemporaryDirectory())
        made = cleanup.enter_context(network("ping", "iperf3"))
        hosts = {node: made.namespace() for node in ADDRESSES}
        common = ["--config", PROFILE, *settings(*overrides, f"air.address=ipc://{folder}/air")]
        start(cleanup, DSTC, "air", "--realtime", *common)
        stations = [start(cleanup, DSTC, "relay", "--json", *common)]
        for node, host in hosts.items():
            tun = ["--tun", "dstc0", "--tun-address", f"{ADDRESSES[node]}/24"]
            command = [*host.prefix, DSTC, "node", node, "--json", *tun, *common]
            stations.append(start(cleanup, *command, stderr=subprocess.PIPE))
            read_until(stations[-1].stderr, "opened the TUN interface")
        measure_ping(hosts["a"])
        measure_tcp(cleanup, hosts["a"], hosts["b"], goodput)
        for station in reversed(stations):
            station.terminate()
            status = json.loads(station.communicate()[0])
            print(f"{status['station']}: {status['late_bursts']} late bursts")


if __name__ == "__main__":
    main()
