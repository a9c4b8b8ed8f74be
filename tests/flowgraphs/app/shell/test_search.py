"""What a node says when it cannot find the relay."""

import numpy as np
import pytest

from dstc.flowgraphs import load_settings
from dstc.flowgraphs.app.shell import why_not_joined
from dstc.flowgraphs.app.shell._search import SearchWatch
from support.command import settings
from support.deployment import Deployment
from support.link import Link
from support.signals import with_noise


def searching(link, cycles):
    watch = SearchWatch(link.settings.link)
    for name, step in link.steps(cycles):
        if name == "a" and step.downlink is None:
            watch.searched(step.capture.samples)
    return watch


@pytest.mark.parametrize(("size", "prefix"), [(64, 15), (128, 20), (512, 256)])
def test_a_relay_that_restarts_on_another_waveform_is_named(size, prefix):
    link = Link("air.multipath=eva", "link.lead_ms=20", profile="loopback")
    link.run(20)
    other = [f"link.fft_size={size}", f"link.prefix_samples={prefix}", "link.lead_ms=20"]
    link.start("relay", load_settings("loopback", other))
    status = {"station": "a", "joins": 1, "unreadable_relay": searching(link, 40).relay}
    said = why_not_joined(status, link.settings)
    assert f"{size} and {prefix} at the relay but 64 and 16 here" in said


def test_a_relay_beyond_the_searched_band_is_named():
    link = Link("link.sample_rate=1M", "air.a.ppm=50")
    assert searching(link, 20).relay["offset_hz"] == pytest.approx(-122.5e3, abs=500)


@pytest.mark.parametrize(("gain", "said"), [(1, "only noise"), (10, "another system's")])
def test_noise_and_other_signals_are_not_taken_for_a_relay(caplog, gain, said):
    caplog.set_level("INFO", "dstc")
    watch = SearchWatch(load_settings("ideal").link)
    samples = with_noise(np.random.default_rng(0), np.zeros(9000), 20)
    samples[2000:4000] *= gain
    for _ in range(600):
        watch.searched(samples)
    [message] = caplog.messages
    assert (watch.relay, said in message) == (None, True)


def test_a_running_node_logs_the_relays_new_waveform(tmp_path):
    with Deployment(tmp_path) as hosts:
        hosts.start("air")
        node, relay = hosts.start("a"), hosts.start("relay")
        node.wait_for("locked to the relay")
        relay.stop()
        hosts.start("relay", *settings("link.fft_size=256"))
        node.wait_for("are 256 and 64 at the relay but 64 and 16 here")
