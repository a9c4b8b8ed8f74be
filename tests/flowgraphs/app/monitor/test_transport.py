"""From a publisher to the board, and from the board to a browser or a file."""

import json
import re
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.monitor import Board, Listener, Publisher, message, reporting, serving
from dstc.flowgraphs.settings import load_settings

pytestmark = pytest.mark.timeout(60)


def at(address):
    return load_settings("ideal", [f"monitor.address={address}"])


def test_messages_are_built_only_while_a_monitor_listens(tmp_path):
    settings, built = at(f"ipc://{tmp_path}/monitor"), []

    def compose():
        built.append(message({"station": "air", "cycle": 1}))
        return built[-1]

    with closing(Publisher(settings)) as publisher:
        for _ in range(2):
            publisher.publish(compose)
            assert not built
            board = Board("test")
            with closing(Listener(settings, board)) as listener:
                while "air" not in board.state()["stations"]:
                    publisher.publish(compose)
                    listener.step()
                for _ in range(3000):  # far more than the queues hold
                    publisher.publish(compose)
            while built:
                built.clear()
                publisher.publish(compose)


def test_an_unusable_address_stops_the_monitor_but_no_station(tmp_path, caplog):
    settings = at(f"ipc://{tmp_path}/{'long' * 40}")
    with closing(Publisher(settings)) as publisher:
        publisher.publish(pytest.fail)
    assert "running without a monitor" in caplog.text
    with pytest.raises(InputError, match="is off"):
        Listener(at("off"), Board("test"))


def test_the_server_only_reads_and_only_for_this_machine():
    with serving(Board("test"), 0) as url:
        where = urlsplit(url)

        def ask(method, path, **headers):
            with closing(HTTPConnection(where.hostname, where.port)) as connection:
                connection.request(method, path, headers=headers)
                reply = connection.getresponse()
                return reply.status, reply.headers, reply.read().decode()

        status, headers, page = ask("GET", "/")
        assert (status, 'id="data">null<' in page) == (200, True)
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert json.loads(ask("GET", "/state.json?t=1")[2])["stations"] == {}
        assert ask("GET", "/map.json")[2] == "null"
        assert ask("GET", "/page.js")[0] == 404
        assert ask("POST", "/state.json")[0] == 501
        assert ask("GET", "/state.json", Host="localhost.invalid")[0] == 403
        with pytest.raises(RunError, match="choose another"), serving(Board("test"), where.port):
            pass


def test_a_report_is_written_after_a_failure_and_replaces_only_a_report(tmp_path):
    path = tmp_path / "report.html"
    for title in ("first", "</script><!-- é\udcff"):
        with pytest.raises(RunError, match="failed"), reporting(Board(title), path):
            raise RunError("failed")
        state = json.loads(re.search('id="data">(.*?)</script>', path.read_text())[1])["state"]
        assert (state["title"], state["finished"]) == (title, True)
    kept = path.read_bytes()
    with pytest.raises(InputError), reporting(Board("no run"), path):
        raise InputError("bad input")
    assert path.read_bytes() == kept

    path.write_text("notes")
    for bad in (path, tmp_path, tmp_path / "no/report.html"):
        with pytest.raises(InputError, match="cannot write"), reporting(Board("test"), bad):
            pytest.fail("the run began")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["notes"]
