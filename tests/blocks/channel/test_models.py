import math

import pytest

from dstc.blocks.base import InputError
from dstc.blocks.channel import AirModel, Fading, FrontEnd, NodePath


@pytest.mark.parametrize(
    ("text", "direct_power"),
    [
        ("none", 1),
        ("rayleigh", 0),
        ("rician:0", 0.5),
        ("rician:10", 10 / 11),
        ("rician:-10", 1 / 11),
        ("rician:inf", 1),
        ("rician:9999.5", 1),
    ],
)
def test_fading_reads_back_and_splits_unit_power(text, direct_power):
    fading = Fading.parse(text.upper())
    assert str(fading) == text
    assert fading.line_of_sight**2 == pytest.approx(direct_power)
    assert fading.scatter**2 == pytest.approx(1 - direct_power)


@pytest.mark.parametrize("text", ["", "rice:5", "rician", "rician:x", "rician:nan", "rayleigh:3"])
def test_unknown_fading_names_the_choices(text):
    with pytest.raises(InputError, match="none, rayleigh or rician:K"):
        Fading.parse(text)


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (FrontEnd, "adc_bits", 0),
        (FrontEnd, "phase_noise_hz", -1),
        (NodePath, "delay_us", math.nan),
        (AirModel, "delay_spread_us", -0.1),
        (AirModel, "doppler_hz", math.inf),
    ],
)
def test_impossible_settings_are_named(model, name, value):
    with pytest.raises(InputError, match=name):
        model(**{name: value})
