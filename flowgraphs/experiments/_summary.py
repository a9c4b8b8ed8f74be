"""From the traces of one, two or three stations to rows of loss, BER and goodput."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rich.console import Console
from rich.progress import Progress

from dstc.blocks.base import NODES, STATIONS, InputError, StationName
from dstc.flowgraphs.experiments._doubts import warn
from dstc.flowgraphs.experiments._energy import duty_columns
from dstc.flowgraphs.experiments._outputs import DUTY_COLUMNS, Columns
from dstc.flowgraphs.experiments._point import Row
from dstc.flowgraphs.experiments._summary_batches import Batches
from dstc.flowgraphs.scoring import LineRecords, Record
from dstc.flowgraphs.settings import release
from dstc.flowgraphs.traces import Line, find_traces, read_run

_Cycle: TypeAlias = Mapping[StationName, Line]  # what each station wrote of one cycle

_ROW_VERSION = 1  # rows are stored, so columns may be added but none removed or redefined
_SNR_STEP_DB = 2
_MOST_GROUPS, _MOST_RATES = 2048, 32  # far above what a link can write; they bound the memory
_MOST_FADES = 4000


class Fade(NamedTuple):
    ratio: complex  # h_B/h_A at the first antenna
    lost: bool  # whether the relay lost either packet


class _Group:
    """The cycles of one row."""

    def __init__(self) -> None:
        self.relay, self.nodes = Batches(), Batches()
        self.rates: Counter[tuple[str, str]] = Counter()  # cycles, by modulation and FEC
        self._spent: dict[StationName, float] = defaultdict(float)  # the sum of each one's duties
        self._duty_cycles: Counter[StationName] = Counter()  # older traces have no duties

    @property
    def duties(self) -> dict[StationName, float]:
        return {name: self._spent[name] / cycles for name, cycles in self._duty_cycles.items()}

    def next_cycle(self, lines: _Cycle) -> None:
        """The first line gives the rate."""
        self.relay.next_cycle()
        self.nodes.next_cycle()
        first = next(iter(lines.values()))
        self.rates[first["modulation"], first["fec"]] += 1
        for station, line in lines.items():
            if (duty := line.get("duty")) is not None:
                self._spent[station] += duty
                self._duty_cycles[station] += 1

    def add(self, record: Record) -> None:
        (self.relay if record.station == "relay" else self.nodes).add(record.score)


class Summary:
    """Each scheme's figures over all its cycles, and by the SNR of the weaker path."""

    def __init__(self) -> None:
        self.fades: list[Fade] = []  # evenly spread over the run
        self._groups: dict[tuple[str, int | None], _Group] = defaultdict(_Group)
        self._snrs: dict[bool, dict[str, float]] = {True: {}, False: {}}  # uplinks, downlinks
        self._records = LineRecords()
        self._schemes: set[str] = set()
        self._fade_count, self._fade_step = 0, 1
        self._origins: dict[StationName, Line] = {}  # the lines that say what made each trace

    def read(self, place: Path) -> None:
        """Add the traces in the folder `place`. After Ctrl-C the rows are those so far."""
        traces = find_traces(place)
        with Progress(
            console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        ) as bars:
            tasks = {
                name: bars.add_task(path.name, total=path.stat().st_size)
                for name, path in traces.items()
            }

            def show(station: StationName, done: int) -> None:
                bars.update(tasks[station], completed=done)

            for cycle in read_run(traces, show, lambda doubt: warn("summarize", doubt)):
                self._add(cycle, place)

    def rows(self) -> list[Row]:
        """One for each scheme, with the rows of each SNR under `by_snr`."""
        groups = self._groups
        at_nodes = any(group.nodes.score.due for group in groups.values())
        keys = sorted(groups, key=lambda key: (key[0], key[1] or 0))
        origin = _origin([self._origins[name] for name in STATIONS if name in self._origins])
        every = (_row(*key, groups[key], at_nodes) | origin for key in keys)
        rows = [row for row in every if row["sent_packets"]]
        parts = [row for row in rows if row["snr_db"] is not None]
        return [
            row | {"by_snr": [part for part in parts if part["scheme"] == row["scheme"]]}
            for row in rows
            if row["snr_db"] is None
        ]

    def _add(self, cycle: _Cycle, place: Path) -> None:
        self._origins |= {station: line for station, line in cycle.items() if "release" in line}
        measured = {station: line for station, line in cycle.items() if line["measured"]}
        if not measured or not cycle.get("relay", {"senders": NODES})["senders"]:
            return
        first = next(iter(measured.values()))  # the relay's, which chose the mode, if it is there
        groups = [self._groups[first["scheme"], snr] for snr in {None, self._snr_db(cycle)}]
        for group in groups:
            group.next_cycle(measured)
            if len(self._groups) > _MOST_GROUPS or len(group.rates) > _MOST_RATES:
                raise InputError(
                    f"{place} names more schemes, rates or SNRs than a link has; "
                    "give a folder that --trace wrote"
                )
        self._schemes.add(first["scheme"])
        # What a change of scheme costs is the experiment's doing, and neither scheme's.
        timed = not (first["cut_short"] and len(self._schemes) > 1)
        self._records.add(cycle, [group.add for group in groups], timed=timed)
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
        # Next to DC, a timing error turns the ratio least.
        responses = (paths[node]["response"][0] for node in NODES)
        h_a, h_b = (complex(*response[len(response) // 2]) for response in responses)
        self._fade_count += 1
        if h_a and self._fade_count % self._fade_step == 0:
            self.fades.append(Fade(h_b / h_a, not all(packets[node]["decoded"] for node in NODES)))
        if len(self.fades) == _MOST_FADES:
            self.fades, self._fade_step = self.fades[1::2], 2 * self._fade_step


def _row(scheme: str, snr_db: int | None, group: _Group, at_nodes: bool) -> Row:
    end = group.nodes if at_nodes else group.relay
    return {
        "scheme": scheme,
        "snr_db": snr_db,
        **dict(zip(("modulation", "fec"), group.rates.most_common(1)[0][0], strict=True)),
        "measured_at": "nodes" if at_nodes else "relay",
        "cycles": end.cycles,
        "sent_packets": end.score.due,
        **end.share("packet_loss", "lost", "due"),
        **end.goodput(),
        **group.relay.share("relay_loss", "lost", "due"),
        **group.relay.share("ber", "errors", "bits"),
        **group.nodes.share("downlink_ber", "errors", "bits"),
        **duty_columns(group.duties),
        "format_version": _ROW_VERSION,
    }


def _origin(lines: Sequence[Line]) -> Row:
    """Stations that were started apart each name their own overrides and parts."""

    def first(key: str) -> object:
        return next((line[key] for line in lines if line.get(key) is not None), None)

    parts = {part: name for line in lines for part, name in line.get("parts", {}).items()}
    overrides: list[str] = []
    for line in lines:
        overrides += [each for each in line.get("overrides", ()) if each not in overrides]
    return {
        "release": release(),
        "profile": first("profile"),
        "overrides": overrides if lines else None,
        "seed": first("seed"),
        "parts": parts if lines else None,
        "settings": first("settings"),
        "traced_by": sorted({line["release"] for line in lines}),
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
    **DUTY_COLUMNS,
}
