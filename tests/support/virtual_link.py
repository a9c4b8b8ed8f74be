"""Three station processes, each on a virtual radio behind the real libSoapySDR."""

import json
import random
from contextlib import ExitStack

from dstc.blocks.framing import rehearse_node, rehearse_relay
from dstc.blocks.radio.soapy._setup import parse_arguments
from dstc.flowgraphs.app.shell import AirProgram
from dstc.flowgraphs.settings import load_settings
from support.command import read_until, settings, start
from support.virtual_bench import serving
from support.virtual_sdr import Journal, device, soapy_environment

STATIONS = ("relay", "a", "b")
AIR_PROFILE = "loopback"
_DELIVERED = "sent from-"


class VirtualLink:
    """Node A sends the file from-a to B, and B sends from-b to A.

    `arguments` maps a station to more arguments for its device, and `overrides` are settings.
    """

    def __init__(self, folder, profile, *overrides, size=10_000, **arguments):
        self.journals = {name: Journal(folder / f"{name}.journal") for name in STATIONS}
        self.status = {}  # of each station, once it has stopped
        self._environment = soapy_environment()
        self._folder, self._profile, self._arguments = folder, profile, arguments
        self._address = f"ipc://{folder}/air"
        self._overrides = (
            *("radio.backend=soapy", "link.frequency=2.45 GHz", "radio.tx_gain_db=50"),
            *(f"air.address={self._address}", "air.timeout_s=60", *overrides),
        )
        self._processes, self._logs = {}, {}
        self._undo = ExitStack()
        for node in "ab":
            (folder / f"from-{node}").write_bytes(random.Random(node).randbytes(size))

    def start_air_command(self):
        process = self._spawn("air", "--config", AIR_PROFILE, *settings(*self._overrides))
        read_until(process.stderr, "listening")

    def start_waiting_air(self):
        """An air whose time starts once all three are there, so that faults strike a live link."""
        chosen = load_settings(AIR_PROFILE, self._overrides)
        for rehearse in (rehearse_node, rehearse_relay):  # lest one compile while two time out
            rehearse(chosen.link.frame_format())
        program = AirProgram(chosen, seed=0, realtime=False, wait_for_all=True)
        self._undo.enter_context(serving(program.server))

    def start(self, *names):
        for name in names or STATIONS:
            files = ["node", name, "--send", f"from-{name}", "--out", name]
            chosen = settings(*self._overrides, f"radio.{name}.device={self._device(name)}")
            command = ["relay"] if name == "relay" else files
            self._logs[name] = ""
            self._processes[name] = self._spawn(
                *command, "--config", self._profile, *chosen, "--json"
            )

    def await_log(self, name, text):
        """Read the station's log up to the next line that holds `text`."""
        read_until(self._follow_log(name), text)

    def kill(self, name):
        self._processes[name].kill()
        self._processes[name].communicate()

    def finish(self):
        """Wait for both files to be acknowledged, and stop the stations."""
        for node in "ab":
            if _DELIVERED not in self._logs[node]:
                self.await_log(node, _DELIVERED)
        for process in self._processes.values():
            process.terminate()
        for name, process in self._processes.items():
            output, errors = process.communicate()
            assert process.returncode == 0, errors
            self.status[name] = json.loads(output)

    def assert_files_exact(self):
        for sender, receiver in ("ab", "ba"):
            sent = (self._folder / f"from-{sender}").read_bytes()
            assert (self._folder / receiver / f"from-{sender}").read_bytes() == sent

    def close(self):
        self._undo.close()

    def _follow_log(self, name):
        for line in self._processes[name].stderr:
            self._logs[name] += line
            yield line

    def _device(self, name):
        shipped = parse_arguments(load_settings(self._profile, ()).radio.of(name).device)
        chosen = shipped | parse_arguments(self._arguments.get(name, ""))
        return device(**chosen, air=self._address, station=name, log=self.journals[name].path)

    def _spawn(self, *arguments):
        process = start(*arguments, cwd=self._folder, env=self._environment)
        self._undo.enter_context(process)
        self._undo.callback(lambda: process.poll() is None and process.kill())
        return process
