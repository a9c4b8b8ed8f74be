"""The taps of real stations, read by GNU Radio and by a reader that has stalled."""

import json
import os
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import zmq

from dstc.blocks.transport import SocketLimits, close_socket, connect_socket
from support.command import dstc_json, settings
from support.deployment import Deployment
from support.gnuradio import gnuradio_command

EXAMPLES = Path(__file__).parents[4] / "examples/gnuradio"


def test_gnu_radio_receives_exactly_what_the_stations_record(tmp_path):
    count, stations = 200_000, ("relay", "a")
    taps = {station: f"ipc://{tmp_path}/tap-{station}" for station in stations}
    script = gnuradio_command(EXAMPLES / "tap_power.py", "--samples", count)
    options = [*settings(*(f"tap.{key}={taps[key]}" for key in taps)), "--record", "heard"]
    with Deployment(tmp_path) as deployment:
        running = {
            station: deployment.start(station, *options, "--json", stdout=subprocess.PIPE)
            for station in stations
        }
        deployment.start("air", "--realtime")  # which keeps the recordings small
        for station in stations:
            command = [*script, taps[station], "--out", tmp_path / station]
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
            assert f"{count} samples: mean" in done.stdout, done.stderr
        for service in running.values():
            assert service.stop() == 0
            with service.process.stdout as output:
                assert json.load(output)["tap"]["sent_samples"] >= count
    for station in stations:
        tapped, recording = (tmp_path / station).read_bytes(), tmp_path / "heard" / station
        assert np.frombuffer(tapped, np.complex64).std() > 0
        assert tapped in recording.with_suffix(".sigmf-data").read_bytes()
    shutil.rmtree(tmp_path / "heard")


def test_the_example_flowgraph_compiles(tmp_path):
    command = gnuradio_command("/usr/bin/grcc", "-o", tmp_path, EXAMPLES / "tap_viewer.grc")
    environment = os.environ | {"HOME": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    program = (tmp_path / "tap_viewer.py").read_text()
    assert "zeromq.sub_source(gr.sizeof_gr_complex, 1, address" in program


def test_a_stalled_reader_holds_up_no_file_and_its_drops_are_reported(tmp_path):
    content, address = random.Random(0).randbytes(400_000), f"ipc://{tmp_path}/tap"
    (tmp_path / "file").write_bytes(content)
    reader = connect_socket(zmq.SUB, address, SocketLimits(-1, queued_messages=1))
    try:
        reader.subscribe(b"")
        tap = settings(f"tap.b={address}")
        report = dstc_json("loopback", "--send-a", "file", *tap, cwd=tmp_path)
    finally:
        close_socket(reader)
    assert (tmp_path / "received/b/file").read_bytes() == content
    assert (report["late_bursts"], report["lost_samples"], report["a"]["tap"]) == (0, 0, None)
    assert report["b"]["tap"]["dropped_samples"] > report["b"]["tap"]["sent_samples"] > 0


def test_a_stalled_reader_of_the_relays_second_tap_is_counted_too(tmp_path):
    address = f"ipc://{tmp_path}/both"
    reader = connect_socket(zmq.SUB, address, SocketLimits(-1, queued_messages=1))
    try:
        reader.subscribe(b"")
        taps = settings(f"tap.relay=ipc://{tmp_path}/first", f"tap.relay_antennas={address}")
        report = dstc_json("loopback", "--cycles", 400, *taps, cwd=tmp_path)
    finally:
        close_socket(reader)
    assert report["relay"]["tap"]["dropped_samples"] > 0
