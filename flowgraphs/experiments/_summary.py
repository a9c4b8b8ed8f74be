"""From the traces of one, two or three stations to rows of loss, BER and goodput."""

import heapq
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rich.console import Console
from rich.progress import Progress

from dstc.blocks.base import NODES, InputError, NodeName, StationName, other_node
from dstc.blocks.ofdm import USED_CARRIERS
from dstc.flowgraphs.experiments._outputs import Columns
from dstc.flowgraphs.experiments._point import Row
from dstc.flowgraphs.experiments._summary_tally import Tally
from dstc.flowgraphs.traces import Line, find_traces, read_trace

_Cycle: TypeAlias = Mapping[StationName, Line]  # what each station wrote of one cycle

_ROW_VERSION = 1  # rows are stored, so columns may be added but none removed or redefined
_SNR_STEP_DB = 2
_MOST_GROUPS, _MOST_RATES = 2048, 32  # far above what a link can write; they bound the memory
_MOST_FADES = 4000
_MIDDLE_CARRIER = USED_CARRIERS // 2  # next to DC, where a timing error turns a ratio least


class Fade(NamedTuple):
    ratio: complex  # h_B/h_A at the first antenna
    lost: bool  # whether the relay lost either packet


class Summary:
    """Each scheme's figures over all its cycles, and by the SNR of the weaker path."""

    def __init__(self) -> None:
        self.fades: list[Fade] = []  # evenly spread over the run
        self._tallies: dict[tuple[str, int | None], Tally] = defaultdict(Tally)
        self._snrs: dict[bool, dict[str, float]] = {True: {}, False: {}}  # uplinks, downlinks
        # For each receiver and sender, the time since a packet was last sent. It counts against
        # goodput only if another follows.
        self._pauses: dict[tuple[str, NodeName], Counter[Tally]] = {}
        self._schemes: set[str] = set()
        self._fade_count, self._fade_step = 0, 1

    def read(self, place: Path) -> None:
        """Add the traces in the folder `place`. After Ctrl-C the rows are those so far."""
        traces = find_traces(place)
        with Progress(
            console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        ) as bars:

            def show(task: int, done: int) -> None:
                bars.update(bars.task_ids[task], completed=done)

            streams = []
            for task, (station, path) in enumerate(traces.items()):
                bars.add_task(path.name, total=path.stat().st_size)
                streams.append(_in_order(station, path, partial(show, task)))
            for _, lines in groupby(heapq.merge(*streams, key=itemgetter(0)), itemgetter(0)):
                self._add({line["station"]: line for _, line in lines}, place)

    def rows(self) -> list[Row]:
        """One for each scheme, with the rows of each SNR under `by_snr`."""
        tallies = self._tallies
        at_nodes = any(tally.total("end_sent") for tally in tallies.values())
        place = "end" if at_nodes else "relay"
        rows = [
            _row(*key, tallies[key], place)
            for key in sorted(tallies, key=lambda key: (key[0], key[1] or 0))
            if tallies[key].total(f"{place}_sent")
        ]
        parts = [row for row in rows if row["snr_db"] is not None]
        return [
            row | {"by_snr": [part for part in parts if part["scheme"] == row["scheme"]]}
            for row in rows
            if row["snr_db"] is None
        ]

    def _add(self, cycle: _Cycle, place: Path) -> None:
        measured = {station: line for station, line in cycle.items() if line["measured"]}
        if not measured or not cycle.get("relay", {"senders": NODES})["senders"]:
            return
        first = next(iter(measured.values()))  # the relay's, which chose the mode, if it is there
        tallies = [self._tallies[first["scheme"], snr] for snr in {None, self._snr_db(cycle)}]
        for tally in tallies:
            tally.next_cycle(first["modulation"], first["fec"])
            if len(self._tallies) > _MOST_GROUPS or len(tally.rates) > _MOST_RATES:
                raise InputError(
                    f"{place} names more schemes, rates or SNRs than a link has; "
                    "give a folder that --trace wrote"
                )
        self._schemes.add(first["scheme"])
        # What a change of scheme costs is the experiment's doing, and neither scheme's.
        timed = not (first["cut_short"] and len(self._schemes) > 1)
        counts: dict[str, int] = defaultdict(int)
        for station, line in measured.items():
            at = "relay" if station == "relay" else "end"
            counts[f"{at}_bits"] += line["bits"] or 0
            counts[f"{at}_errors"] += line["bit_errors"] or 0
            nanoseconds = timed * round(1e9 * line["cycle_seconds"])
            payload = timed * 8 * first["payload_bytes"]
            for sender in NODES if station == "relay" else (other_node(station),):
                decoded = line["packets"][sender]["decoded"]
                if not (decoded or cycle.get(sender, line)["packets"][sender]["sent"]):
                    if (pause := self._pauses.get((at, sender))) is not None:
                        pause.update(dict.fromkeys(tallies, nanoseconds))
                    continue
                if pause := self._pauses.setdefault((at, sender), Counter()):
                    for tally, length in pause.items():
                        tally.add({f"{at}_ns": length})
                    pause.clear()
                counts[f"{at}_sent"] += 1
                counts[f"{at}_lost"] += not decoded
                counts[f"{at}_offered"] += payload
                counts[f"{at}_payload"] += decoded * payload
                counts[f"{at}_ns"] += nanoseconds
        for tally in tallies:
            tally.add(counts)
        if "relay" in measured:
            self._note_fade(measured["relay"])

    def _snr_db(self, cycle: _Cycle) -> int | None:
        """Of the weaker uplink as last heard, or with no trace of the relay the weaker downlink."""
        uplink = "relay" in cycle
        snrs = self._snrs[uplink]
        for line in (cycle["relay"],) if uplink else cycle.values():
            for name, path in line["paths"].items():
                snrs[name if uplink else line["station"]] = path["snr_db"]
        return _SNR_STEP_DB * round(min(snrs.values()) / _SNR_STEP_DB) if snrs else None

    def _note_fade(self, line: Line) -> None:
        packets, paths = line["packets"], line["paths"]
        if not all(node in paths and packets[node]["heard"] for node in NODES):
            return
        h_a, h_b = (complex(*paths[node]["response"][0][_MIDDLE_CARRIER]) for node in NODES)
        self._fade_count += 1
        if h_a and self._fade_count % self._fade_step == 0:
            self.fades.append(Fade(h_b / h_a, not all(packets[node]["decoded"] for node in NODES)))
        if len(self.fades) == _MOST_FADES:
            self.fades, self._fade_step = self.fades[1::2], 2 * self._fade_step


def _in_order(
    station: StationName, path: Path, progress: Callable[[int], None]
) -> Iterator[tuple[tuple[int, int], Line]]:
    """Each line with its place in time. Cycle numbers begin again when the relay restarts."""
    run, last = 0, -1
    for line in read_trace(path, progress):
        if line["station"] != station:
            raise InputError(f"{path} is from station {line['station']}; give it that name")
        run, last = run + (line["cycle"] <= last), line["cycle"]
        yield (run, last), line


def _row(scheme: str, snr_db: int | None, tally: Tally, place: str) -> Row:
    return {
        "scheme": scheme,
        "snr_db": snr_db,
        **dict(zip(("modulation", "fec"), tally.rates.most_common(1)[0][0], strict=True)),
        "measured_at": "relay" if place == "relay" else "nodes",
        "cycles": tally.cycles,
        "sent_packets": tally.total(f"{place}_sent"),
        **tally.share("packet_loss", f"{place}_lost", f"{place}_sent"),
        **tally.goodput(place),
        **tally.share("relay_loss", "relay_lost", "relay_sent"),
        **tally.share("ber", "relay_errors", "relay_bits"),
        **tally.share("downlink_ber", "end_errors", "end_bits"),
        "format_version": _ROW_VERSION,
    }


def flat_rows(rows: list[Row]) -> list[Row]:
    """For a table: each scheme's row, and below it those of its SNRs."""
    every = (each for row in rows for each in (row, *row["by_snr"]))
    return [{key: value for key, value in row.items() if key != "by_snr"} for row in every]


def _interval(key: str, form: str, scale: float = 1.0) -> Callable[[Row], str]:
    def show(row: Row) -> str:
        if row[key] is None:
            return "-"
        value, low, high = (format(scale * row[key + end], form) for end in ("", "_low", "_high"))
        return f"{value} ({low} to {high})"

    return show


SUMMARY_COLUMNS: Columns = {
    "scheme": lambda row: row["scheme"],
    "SNR dB": lambda row: "all" if row["snr_db"] is None else str(row["snr_db"]),
    "packets": lambda row: f"{row['sent_packets']:,}",
    "loss % (95%)": _interval("packet_loss", ".2f", 100),
    "Mb/s each way": _interval("goodput_bps", ".3f", 1e-6),
    "relay's raw BER": _interval("ber", ".1e"),
    "downlink's": lambda row: "-" if row["downlink_ber"] is None else f"{row['downlink_ber']:.1e}",
}
