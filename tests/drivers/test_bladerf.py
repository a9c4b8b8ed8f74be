"""Debian's real SoapyBladeRF module, over the stand-in for libbladeRF.

The cases of tests/virtual_sdr/ that name `bladerf` run through it too.
"""

import json
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks.base import RunError
from dstc.blocks.radio.soapy import _stream
from dstc.blocks.radio.soapy._setup import TIMEOUT
from support.command import dstc, settings
from support.virtual_bench import UNITY_GAIN_DB
from support.virtual_link import NO_AIR_ADC, STATIONS, VirtualLink
from support.virtual_sdr import bladerf_module_path, soapy_environment, stand_in_path

CYCLE = 30_000  # samples, roughly
PAYLOAD = 4064  # samples in a buffer of 4096, beside its headers
BURST = np.append(np.full(PAYLOAD - 1, 0.25), 0).astype(np.complex64)


def bladerf_files(maps):
    return {line.split()[-1] for line in maps.splitlines() if "libbladeRF" in line}


def test_the_real_module_is_loaded_alone_and_the_real_library_never(bench):
    script = (
        "from dstc.blocks.radio.soapy import load_bindings\n"
        "soapy = load_bindings()\n"
        "soapy.loadModules()\n"
        "print(*soapy.listModules())\n"
        "print(open('/proc/self/maps').read())"
    )
    environment = soapy_environment("bladerf")
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    modules, _, maps = output.partition("\n")
    assert modules == str(bladerf_module_path())
    bench.device("bladerf")
    expected = {str(path.resolve()) for path in (bladerf_module_path(), stand_in_path())}
    assert bladerf_files(maps) == bladerf_files(Path("/proc/self/maps").read_text()) == expected


@pytest.mark.parametrize("antennas", [1, 2])
def test_files_cross_exactly_though_every_station_overflows(tmp_path_factory, antennas):
    faults = {name: f"overflow={(20 + 6 * n) * CYCLE}:70000" for n, name in enumerate(STATIONS)}
    folder, chosen = tmp_path_factory.mktemp("link"), f"link.relay_antennas={antennas}"
    options = {"air": "office", "size": 30_000, **faults}
    with closing(VirtualLink(folder, "bladerf2", chosen, *NO_AIR_ADC, **options)) as link:
        link.start_waiting_air()
        link.start()
        link.finish()
    link.assert_files_exact()
    for name, journal in link.journals.items():
        counts = [link.status[name][key] for key in ("overflows", "lost_samples", "clock_jumps")]
        assert counts == [1, 70_000, 0]
        assert journal.names("violation") == []
        assert journal.names("close") == ["device"]


def test_doctor_passes_with_two_antennas_and_enables_no_transmitter(bench):
    bench.station, bench.medium.antenna_count = "relay", 2
    bench.start_air()
    chosen = settings(
        *("link.frequency=2.45G", "link.relay_antennas=2", "radio.tx_gain_db=20"),
        f"radio.relay.device={bench.device('bladerf')}",
    )
    arguments = ("--config", "bladerf2", "--station", "relay", *chosen, "--json")
    done = dstc("doctor", *arguments, env=soapy_environment("bladerf"))
    checks = {row["check"]: row for row in json.loads(done.stdout)["checks"]}
    assert done.returncode == (checks.pop("speed")["status"] == "fail")  # on a busy host
    assert checks.pop("lead")["status"] == "note"  # 20 ms rounds up to four cycles
    assert {row["status"] for row in checks.values()} == {"ok"}, checks
    assert "channel 1 at" in checks["reception"]["detail"]
    assert "TX gain -23.75 dB to 66 dB" in checks["ranges"]["detail"]
    assert bench.journal.names("activate") == ["rx stream"]


def test_asking_whether_there_is_automatic_gain_does_not_move_the_gain(bench):
    bench.radio("bladerf")
    assert [entry["gain"] for entry in bench.journal.entries("streams")] == [UNITY_GAIN_DB]


@pytest.mark.parametrize(("apart", "late"), [(PAYLOAD, 0), (PAYLOAD - 1, 1)])
def test_a_burst_inside_the_last_ones_padding_is_counted_as_late(bench, apart, late):
    radio, zero = bench.radio("bladerf")
    for time in (20_000, 20_000 + apart, 40_000):
        radio.send(zero + time, BURST[-100:])
    radio.read(zero + 50_000, 1)
    assert len([burst for _, burst in bench.medium.sent if burst.any()]) == 3 - late
    assert radio.counters.late_bursts == late


def test_sending_goes_on_after_the_start_of_a_burst_has_found_the_buffers_full(bench):
    """The library is then inside a burst and the module is not, so every write fails."""
    radio, zero = bench.radio("bladerf", {"stream_args": "buffers=2,transfers=1"})
    for time in (20_000, 30_000, 40_000):
        radio.send(zero + time, BURST)
    while not (radio.counters.late_bursts or bench.stop.wait(0.01)):
        radio._writer.check()
    radio.send(zero + 100_000, BURST)
    radio.read(zero + 110_000, 1)
    assert [time for time, burst in bench.medium.sent if burst.any()][-1] == 100_000


def test_the_modules_reports_do_not_pile_up(bench, monkeypatch):
    monkeypatch.setattr(_stream, "_KEPT_REPORTS", 2)
    radio, zero = bench.radio("bladerf")
    for time in range(20_000, 120_000, 10_000):
        radio.send(zero + time, BURST)
        radio.read(zero + time + 1000, 1)
    radio._writer.halt()
    handle, stream = radio._device.handle, radio._writer._stream._stream
    radio._reader.next()
    assert len(list(iter(lambda: handle.readStreamStatus(stream, 0).ret, TIMEOUT))) == 2


def test_the_second_channel_alone_is_refused_with_the_remedy(bench):
    with pytest.raises(RunError, match="Check channel"):
        bench.open(bench.device("bladerf"), channel=1)
