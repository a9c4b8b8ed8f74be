"""Starting the four child processes, hearing from them, and leaving none behind."""

import json
import math
import os
import selectors
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from dstc.blocks.base import InputError, RunError, take_turns
from dstc.flowgraphs.app.loopback._job import Job

ROLES = ("air", "relay", "a", "b")
_TITLES = {"air": "the air", "relay": "the relay", "a": "node A", "b": "node B"}
_GRACE_S = 3.0  # to stop in good order, which removes partial files
_TICK_S = 0.1


class Children:
    """The processes of `job`. Close this object to end them."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._deadline = math.inf  # for the last words of children that were told to stop

    @property
    def stopping(self) -> bool:
        return self._deadline < math.inf

    def messages(self, interrupt: threading.Event) -> Iterator[tuple[str, str, Any]]:
        """Start them, and yield (role, kind, content) until each has ended or been stopped."""
        self._start()
        unfinished = set(ROLES)
        partial_lines = dict.fromkeys(ROLES, b"")
        with selectors.DefaultSelector() as selector:
            for role, process in self._processes.items():
                assert process.stdout is not None
                selector.register(process.stdout, selectors.EVENT_READ, role)
            while unfinished and time.monotonic() < self._deadline:
                ready = selector.select(_TICK_S)
                if interrupt.is_set():
                    self.stop()
                for key, _ in ready:
                    role, data = key.data, os.read(key.fd, 1 << 16)
                    if not data:
                        if role in unfinished and not self.stopping:
                            raise RunError(self._how_it_died(role))
                        unfinished.discard(role)
                        selector.unregister(key.fd)
                    *lines, partial_lines[role] = (partial_lines[role] + data).split(b"\n")
                    for kind, content in (json.loads(line).popitem() for line in lines):
                        _raise_if_error(role, kind, content)
                        if kind == "result":
                            unfinished.remove(role)
                        yield role, kind, content

    def stop(self) -> None:
        """Ask them all to stop in good order, by closing their input."""
        self._deadline = min(self._deadline, time.monotonic() + _GRACE_S)
        for process in self._processes.values():
            if process.stdin is not None:
                with suppress(BrokenPipeError):
                    process.stdin.close()
                process.stdin = None

    def close(self) -> None:
        interrupts = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            self.stop()
            for process in self._processes.values():
                try:
                    process.communicate(timeout=_GRACE_S)
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.communicate()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, interrupts)

    def _start(self) -> None:
        take_turns()
        # The children inherit the blocked signal, so Ctrl-C reaches only this process.
        interrupts = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            for role in ROLES:
                self._processes[role] = subprocess.Popen(
                    [sys.executable, "-P", "-m", "dstc.flowgraphs.app.loopback._child", role],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, interrupts)
        line = json.dumps(self._job.model_dump(), default=os.fspath).encode() + b"\n"
        for process in self._processes.values():
            assert process.stdin is not None
            with suppress(BrokenPipeError):  # its closed output will tell
                process.stdin.write(line)
                process.stdin.flush()

    def _how_it_died(self, role: str) -> str:
        code = self._processes[role].wait()
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"
        return f"{_TITLES[role]} {how} before the run was over; the other processes were stopped"


def _raise_if_error(role: str, kind: str, content: object) -> None:
    if kind == "input_error":
        raise InputError(str(content))
    if kind == "run_error":
        raise RunError(f"{_TITLES[role]} failed: {content}")
