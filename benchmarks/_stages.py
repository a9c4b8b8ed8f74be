"""Where each station's CPU time goes in a cycle, with the whole link stepped in this process.

Sockets, ARQ and data ports are not in it; the `speed` section has each process's whole cost.
"""

import pkgutil
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from _report import print_table, require

from dstc.flowgraphs.settings import load_settings
from dstc.flowgraphs.simulation import Simulation

CYCLES, SETTLING_CYCLES = 300, 40
SLEEP_S = 0.005
STATIONS = {"Node": 2, "Relay": 1, "Air": 1}  # how many there are of each
REST = "Everything else"
_AT, _BLOCKS = "dstc.blocks.framing.", "dstc.blocks."
_READ = "dstc.blocks.radio._local.LocalAir.receive"

# Calls that hand over to a station, or to None for what only this harness does.
ENTRIES = {
    "dstc.flowgraphs.Node.step": "Node",
    "dstc.flowgraphs.Relay.step": "Relay",
    f"{_BLOCKS}channel._medium.Medium.receive": "Air",
    f"{_BLOCKS}channel._medium.Medium.transmit": "Air",
    "dstc.blocks.radio._local.LocalRadio.read": None,
    "dstc.blocks.radio._local.LocalRadio.send": None,
    "dstc.flowgraphs.scoring.KnownTraffic.next_packet": None,
    "dstc.flowgraphs.scoring.KnownTraffic.receive": None,
}
# A stage's time leaves out that of the stages which it calls.
STAGES = {
    f"{_AT}_steps.demodulate": "OFDM demodulation",
    f"{_AT}_steps.estimate": "Channel estimation",
    f"{_AT}_downlink.DownlinkReceiver.receive": "Header decoding",
    f"{_AT}_uplink.UplinkReceiver.receive": "Header decoding",
    f"{_AT}_downlink.DownlinkReceiver.llrs": "Demapping and unwhitening",
    f"{_AT}_downlink.DownlinkReceiver.packet": "Demapping and unwhitening",
    f"{_AT}_packet_decoder.PacketDecoder.decode": "Unwhitening, CRC and fallback",
    f"{_BLOCKS}spacetime.RelayDecoder.xor_llrs": "Joint detection",
    f"{_BLOCKS}fec.PacketCode.decode": "Deinterleaving and LDPC decoding",
    f"{_BLOCKS}fec.PacketCode.encode": "LDPC encoding and interleaving",
    f"{_AT}_downlink.DownlinkTransmitter.burst": "Header, mapping and framing",
    f"{_AT}_uplink.UplinkTransmitter.burst": "Header, mapping and framing",
    f"{_AT}_downlink.modulate": "OFDM modulation",
    f"{_AT}_uplink.modulate": "OFDM modulation",
    f"{_BLOCKS}channel._front_end.Transceiver.emit": "Taking in bursts",
    f"{_BLOCKS}channel._path.PropagationPath.carry": "Taking in bursts",
    f"{_BLOCKS}channel._path.PropagationPath.add_to": "Rendering bursts through their paths",
    f"{_BLOCKS}channel._front_end.Transceiver.capture": "Noise and receiver faults",
}

Account = tuple[str | None, str]  # station, stage
Function = Callable[..., Any]


class Ledger:
    """Charges CPU time to the innermost stage that is running."""

    def __init__(self) -> None:
        self.seconds: dict[Account, float] = defaultdict(float)
        self._open: list[Account] = [(None, REST)]
        self._since = time.thread_time()

    def timed(self, target: str) -> Function:
        function = _resolve(target)

        def call(*arguments: Any, **keywords: Any) -> Any:
            self._charge()
            self._open.append((ENTRIES.get(target, self._open[-1][0]), STAGES.get(target, REST)))
            try:
                return function(*arguments, **keywords)
            finally:
                self._charge()
                self._open.pop()

        return call

    def _charge(self) -> None:
        now = time.thread_time()
        self.seconds[self._open[-1]] += now - self._since
        self._since = now


def stages(options: Namespace) -> None:
    link = Simulation(load_settings("loopback"), seed=1)
    link.run(SETTLING_CYCLES)
    require(link.joined, "the link did not come up")
    cycles = 10 if options.quick else CYCLES
    runs = [_measure(link, cycles, sleep, ENTRIES | STAGES) for sleep in (False, True)]
    for station, count in STATIONS.items():
        scale = 1e6 / cycles / count
        names = dict.fromkeys([*STAGES.values(), REST])
        times = {name: [scale * run[station, name] for run in runs] for name in names}
        times["Total"] = [sum(column) for column in zip(*times.values(), strict=True)]
        rows = [[name, *(f"{t:.0f}" for t in pair)] for name, pair in times.items() if any(pair)]
        sleeping = f"After {1e3 * SLEEP_S:g} ms asleep"
        print_table([f"{station}, CPU us per cycle", "Back to back", sleeping], rows)


def relay_seconds(link: Simulation, cycles: int) -> float:
    """The CPU time of `Relay.step` in that many cycles, without the air."""
    return _measure(link, cycles, False, ENTRIES)["Relay", REST]


def _measure(
    link: Simulation, cycles: int, sleep: bool, targets: Iterable[str]
) -> dict[Account, float]:
    ledger = Ledger()
    with ExitStack() as patches:
        for target in targets:
            patches.enter_context(patch(target, ledger.timed(target)))
        if sleep:
            patches.enter_context(patch(_READ, _between_sleeps(_resolve(_READ))))
        link.run(cycles)
    return ledger.seconds


def _between_sleeps(read: Function) -> Function:
    """The air wakes to serve a read, and then the station wakes to handle it."""

    def call(*arguments: Any) -> Any:
        time.sleep(SLEEP_S)
        samples = read(*arguments)
        time.sleep(SLEEP_S)
        return samples

    return call


def _resolve(target: str) -> Function:
    try:
        function: Function = pkgutil.resolve_name(target)
    except (AttributeError, ImportError):
        raise SystemExit(f"{target} no longer exists: update the tables in {__file__}") from None
    return function
