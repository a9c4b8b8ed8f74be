"""Do files cross both ways, in changing modes, while processes are killed at random?

Usage: python benchmarks/kills.py [KILLS [SEED [PROFILE [KEY=VALUE ...]]]]

The air, the relay and both nodes run as a service manager would run them. Each round is a folder
each way, and ends when both have arrived. It stops at the first wrong byte, hang or leftover.
The processes take turns at being killed, in a random order.
"""

import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from _command import DSTC
from _report import print_table, require

ROLES = ("air", "relay", "a", "b")
SIZES = (0, 1, *[900] * 200, 40_000, 300_000, 1_500_000, 3_000_000)  # of the files in a folder
HANG_S = 120  # with no change in either output folder
PAUSE_S = 1.0  # the longest between seeing progress and the next kill
HASTY = 0.25  # the share of kills that come while the last victim is starting or joining


class Stations:
    """The four processes. It kills only these, by their ids."""

    def __init__(self, root: Path, rng: random.Random, options: Sequence[str]) -> None:
        self._root, self._rng, self._options = root, rng, options
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._relay_runs = 0

    def restart(self, role: str) -> None:
        self.kill(role)
        self._relay_runs += role == "relay"
        command = {
            "air": ["air", "--seed", str(self._rng.randrange(2**31))],
            "relay": ["relay", "--trace", f"traces/{self._relay_runs}"],
        }.get(role, ["node", role, "--send", f"from-{role}", "--out", f"at-{role}"])
        command += [*self._options, "--set", f"air.address=ipc://{self._root}/air"]
        command += ["--set", "monitor.address=off"]
        with (self._root / f"{role}.log").open("ab") as log:
            self._running[role] = subprocess.Popen(
                [DSTC, *command], cwd=self._root, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def kill(self, role: str) -> None:
        if process := self._running.pop(role, None):
            process.kill()
            process.wait()

    def check(self) -> None:
        for role, process in self._running.items():
            require(process.poll() is None, f"{role} ended by itself; see {self._root}/{role}.log")

    def close(self) -> None:
        for role in ROLES:
            self.kill(role)


class Round:
    """A new folder at each node, and what the other's output folder holds of it."""

    def __init__(self, root: Path, rng: random.Random) -> None:
        self._root = root
        self.wanted: dict[Path, bytes] = {}
        self._checked: set[Path] = set()
        for node, other in ("ab", "ba"):
            for folder in (f"from-{node}", f"at-{other}"):
                shutil.rmtree(root / folder, ignore_errors=True)
            for number, size in enumerate(rng.sample(SIZES, len(SIZES))):
                name, content = Path(f"from-{node}/{number % 3}/{number}.bin"), rng.randbytes(size)
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(content)
                self.wanted[root / f"at-{other}" / name] = content

    def look(self) -> dict[Path, int]:
        """The size of each file that is there. All but partial files must be right."""
        sizes = {}
        for path in self._root.glob("at-?/**/*"):
            with suppress(FileNotFoundError):
                if path.is_file():
                    sizes[path] = path.stat().st_size
        for path in sizes.keys() - self._checked:
            if not path.name.startswith(".dstc-partial-"):
                require(path in self.wanted, f"{path} was never sent")
                require(path.read_bytes() == self.wanted[path], f"{path} has wrong bytes")
                self._checked.add(path)
        return sizes

    def finished(self) -> bool:
        """Whether every file is there, and nothing else."""
        return self.look().keys() == self.wanted.keys()

    def wait(self, stations: Stations) -> float:
        """The seconds until more has arrived, or the round is over."""
        start, before = time.monotonic(), sum(self.look().values())
        while sum(self.look().values()) <= before and not self.finished():
            stations.check()
            waited = time.monotonic() - start
            require(waited < HANG_S, f"a hang or a leftover, with the logs in {self._root}")
            time.sleep(0.05)
        return time.monotonic() - start


def modes_used(traces: Path) -> set[tuple[object, ...]]:
    keys = "scheme", "modulation", "fec", "downlink_modulation", "downlink_fec"
    modes = set()
    for path in traces.glob("*/relay.jsonl"):
        for line in path.read_bytes().split(b"\n")[:-1]:  # a kill may have cut the last
            modes.add(tuple(map(json.loads(line).get, keys)))
    return modes


def main(kills: int = 200, seed: int = 1, profile: str = "fastest", *settings: str) -> None:
    options = ["--config", profile, *(word for pair in settings for word in ("--set", pair))]
    root, rng = Path(tempfile.mkdtemp(prefix="dstc-kills-")), random.Random(seed)
    victims: Counter[str] = Counter()
    rounds = files = size = 0
    longest = 0.0
    with closing(Stations(root, rng, options)) as stations:
        while victims.total() < kills:
            stations.close()
            transfer = Round(root, rng)
            for role in rng.sample(ROLES, len(ROLES)):
                stations.restart(role)
            while not transfer.finished():
                if victims.total() == kills or rng.random() > HASTY:
                    longest = max(longest, transfer.wait(stations))
                if victims.total() < kills:
                    time.sleep(rng.uniform(0, PAUSE_S))
                    stations.check()
                    if not transfer.finished():
                        victim = min(rng.sample(ROLES, len(ROLES)), key=victims.__getitem__)
                        stations.restart(victim)
                        victims[victim] += 1
            rounds, files = rounds + 1, files + len(transfer.wanted)
            size += sum(map(len, transfer.wanted.values()))
            print(f"round {rounds} is whole after {victims.total()} kills", file=sys.stderr)
    logs = "".join(path.read_text(errors="replace") for path in root.glob("*.log"))
    require("Traceback" not in logs, f"a process raised an exception; see the logs in {root}")
    require(len(modes := modes_used(root / "traces")) > 1, "the mode never changed")
    print_table(
        ["Kills: air, relay, A, B", "Files, all exact", "Resumed", "Modes", "Longest stall"],
        [
            [
                ", ".join(str(victims[role]) for role in ROLES),
                f"{files} ({size / 1e6:.0f} MB)",
                logs.count("resuming "),
                len(modes),
                f"{longest:.1f} s",
            ]
        ],
    )
    shutil.rmtree(root)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
