"""Replays a recording for relay_cost.py, under the Python of any release."""

import hashlib
import json
import time
from contextlib import closing
from pathlib import Path
from typing import Any
from unittest.mock import patch

from _worker import serve

from dstc.blocks.framing._packet_decoder import PacketDecoder
from dstc.blocks.radio.recording import Recording
from dstc.flowgraphs.replay import replay_settings, run_replay


def replay(path: str, threads: int) -> dict[str, Any]:
    decode, spent = PacketDecoder.decode, []

    def timed(*arguments: Any) -> Any:
        start = time.thread_time()
        decision = decode(*arguments)
        spent.append(time.thread_time() - start)
        return decision

    options: dict[str, Any] = {"threads": threads} if threads > 1 else {}  # 394ad67 has none
    with closing(Recording(Path(path), verify=False)) as recording:
        settings = replay_settings(recording, None, ())
        wall, cpu = time.perf_counter(), time.process_time()
        with patch.object(PacketDecoder, "decode", timed):
            report = run_replay(recording, settings, None, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {
        "wall": wall,
        "cpu": cpu,
        "decoding": sum(spent),
        "packets": report["decoded_packets"],
        "digest": hashlib.sha256(json.dumps(report).encode()).hexdigest(),
    }


if __name__ == "__main__":
    serve(replay)
