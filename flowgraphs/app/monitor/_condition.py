"""How the link is doing or how its run ended, and why, from what the stations last said."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, TypeAlias

from dstc.blocks.base import NODES
from dstc.flowgraphs.app.monitor._compose import Document

Stations: TypeAlias = Mapping[str, Document]  # as the board shows them

_NAMES = {"relay": "the relay", "a": "node A", "b": "node B", "air": "the air"}
_JOINING_CYCLES = 100  # of the relay; a sound link is up well within them
_DOWN_LOSS = 0.9
_POOR_LOSS = 0.25  # rate control itself gives up about a tenth of the packets


class Ending(NamedTuple):
    kind: Literal["finished", "interrupted", "failed"] = "finished"
    cause: str | None = None


def condition(stations: Stations, ending: Ending | None) -> Document:
    """The `kind`, a `headline` and the `causes`. An ended run is judged by its totals."""
    quiet = [name for name in _NAMES if name in stations and stations[name]["quiet"] and not ending]
    heard = {name: stations[name] for name in _NAMES if name in stations.keys() - {*quiet, "air"}}
    absences, limits = list(_absences(heard)), list(_limits(heard))
    losses = _losses(heard, "packet_loss" if ending else "recent_loss")
    is_down = bool(absences) or max(losses.values(), default=0) >= _DOWN_LOSS
    advice = _advice(heard)
    lost = [f"{loss:.0%} of the packets for {_NAMES[at]} are lost" for at, loss in losses.items()]
    measured = _measurements(heard) if lost and not advice else ()
    causes = [*advice, *(absences or [*lost, *measured]), *limits]
    kind: str
    if ending and ending.kind == "failed":
        kind, headline = "failed", "The run failed"
        causes = [ending.cause] if ending.cause else causes
    elif ending and ending.kind == "interrupted":
        kind, headline = "interrupted", "The run was interrupted"
    elif ending and is_down:
        kind, headline = "down", "The run ended with the link down"
    elif ending:
        kind, headline = "finished", "The run has finished"
    elif quiet:
        verb = "have" if quiet[1:] else "has"
        kind, headline = "quiet", f"{_listed(quiet)} {verb} gone quiet"
    elif not heard:
        kind, headline = "waiting", "Nothing heard yet; waiting for the stations"
    elif absences and "relay" in heard and heard["relay"]["cycle"] < _JOINING_CYCLES:
        kind, headline = "waiting", "The nodes are joining"
    elif is_down:
        kind, headline = "down", "The link is down"
    else:
        kind, headline = ("poor", "The link is limited") if causes else ("live", "Live")
    sentences = [_capital(cause).rstrip(".") + "." for cause in causes]
    return {"kind": kind, "headline": _capital(headline), "causes": sentences}


def _advice(heard: Stations) -> list[str]:
    """The stations' own diagnoses, the costliest first. Earlier releases may give no advice."""
    misfits = [station["misfit"] for station in heard.values() if station["misfit"]]
    misfits.sort(key=lambda misfit: -(misfit["loss_db"] or 0))
    by_cause: dict[tuple[str, str], str] = {}
    for misfit in misfits:
        brief = f"limited by {misfit['cause']}: see {misfit['setting']}"
        by_cause.setdefault((misfit["cause"], misfit["setting"]), misfit["advice"] or brief)
    return list(by_cause.values())


def _absences(heard: Stations) -> Iterator[str]:
    for node in NODES:
        name, own, uplink = _NAMES[node], heard.get(node), _uplink(heard, node)
        if own is None or own["lock"] == "joined":
            if uplink and not uplink["joined"]:
                yield f"the relay does not hear {name}{_at(uplink, ', last heard at')}"
        elif own["lock"] == "locked":
            yield f"{name} hears the relay{_at(own, ' at')}, but has not joined"
        elif (strongest := own["strongest_burst_db"]) is not None:
            yield f"{name} finds no relay, and hears at most {strongest:.0f} dB over the noise"
        else:
            yield f"{name} does not hear the relay{_at(own, ', last heard at')}"


def _losses(heard: Stations, figure: str) -> dict[str, float]:
    """The high ones. The nodes' include the relay's, which counts only if they have none."""
    known = {name: own[figure] for name, own in heard.items() if own[figure] is not None}
    known = {node: known[node] for node in NODES if node in known} or known
    return {name: loss for name, loss in known.items() if loss >= _POOR_LOSS}


def _measurements(heard: Stations) -> Iterator[str]:
    """Each station's own account, or else the SNR of its last burst."""
    for name, own in heard.items():
        if own["diagnosis"]:
            yield own["diagnosis"]["text"]
            continue
        for sender, path in (own["nodes"] or {"relay": own}).items():
            if snr := _at(path, " at"):
                yield f"{_NAMES[name]} last heard {_NAMES[sender]}{snr}"


def _limits(heard: Stations) -> Iterator[str]:
    if slow := [name for name in _NAMES if any(s["cpu_limit"] == name for s in heard.values())]:
        yield f"the CPU of {_listed(slow)} limits the link"
    for number in heard.get("relay", {}).get("dead_antennas") or ():
        yield f"the relay's antenna {number} is dead"
    for name, own in heard.items():
        if own["sent_bursts"] and (own["late_bursts"] or 0) > _POOR_LOSS * own["sent_bursts"]:
            yield f"{own['late_bursts']} bursts of {_NAMES[name]} were late; raise link.lead_ms"


def _uplink(heard: Stations, node: str) -> Document | None:
    return (heard.get("relay", {}).get("nodes") or {}).get(node)


def _at(path: Document | None, words: str) -> str:
    return "" if not path or path["snr_db"] is None else f"{words} {round(path['snr_db'])} dB"


def _listed(stations: list[str]) -> str:
    *others, last = (_NAMES[name] for name in stations)
    return f"{', '.join(others)} and {last}" if others else last


def _capital(text: str) -> str:
    """A path or a key at the start keeps its spelling."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
