import re

import pytest

from dstc.blocks.diagnosis import Verdict
from dstc.flowgraphs.app.monitor._messages import Misfit
from dstc.flowgraphs.app.shell._status_line import _link_parts
from dstc.flowgraphs.diagnosis._advice import measurement_of, misfit_of
from dstc.flowgraphs.settings import load_settings


def misfit(profile, cause, figure, *, emulated=True):
    verdict = Verdict(15, {}, 0, cause, 6, figure, "b")
    return misfit_of(verdict, "relay", load_settings(profile).link, emulated)


@pytest.mark.parametrize(
    ("profile", "cause", "figure", "setting", "words"),
    [
        ("fastest", "echoes", 25, "link.prefix_samples", "38, with link.fft_size = 128"),
        ("indoor", "echoes", 25, "link.prefix_samples", "link.prefix_samples to 38"),
        ("urban", "echoes", 200, "link.sample_rate", "lower link.sample_rate"),
        ("urban", "movement", 6e-5, "link.fft_size", "300 Hz"),
        ("fastest", "movement", 6e-4, "link.sample_rate", "raise link.sample_rate"),
        ("urban", "phase_noise", 4e-5, "link.fft_size", "node B and the relay have 200 Hz"),
        ("fastest", "distortion", 0.01, "air.b.amplifier_clip_db", "20 dB below"),
        ("fastest", "overload", 0.05, "air.relay.adc_clip_db", "5.0%"),
        ("fastest", "interference", 0.2, "air.wide_interference", "20%"),
    ],
)
def test_the_advice_can_be_followed(profile, cause, figure, setting, words):
    found = misfit(profile, cause, figure)
    assert Misfit.model_validate(found).setting == setting
    assert words in found["advice"]
    assert list(_link_parts({"misfit": found})) == [f"{cause}: see {setting}"]


@pytest.mark.parametrize("cause", ["interference", "distortion", "overload", "phase_noise"])
def test_a_radio_is_told_only_of_keys_that_a_radio_has(cause):
    found = misfit("fastest", cause, 1e-3, emulated=False)
    assert "air." not in found["advice"]
    keys = re.findall(r"\b(?:radio|link)\.[\w.]*\w", found["advice"])
    assert found["setting"] in keys
    for key in keys:
        section = load_settings("fastest")
        for name in key.split("."):
            section = getattr(section, name)


def test_without_a_cause_the_measurement_is_still_told():
    verdict = Verdict(9.2, {"noise": 0.1, "echoes": 0.01, "unknown": 0.89}, 0)
    assert misfit_of(verdict, "a", load_settings("ideal").link, True) is None
    text = "node A measured an SNR of 9 dB (89% of unknown cause, 10% plain noise)"
    assert measurement_of(verdict, "a")["text"] == text
