"""Bursts from a recording of the relay's antennas, labelled where their packets can be told."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

from dstc.blocks.base import InputError, NodeName, RunError, StationName
from dstc.blocks.framing import sent_bits
from dstc.blocks.radio.recording import Recording
from dstc.flowgraphs.datasets._file import Burst, Dataset
from dstc.flowgraphs.datasets._labels import decoded_packets, known_packets
from dstc.flowgraphs.datasets._slots import Grids, slots_of
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay import failure, run_replay
from dstc.flowgraphs.settings import Parts, Settings


class _Enough(Exception):
    """The dataset has the size that was asked for."""


def label_recording(
    dataset: Dataset,
    recording: Recording,
    settings: Settings,
    parts: Parts,
    progress: Callable[[float], None],
    *,
    cycles: int | None,
    codewords: int | None,
    grids: bool,
) -> None:
    """Add all of `recording`, or only so many `cycles` with a packet, or so many `codewords`.

    `progress` is told the share that is done.
    """
    if (station := recording.metadata.about.station) not in (None, "relay"):
        raise InputError(f"{recording.path} was recorded by node {station}; give the relay's")
    frame, kept = settings.link.frame_format(), Grids(parts) if grids else None
    length = settings.link.cycle.seconds * recording.sample_rate
    steps = busy = 0

    def label(_: StationName, step: RelayStep | NodeStep) -> None:
        nonlocal steps, busy
        assert isinstance(step, RelayStep)
        mode, form = step.mode, frame.in_mode(step.mode)
        for slot in slots_of(step):
            packets: Mapping[NodeName, bytes] | None = known_packets(frame, mode, slot, step.cycle)
            labels = "test traffic" if packets else "crc"
            if packets := packets or decoded_packets(frame, mode, slot, step.uplink.decision):
                bits = {
                    each.node: sent_bits(form, each.node, packets[each.node], each.whitening_phase)
                    for each in slot
                }
                grid = kept.of(step, slot) if kept else None
                dataset.add(Burst(frame, step.cycle, mode, slot, bits, labels, grid))
            else:
                dataset.unlabelled_bursts += 1
        steps, busy = steps + 1, busy + bool(step.uplink.arrivals)
        done = max(busy / (cycles or math.inf), dataset.codewords / (codewords or math.inf))
        progress(min(1, max(done, steps * length / recording.length)))
        if done >= 1:
            raise _Enough

    cause = None
    with suppress(_Enough):
        used = kept.parts if kept else parts
        report = run_replay(recording, settings, "relay", label, used, list_bursts=False)
        if report["interrupted"]:
            raise KeyboardInterrupt
        cause = failure(report)
    if not dataset.bursts:
        if dataset.unlabelled_bursts:
            cause = (
                f"none of its {dataset.unlabelled_bursts} bursts holds test traffic, or packets "
                "that the relay can decode; record with --test-traffic, or at a lower rate"
            )
        raise RunError(f"{recording.path}: {cause or 'it holds no packet'}")
