"""Bursts from the emulator, labelled with what the nodes sent."""

import itertools
import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence

from dstc.blocks.base import NodeName
from dstc.blocks.framing import sent_bits
from dstc.flowgraphs.datasets._file import Burst, Dataset
from dstc.flowgraphs.datasets._slots import Grids, slots_of
from dstc.flowgraphs.experiments import LinkExperiment
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.settings import Parts

_log = logging.getLogger(__name__)


def emulate(
    dataset: Dataset,
    points: Sequence[LinkExperiment],
    seed: int,
    progress: Callable[[float], None],
    *,
    cycles: int | None,
    codewords: int | None,
    grids: bool,
) -> None:
    """Add so many `cycles` of each point, or else an equal share of so many `codewords`.

    `progress` is told the share that is done.
    """
    points[0].load_kernels()
    if "channel" in points[0].parts:
        _log.warning("the true gains are unknown behind a channel of your own, and are left out")
    for index, point in enumerate(points):
        first, first_burst = dataset.codewords, dataset.bursts
        share = ((codewords or 0) - first) / (len(points) - index)
        if codewords and share <= 0:
            share = 1  # every point has a burst
        most_cycles, silent_cycles = cycles or math.inf, 0
        for count, bursts in enumerate(_cycles(point, (seed, index), grids), 1):
            for burst in bursts:
                if burst is None:
                    dataset.unlabelled_bursts += 1
                else:
                    dataset.add(burst)
            silent_cycles = 0 if any(bursts) else silent_cycles + 1
            done = count / most_cycles if cycles else (dataset.codewords - first) / share
            progress((index + min(done, 1)) / len(points))
            if done >= 1 or (not cycles and silent_cycles >= 2 * point.batch_size(0)):
                break
        if done < 1 or dataset.bursts == first_burst:
            scheme, found = point.settings.link.scheme, dataset.bursts - first_burst
            text = "%s at %g dB gave %d bursts, since the relay hears no more; raise the SNR"
            _log.warning(text, scheme, point.snr_db, found)


def _cycles(
    point: LinkExperiment, seed: tuple[int, ...], grids: bool
) -> Iterator[list[Burst | None]]:
    """Without end, in runs as long as a sweep's, so that an air that stands still is drawn anew."""
    for run in itertools.count():
        yield from itertools.islice(_run(point, (*seed, run), grids), point.batch_size(run))


def _run(point: LinkExperiment, seed: tuple[int, ...], grids: bool) -> Iterator[list[Burst | None]]:
    """Each cycle's slots. None stands for one in which a sender's header was not read right."""
    has_truth = "channel" not in point.parts
    kept = Grids(Parts(point.parts)) if grids and not has_truth else None
    link = point.started(seed, kept.parts if kept else None, truth=has_truth)
    sent: dict[int, dict[NodeName, bytes]] = {}
    filling = link.settings.link.pipeline_cycles  # until all that arrives was seen to be sent
    for name, step in link.steps(sys.maxsize):
        if isinstance(step, NodeStep):
            if step.sent and name != "relay":
                sent.setdefault(step.sent.cycle, {})[name] = step.sent.packet
            continue
        packets, frame = sent.pop(step.cycle, {}), link.stations["relay"].frame
        if (filling := filling - 1) >= 0:
            continue
        truths, bursts = link.truth(name) if has_truth else [], list[Burst | None]()
        for slot in slots_of(step):
            nodes = {arrival.node for arrival in slot}
            if not (nodes <= packets.keys() if step.mode.apart else nodes == packets.keys()):
                bursts.append(None)
                continue
            form = frame.in_mode(step.mode)
            bits = {node: sent_bits(form, node, packets[node], step.cycle) for node in nodes}
            truth = next((each for each in truths if each.bits.keys() == nodes), None)
            grid = kept.of(step, slot) if kept else truth.grid if truth and grids else None
            burst = Burst(
                frame, step.cycle, step.mode, slot, bits, "sent", grid, point.snr_db, truth
            )
            bursts.append(burst if truth or not has_truth else None)
        yield bursts
