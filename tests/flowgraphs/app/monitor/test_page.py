"""The page, in headless Chromium."""

import json
import re
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

from dstc.blocks import Choice, Constellation, Rate, RatePolicy, SpaceTimeCode, analyze_code
from dstc.blocks.base import RunError
from dstc.flowgraphs import Simulation
from dstc.flowgraphs.app.monitor import Board, Viewer, describe_link, message, reporting, serving
from dstc.flowgraphs.settings import load_settings
from support.browser import chromium, page_errors, requested_urls, resize, wait_for
from support.command import read_until, settings, start

PLOTS = ("constellation", "map", "spectrum", "response", "downlink", "snr")
SNR_DB = 25
MARKUP = '</script><!--<img src=x onerror="document.title=1"><b>'

# One script, so that everything comes from the same drawing of the page.
READ_PAGE = """
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const table = (items, entry) => Object.fromEntries(items.map(entry));
const rows = (read) => table(all("#stations tr"), (row) =>
    [row.dataset.station, table(all("td", row), (cell) => [cell.dataset.field, read(cell)])]);
return {
    plots: table(all("canvas"), (canvas) => [canvas.id, JSON.parse(canvas.dataset.plotted)]),
    texts: table(all("[id]:not(script)"), (node) => [node.id, node.textContent]),
    cells: rows((cell) => cell.textContent),
    values: rows((cell) => JSON.parse(cell.dataset.value ?? "null")),
};
"""

VISIBLE_CELLS = """
return [...document.querySelectorAll("td")].filter((cell) => cell.offsetWidth).map((cell) => {
    const { left, right } = cell.getBoundingClientRect();
    return [left, right, cell.scrollWidth > cell.clientWidth + 1];
});
"""

COUNT_MAP_COLOURS = """
const canvas = document.getElementById("map");
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
return new Set(new Uint32Array(data.buffer)).size;
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


def read(browser):
    return SimpleNamespace(**browser.execute_script(READ_PAGE))


def read_when(browser, condition):
    return wait_for(browser, lambda: condition(page := read(browser)) and page)


def read_at_notice(browser, text):
    return read_when(browser, lambda page: text in page.texts["notice"])


def shows_a_live_ratio(page):
    return page.texts["notice"] == "Live" and page.texts["ratio"] and page.texts["map-note"]


@pytest.fixture(scope="module")
def run(browser, tmp_path_factory):
    """A loopback with the page open: two looks while it runs, and one at its end."""
    path = tmp_path_factory.mktemp("page") / "report.html"
    air = settings(f"air.snr_db={SNR_DB}", "air.fading=rician:inf")
    options = ["--monitor", "--monitor-port", 0, "--report", path, "--cycles", 800, "--json"]
    with start("loopback", "--config", "ideal", *air, *options) as process:
        try:
            url = re.search(r"http://\S+", read_until(process.stderr, "http://"))[0]
            requested_urls(browser)
            browser.get(url)
            first = read_when(browser, shows_a_live_ratio)
            # A flat channel's response, rounded to 0.1 dB, can be the same in two bursts.
            second = read_when(
                browser, lambda page: all(page.plots[plot] != first.plots[plot] for plot in PLOTS)
            )
            last = read_at_notice(browser, "finished")
            output, errors = process.communicate()
        finally:
            if process.poll() is None:
                process.terminate()
    assert process.returncode == 0, errors
    seen = {"first": first, "second": second, "last": last, "urls": requested_urls(browser)}
    return SimpleNamespace(
        **seen, url=url, path=path, report=json.loads(output), errors=page_errors(browser)
    )


def test_the_plots_move_during_a_run(run):
    for plot in PLOTS:
        assert run.first.plots[plot] != run.second.plots[plot], plot
    assert run.first.values["relay"]["cycle"] < run.last.values["relay"]["cycle"]
    assert len(run.last.plots["history"]) > 1
    assert run.errors == []


def test_the_live_page_asks_only_its_monitor_and_for_the_map_once(run):
    assert set(run.urls) == {run.url + name for name in ("", "state.json", "map.json")}
    assert run.urls.count(run.url + "map.json") == 1


def test_the_table_agrees_with_the_report(run):
    values, cells, report = run.last.values, run.last.cells, run.report
    for node in "ab":
        assert report[node]["received_bytes"] > 0
        for field in ("received_bytes", "goodput_bps", "packet_loss"):
            assert values[node][field] == report[node][field]
        assert cells[node]["goodput_bps"] == f"{report[node]['goodput_bps'] / 1e6:.3g} Mbit/s"
    assert values["relay"]["ber"] == report["relay"]["ber"]
    assert run.second.texts["spans"] == "Last burstLast 2 sWhole run"
    assert run.last.texts["spans"] == "Last burstWhole run"  # which the goodput now covers
    assert "profile ideal" in run.last.texts["link"]
    assert values["relay"]["packet_loss"] == report["relay"]["packet_loss"]
    for field in ("late_bursts", "lost_samples"):
        assert sum(values[station][field] for station in ("relay", "a", "b")) == report[field]


def test_the_plots_agree_with_the_air(run):
    plots = run.second.plots
    ratio = complex(*plots["map"]["ratio"])
    assert abs(ratio) == pytest.approx(1, abs=0.2)
    assert plots["map"]["singular"] == 12
    assert plots["map"]["scale"] == pytest.approx(np.sqrt(2))
    for node in "ab":
        assert np.mean(plots["response"][node]) == pytest.approx(SNR_DB, abs=3)
    spectrum = np.array(plots["spectrum"])
    assert np.median(spectrum[20:108]) > np.median(spectrum[:6]) + 15
    points = np.array(plots["constellation"]) @ [1, 1j]
    assert np.mean(abs(points) ** 2) == pytest.approx(1 + abs(ratio) ** 2, rel=0.2)
    for node in "ab":
        points = np.array(run.last.plots["downlink"][node]) @ [1, 1j]
        assert np.median(abs(points**4 - 1)) < 0.4  # QPSK


@pytest.mark.parametrize(("reading", "scheme"), [("code", "dstc2"), ("xor", "xor")])
def test_the_distances_are_those_of_the_plotted_ratio(run, reading, scheme):
    analysis = analyze_code(SpaceTimeCode.named(scheme, Constellation.named("qpsk")))
    for page in (run.first, run.second):
        (distance,) = analysis.min_distance([complex(*page.plots["map"]["ratio"])])
        assert float(page.texts[f"distance-{reading}"]) == pytest.approx(distance, abs=0.006)


def test_a_report_file_shows_the_same_without_a_request(browser, run):
    browser.get("about:blank")
    requested_urls(browser)
    browser.get(run.path.as_uri())
    page = read(browser)
    assert page.cells == run.last.cells
    assert page.texts == run.last.texts
    for plot in PLOTS:
        assert page.plots[plot] == run.last.plots[plot], plot
    assert browser.execute_script(COUNT_MAP_COLOURS) > 500  # empty axes have far fewer
    assert requested_urls(browser) == [run.path.as_uri()]
    assert page_errors(browser) == []


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (380, None)])
def test_the_page_fits_the_screen(browser, run, width, height):
    resize(browser, width, 800)
    browser.get(run.path.as_uri())
    root = browser.find_element("tag name", "html")
    size = root.get_property("scrollWidth"), root.get_property("scrollHeight")
    cells = browser.execute_script(VISIBLE_CELLS)
    resize(browser, 1280, 800)
    assert size[0] <= width
    assert len(cells) > 30
    assert all(0 <= left < right <= width and not cut for left, right, cut in cells)
    assert height is None or size[1] <= height


def post(board, station, status=(), **parts):
    status = {"station": station, "cycle": 1000, "locked": True, "joined": True, **dict(status)}
    board.post(json.dumps(message(status, **parts)))


def watched_run(overrides, cycles, **options):
    """The board of a simulated link, with the last view of each station."""
    link = Simulation(load_settings("ideal", overrides), **options)
    settings, board = link.settings.link, Board("test")
    viewers = {name: Viewer(settings, patience_cycles=100) for name in ("relay", "a", "b")}
    for name, step in link.steps(cycles):
        if name == "relay":
            viewers[name].note_uplink(step)
        else:
            viewers[name].note_downlink(name, step)
    for name, viewer in viewers.items():
        view = viewer.view()
        part = {"view" if name == "relay" else "downlink": view}
        post(board, name, {"mode": view["mode"]}, link=describe_link(settings), **part)
    return board


def saved(browser, board, folder, error=None):
    """The report of a run that ends with `error`, and the text that it shows."""
    with suppress(KeyboardInterrupt, RunError), reporting(board, folder / "report.html"):
        if error:
            raise error
    browser.get((folder / "report.html").as_uri())
    assert page_errors(browser) == []
    return read(browser), browser.find_element("tag name", "body").text


class TwoRates(RatePolicy):
    def choose(self, situation):
        slow, fast = Rate("qpsk", "1/2"), Rate("256qam", "1/2")
        return Choice(self.scheme, fast, fast, ("a", "b"), slow)


@pytest.mark.parametrize(
    ("scheme", "title", "place"),
    [
        ("routing", "[AB] alone at the relay", "the relay"),
        ("tdma", "A's slot at the relay", "the relay"),
        ("amplify", r"A \+ B at the relay", "B"),
    ],
)
def test_signals_that_are_decoded_alone_are_shown_without_xor(
    browser, tmp_path, scheme, title, place
):
    overrides, parts, modulations = [f"link.scheme={scheme}", "air.snr_db=30"], {}, ["qpsk"] * 2
    if scheme != "routing":
        overrides.append("link.rate=auto")
        parts, modulations[0] = {"policy": type("Mine", (TwoRates,), {"scheme": scheme})}, "256qam"
    page, text = saved(browser, watched_run(overrides, 40, parts=parts), tmp_path)
    assert "xor" not in text.lower()
    assert re.fullmatch(title, page.texts["constellation-title"])
    assert page.texts["verdict"].startswith(scheme)
    assert page.plots["map"]["singular"] == 0
    assert page.texts["a-name"] == f"A at {place}: {modulations[0]}"
    assert all(modulation in page.texts["link"] for modulation in modulations)
    snr = 1000 / 3 if scheme == "amplify" else 1000  # a node has half the relay's power, and noise
    for node, modulation in zip("ab", modulations, strict=True):
        expected = {"qpsk": 2, "256qam": 4 / 170}[modulation] * snr
        assert float(page.texts[f"distance-{node}"]) == pytest.approx(np.sqrt(expected), rel=0.25)
    assert ("own signal subtracted" in text) == (scheme == "amplify")


def test_a_code_file_goes_by_its_name(browser, tmp_path):
    same = [[[1, 0], [0, 0]], [[0, 0], [1, 0]]]
    code = {"version": 1, "modulation": "qpsk", "generator_a": same, "generator_b": same}
    (tmp_path / "mine.json").write_text(json.dumps(code))
    page, _ = saved(browser, watched_run([f"link.scheme={tmp_path}/mine.json"], 20), tmp_path)
    assert page.texts["code-name"] == "This link: mine.json"
    assert page.texts["link"].startswith("mine.json")
    assert "not all removed" in page.texts["map-note"]


def test_schemes_that_take_turns_have_their_shares(browser, tmp_path):
    board = watched_run([], 60, alternate=("dstc2", "amplify"))
    page, _ = saved(browser, board, tmp_path)
    shares = dict(re.findall(r"(amplify|dstc2) (\d+)%", page.texts["link"]))
    assert [int(shares[name]) for name in ("amplify", "dstc2")] == pytest.approx([50, 50], abs=10)


def test_best_names_itself_and_the_scheme_of_the_burst(browser, tmp_path):
    board = watched_run(["link.scheme=best", "link.rate=auto", "air.snr_db=40"], 60)
    page, _ = saved(browser, board, tmp_path)
    assert re.match(r"best, of all cycles:.*amplify \d+%", page.texts["link"])
    assert board.state()["view"]["mode"]["scheme"] in page.texts["constellation-note"]


@pytest.mark.parametrize(
    ("error", "joined", "notice", "cause"),
    [
        (None, True, "The run has finished", ""),
        (None, False, "The run ended with the link down", "Node B hears the relay, but has not"),
        (KeyboardInterrupt(), True, "The run was interrupted", ""),
        (RunError("node B was killed"), True, "The run failed", "Node B was killed."),
    ],
)
def test_a_report_and_a_paused_page_tell_how_the_run_ended(
    browser, tmp_path, error, joined, notice, cause
):
    board = Board("test")
    post(board, "b")
    with serving(board, 0) as url:
        browser.get(url)
        read_at_notice(browser, "Live")
        browser.find_element("id", "pause").click()
        post(board, "b", {"joined": joined})
        with suppress(KeyboardInterrupt, RunError), reporting(board, tmp_path / "report.html"):
            if error:
                raise error
        paused = read_at_notice(browser, notice)
        browser.get((tmp_path / "report.html").as_uri())
    for page in (paused, read(browser)):
        assert page.texts["notice"].startswith(notice)
        assert page.texts["causes"].startswith(cause)
    assert "Paused" in paused.texts["notice"]


@pytest.mark.parametrize("width", [1280, 800, 380])
def test_a_warning_moves_nothing(browser, width):
    board, link = Board("test"), describe_link(load_settings("ideal").link)
    post(board, "relay", link=link)
    resize(browser, width, 800)
    with serving(board, 0) as url:
        browser.get(url)
        read_at_notice(browser, "Live")
        places = [browser.find_element("css selector", part).rect for part in ("#pause", "header")]
        misfit = {"cause": "distortion", "advice": "lower the gain " * 40}
        mode = {"scheme": "tdma", "modulation": "qpsk", "fec": "1/2", "b_modulation": "bpsk"}
        post(board, "relay", {"misfit": misfit, "cpu_limit": "b", "mode": mode}, link=link)
        page = read_at_notice(browser, "limited")
        after = [browser.find_element("css selector", part).rect for part in ("#pause", "header")]
    resize(browser, 1280, 800)
    assert after == places
    assert re.fullmatch(r"Lower the gain.* The CPU of node B limits .*", page.texts["causes"])


def test_a_new_run_on_the_same_port_starts_a_new_curve(browser):
    view, link = watched_run([], 20).state()["view"], describe_link(load_settings("ideal").link)
    port = 0
    for cycles in ([10, 20], [500, 600]):
        with serving(board := Board("test"), port) as url:
            if not port:
                browser.get(url)
            port = urlsplit(url).port
            for cycle in cycles:
                post(board, "relay", link=link, view=view | {"cycle": cycle})
                page = read_when(
                    browser, lambda page, n=cycle: f"Cycle {n} " in page.texts["constellation-note"]
                )
        assert [reading["cycle"] for reading in page.plots["history"]] == cycles


def test_crosses_that_would_hide_the_map_are_left_out(browser, tmp_path):
    board = Board("test")
    post(board, "relay", link=describe_link(load_settings("ideal", ["link.modulation=64qam"]).link))
    page, _ = saved(browser, board, tmp_path)
    assert page.plots["map"]["singular"] == 0
    assert "too many to mark" in page.texts["map-note"]


def test_the_notice_follows_the_stations_and_the_monitor(browser):
    clock = SimpleNamespace(now=0.0)
    board = Board("test", clock=lambda: clock.now)
    with serving(board, 0) as url:
        browser.get(url)
        assert read_at_notice(browser, "Nothing heard yet").cells["b"]["lock"] == "not heard"
        for station in ("relay", "a", "b"):
            post(board, station)
        read_at_notice(browser, "Live")
        clock.now = 7.0
        post(board, "relay")
        post(board, "a")
        page = read_at_notice(browser, "Node B has gone quiet")
        assert (page.cells["a"]["lock"], page.cells["b"]["lock"]) == ("joined", "quiet for 7 s")
        post(board, "b")
        read_at_notice(browser, "Live")
    read_at_notice(browser, "unreachable")
    with serving(board, int(url.rstrip("/").rpartition(":")[2])):
        read_at_notice(browser, "Live")
    assert page_errors(browser) == []


def test_the_history_is_there_at_once_and_a_pause_holds_the_page(browser):
    clock = SimpleNamespace(now=0.0)
    board = Board("test", clock=lambda: clock.now)

    def hear(snr_db):
        clock.now += 1
        post(board, "a", {"snr_db": snr_db})

    for snr_db in (10, 20):
        hear(snr_db)
    with serving(board, 0) as url:
        browser.get(url)
        assert read_at_notice(browser, "Live").plots["snr"]["a.snr_db"] == [10, 20]
        browser.find_element("id", "pause").click()
        hear(30)
        wait_for(browser, lambda: browser.execute_script("return latest.stations.a.snr_db == 30"))
        assert read_at_notice(browser, "Paused").values["a"]["snr_db"] == 20
        browser.find_element("id", "pause").click()
        assert read_at_notice(browser, "Live").plots["snr"]["a.snr_db"] == [10, 20, 30]
    assert page_errors(browser) == []


@pytest.mark.parametrize("live", [True, False], ids=["live", "report"])
def test_markup_in_received_text_stays_text(browser, tmp_path, live):
    board, path = Board(MARKUP), tmp_path / "report.html"
    post(board, "relay", link=describe_link(load_settings("ideal", ()).link) | {"scheme": MARKUP})
    with ExitStack() as stack:
        if live:
            browser.get(stack.enter_context(serving(board, 0)))
        else:
            with reporting(board, path):
                pass
            browser.get(path.as_uri())
        page = read_when(browser, lambda page: page.texts["link"])
    assert page.texts["title"] == browser.title == MARKUP
    assert page.texts["link"].startswith(MARKUP)
    assert page.texts["code-name"].endswith(MARKUP)
    assert browser.find_elements("css selector", "img, b") == []
    assert page_errors(browser) == []
