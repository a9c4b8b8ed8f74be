"""What the board makes of messages, good and bad."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks.design import min_distances
from dstc.flowgraphs import Simulation
from dstc.flowgraphs.app.monitor import Board, Ledger, Link, Viewer, describe_link, message
from dstc.flowgraphs.app.monitor._fade_map import FadeMap
from dstc.flowgraphs.app.monitor._messages import MAX_MESSAGE_BYTES
from dstc.flowgraphs.scoring import Record, Score, Scoreboard
from dstc.flowgraphs.settings import load_settings


def link_of(*overrides):
    return load_settings("ideal", overrides).link


def fade_map(link):
    return FadeMap(Link.model_validate(describe_link(link)))


def frame(station="a", cycle=0, parts=None, **status):
    return json.dumps(message({"station": station, "cycle": cycle, **status}, **parts or {}))


MALFORMED = {
    "empty": b"",
    "binary": b"\xff\x00",
    "list": "[]",
    "nested": "[" * 100_000,
    "long": frame(padding="x" * MAX_MESSAGE_BYTES),
    "newer": frame(parts={"version": 2}),
    "stranger": frame("<b>c</b>"),
    "negative": frame(cycle=-1),
    "nan": frame(snr_db=math.nan),
    "infinite": frame(snr_db=math.inf),
    "text": frame(snr_db="20"),
    "view": frame("relay", parts={"view": {"cycle": 1}}),
    "no time": frame(parts={"link": describe_link(link_of()) | {"cycle_seconds": 0}}),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_malformed_message_is_counted_and_changes_nothing(name):
    board = Board("test")
    before = board.state()
    board.post(MALFORMED[name])
    assert board.state() == before | {"dropped_messages": 1}


def test_a_station_goes_quiet_and_comes_back():
    now = [0.0]
    board = Board("test", lambda: now[0])
    board.post(frame(locked=True, key_of_a_later_release=1))
    now[0] = 3.0
    board.post(frame("air"))
    shown = {name: (s["quiet"], s["lock"]) for name, s in board.state()["stations"].items()}
    assert shown == {"a": (True, "locked"), "air": (False, "running")}
    board.post(frame())
    board.finish()
    now[0] = 60.0
    assert not board.state()["stations"]["a"]["quiet"]


def test_running_figures_ignore_packets_in_flight_and_survive_a_restart():
    board, link = Board("test"), describe_link(link_of())
    scores = Scoreboard()
    sent, arrived = Ledger(scores, "a", "sent"), Ledger(scores, "b", "decoded", 11)
    for cycle in [*range(3200, 9600), *range(1000)]:
        sent.reached(cycle)
        scores.add(Record("a", cycle + 5, Score(sent=1)))
        arrived.reached(cycle)
        scores.add(Record("b", cycle - 6, Score(decoded=int(cycle % 4 > 0))))
        if cycle % 37 == 0:
            board.post(frame("a", cycle, {"sent": sent.closed_blocks()}))
        if cycle % 53 == 0:
            parts = {"arrived": arrived.closed_blocks(), "link": link}
            board.post(frame("b", cycle, parts, locked=True, received_bytes=100 * cycle))
    state = board.state()
    assert state["dropped_messages"] == 0
    assert state["stations"]["b"]["packet_loss"] == pytest.approx(0.25, abs=0.002)
    assert state["stations"]["b"]["goodput_bps"] == pytest.approx(800 / link["cycle_seconds"])
    assert state["stations"]["a"]["packet_loss"] is None


def test_stations_of_the_first_release_are_shown():
    board = Board("test")
    stored = Path(__file__).parents[3] / "stored" / "v1" / "monitor-messages.jsonl"
    for line in stored.read_text().splitlines():
        board.post(line)
    state = board.state()
    assert (state["dropped_messages"], len(state["stations"])) == (0, 4)
    assert (state["mode"]["scheme"], state["mode"]["fec"]) == ("dstc2", "1/2")
    assert state["stations"]["a"]["lock"] == "joined"
    assert state["view"]["min_distance"]["code"] > 0
    assert state["condition"]["kind"] == "live"
    assert board.map()["id"] == state["map_id"]


def test_a_restart_of_the_relay_begins_a_new_run():
    board = Board("test")

    def count(first_block, arrived):
        sent = {"first_block": first_block, "counts": [32]}
        board.post(frame("a", 1, {"sent": sent}))
        board.post(frame("b", 1, {"arrived": sent | {"counts": [arrived]}}))
        return board.state()

    board.post(frame("relay", 500))
    before = count(10, 16)
    board.post(frame("relay", 3))
    after = count(0, 32)
    assert [state["stations"]["b"]["packet_loss"] for state in (before, after)] == [0.5, 0]
    assert before["run"] != after["run"]


JOINED = {"locked": True, "joined": True, "snr_db": 20}
BOTH = {"a": {"joined": True, "snr_db": 3}, "b": {"joined": True, "snr_db": 4}}
MISFIT = {"cause": "overload", "setting": "radio.rx_gain", "loss_db": 9, "advice": "lower the gain"}
CONDITIONS = [  # what the relay and node B say, the packets of 32 that reach B, and what is shown
    ({}, {}, 30, "live", ""),
    ({}, {}, 16, "poor", "50% of the packets for node B are lost. The relay last heard node A at"),
    ({}, {}, 0, "down", "100% of the packets for node B are lost"),
    ({"misfit": MISFIT}, {}, 0, "down", "Lower the gain. 100%"),
    ({}, {"misfit": MISFIT}, 32, "poor", "Lower the gain."),
    ({}, {"misfit": {"cause": "echoes", "setting": "link.x"}}, 32, "poor", "Limited by echoes"),
    ({"dead_antennas": [2]}, {}, 32, "poor", "The relay's antenna 2 is dead"),
    ({"sent_bursts": 10, "late_bursts": 9}, {}, 32, "poor", "9 bursts of the relay were late"),
    ({}, {"joined": False}, 32, "down", "Node B hears the relay at 20 dB, but has not joined"),
    ({}, {"joined": False, "locked": False}, 32, "down", "Node B does not hear the relay, last"),
    ({"nodes": BOTH | {"b": {"joined": False}}}, {}, 32, "down", "The relay does not hear node B"),
    ({"cycle": 5}, {"joined": False}, 32, "waiting", "Node B hears the relay"),
]


@pytest.mark.parametrize(("relay", "b", "arrived", "kind", "cause"), CONDITIONS)
def test_only_a_sound_link_is_live_and_any_other_has_a_cause(relay, b, arrived, kind, cause):
    board, sent = Board("test"), {"first_block": 0, "counts": [32]}
    board.post(frame("relay", **{"cycle": 500, "nodes": BOTH} | relay))
    board.post(frame("a", 500, {"sent": sent}, **JOINED))
    board.post(frame("b", 500, {"arrived": sent | {"counts": [arrived]}}, **JOINED | b))
    shown = board.state()["condition"]
    assert (shown["kind"], bool(shown["causes"])) == (kind, bool(cause))
    assert " ".join(shown["causes"]).startswith(cause)
    board.finish()
    ended = "down" if kind in ("down", "waiting") else "finished"
    assert board.state()["condition"]["kind"] == ended


def test_a_relay_that_reports_alone_tells_that_it_decodes_nothing_and_what_it_measured():
    board, status = Board("test"), {"nodes": BOTH, "diagnosis": {"text": "it measured 3 dB"}}
    for cycle in (500, 600):
        board.post(frame("relay", cycle, heard_packets=2 * cycle, decoded_packets=7, **status))
    shown = board.state()["condition"]
    assert (shown["kind"], shown["causes"][-1]) == ("down", "It measured 3 dB.")


def test_the_history_has_recent_figures_and_a_gap_for_a_quiet_station():
    now = [0.0]
    board, link = Board("test", lambda: now[0]), describe_link(link_of())
    fast = {"scheme": "xor", "modulation": "16qam", "fec": "3/4", "downlink_modulation": "64qam"}
    slow = {"scheme": "dstc2", "modulation": "qpsk", "fec": "1/2"}
    for step in range(600):
        now[0] = 100 + step / 2
        errors, mode = (5 * (step - 300), fast) if step > 300 else (0, slow)
        board.post(
            frame("relay", step, {"link": link}, bits=1000 * step, bit_errors=errors, mode=mode)
        )
        if step < 500:
            board.post(
                frame("a", step, {"link": link}, locked=True, snr_db=20, received_bytes=step)
            )
    state = board.state()
    history = state["history"]
    assert {len(column) for column in history.values()} == {480}
    ends = {key: (column[0], column[-1]) for key, column in history.items()}
    assert ends["seconds"] == (60, 299.5)
    assert ends["a.snr_db"] == (20, None)
    assert ends["relay.ber"] == (0, 0.005)
    assert (ends["uplink_bits"], ends["downlink_bits"]) == ((1, 3), (1, 4.5))
    assert history["a.goodput_bps"][0] == pytest.approx(8 / link["cycle_seconds"], rel=0.01)
    assert state["stations"]["relay"]["ber"] == pytest.approx(0.0025, rel=0.01)


def shown_of(link, cycles):
    """What a board makes of each uplink in which both nodes sent."""
    board, viewer = Board("test"), Viewer(link.settings.link, patience_cycles=0)
    described = describe_link(link.settings.link)
    for name, step in link.steps(cycles):
        if name == "relay" and len(step.uplink.arrivals) == 2:
            viewer.note_uplink(step)
            board.post(frame(name, step.cycle, {"link": described, "view": viewer.view()}))
            yield step, board


def test_the_map_is_of_the_code_in_use():
    link, removed = Simulation(load_settings("ideal"), alternate=("dstc2", "xor")), {}
    for step, board in shown_of(link, 50):
        state = board.state()
        assert (state["view"]["code"] or state["link"])["scheme"] == step.mode.scheme
        assert state["map_id"] == board.map()["id"]
        removed[step.mode.scheme] = board.map()["removed"]
    assert removed == {"dstc2": True, "xor": False}


@pytest.mark.parametrize(("dead", "working"), [("first", 2), ("second", 1)])
def test_both_antennas_are_shown_and_the_points_are_those_of_one_that_works(dead, working):
    overrides = "link.relay_antennas=2", f"air.{dead}_antenna.gain_db=off"
    *_, (_, board) = shown_of(Simulation(load_settings("ideal", overrides)), 20)
    view = board.state()["view"]
    levels = [np.mean(antenna["response_db"]["a"]) for antenna in view["antennas"]]
    assert view["antenna"] == working
    assert levels.pop(working - 1) == pytest.approx(30, abs=2)
    assert levels[0] < 5
    power = np.mean(np.sum(np.square(view["constellation"]), axis=1))
    assert power == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam"])
def test_the_present_distance_is_the_analysed_one(modulation):
    link = link_of(f"link.modulation={modulation}")
    ratios, shown = np.random.default_rng(0).normal(size=(20, 2)) @ [1, 1j], fade_map(link)
    expected = min_distances(link.space_time_code(), ratios)
    assert [shown.at(ratio)["code"] for ratio in ratios] == pytest.approx(expected)


@pytest.mark.parametrize(("scheme", "removed"), [("xor", False), ("dstc1", True)])
def test_the_map_tells_whether_singular_states_are_removed(scheme, removed):
    shown = fade_map(link_of(f"link.scheme={scheme}"))
    document = shown.document
    assert (document["removed"], len(document["singular"])) == (removed, 12)
    for point in document["singular"]:
        distances = shown.at(complex(*point))
        assert distances["xor"] < 1e-3
        assert (distances["code"] > 0.3) == removed
    size, extent, row, column = document["size"], document["extent"], 55, 91
    ratio = extent * complex(2 * column / (size - 1) - 1, 1 - 2 * row / (size - 1))
    expected = pytest.approx(shown.at(ratio)["code"], abs=1e-4)
    assert document["distance"][row * size + column] == expected
