"""The read-only web server of a board, for browsers on this machine."""

import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from dstc.blocks.base import RunError
from dstc.flowgraphs.app.monitor._board import Board
from dstc.flowgraphs.app.monitor._page import build_page, to_json

_HOST = "127.0.0.1"
# Any other name may be a web site's that was made to resolve here. A tunnel changes the port.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE | re.ASCII)
_LAST_LOOK_S = 1.0  # for an open page to fetch the final state
_SHUTDOWN_POLL_S = 0.1


@contextmanager
def serving(board: Board, port: int) -> Iterator[str]:
    """Serve `board` from other threads, and give the page's URL. Port 0 is any free one."""
    try:
        server = _Server(board, port)
    except OSError as error:
        raise RunError(
            f"cannot serve the page on port {port}: {error.strerror}; choose another, or 0 for any"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[_SHUTDOWN_POLL_S], daemon=True).start()
        try:
            yield f"http://{_HOST}:{server.server_address[1]}/"
        finally:
            if time.monotonic() - server.polled_at < _LAST_LOOK_S and board.state()["finished"]:
                time.sleep(_LAST_LOOK_S)
            server.shutdown()


class _Server(ThreadingTCPServer):
    """Unlike HTTPServer, it looks up no name when it binds."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, board: Board, port: int) -> None:
        self.board, self.page = board, build_page(None)
        self.polled_at = -_LAST_LOOK_S
        super().__init__((_HOST, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any moment
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10  # seconds

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _LOCAL_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open this page at {_HOST}")
        elif path == "/":
            self._reply("text/html", self.server.page.html)
        elif path == "/state.json":
            self.server.polled_at = time.monotonic()
            self._reply("application/json", to_json(self.server.board.state()))
        elif path == "/map.json":
            self._reply("application/json", to_json(self.server.board.map()))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def end_headers(self) -> None:
        self.send_header("Content-Security-Policy", self.server.page.policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("Cache-Control", "no-store")
        super().end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks several times a second, so requests are not logged."""

    def _reply(self, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
