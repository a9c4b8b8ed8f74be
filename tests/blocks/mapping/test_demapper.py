"""Single-user LLRs against exhaustive max-log."""

import numpy as np
import pytest

from dstc.blocks import Demapper
from dstc.blocks.spacetime import lone_llrs
from support.codewords import CODES, CONSTELLATIONS, gaussian, make_code
from support.exhaustive import bit_gaps, symbol_gaps

every_constellation = pytest.mark.parametrize(
    "constellation", CONSTELLATIONS.values(), ids=CONSTELLATIONS
)


@every_constellation
@pytest.mark.parametrize("width", [1, 2, 5])
def test_demap_is_exhaustive_max_log(constellation, width):
    rng = np.random.default_rng(width)
    y, h = gaussian(rng, 70, width), gaussian(rng, 70)
    h[0] = 0
    llrs = Demapper(constellation).llrs(y, h, 0.5)
    assert llrs.dtype == np.float32
    np.testing.assert_allclose(llrs, symbol_gaps(constellation, y, h) / 0.5, rtol=1e-5, atol=1e-5)


@every_constellation
@pytest.mark.parametrize("scale", [2.0**-100, 2.0**100])
def test_demap_works_at_any_scale(constellation, scale):
    rng = np.random.default_rng(1)
    y, h = gaussian(rng, 20, 2), gaussian(rng, 20)
    scaled = Demapper(constellation).llrs(y * scale, h * scale, scale**2)
    np.testing.assert_allclose(scaled, Demapper(constellation).llrs(y, h), rtol=1e-5, atol=1e-5)
    saturated = Demapper(constellation).llrs(y * scale, h * scale, 1e-320)
    np.testing.assert_array_equal(saturated, np.sign(scaled) * np.finfo(np.float32).max)


@every_constellation
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_demap_erases_what_is_not_finite(constellation, bad):
    rng = np.random.default_rng(2)
    y, h = gaussian(rng, 40, 2), gaussian(rng, 40)
    expected = Demapper(constellation).llrs(y, h)
    assert not Demapper(constellation).llrs(y, h, bad).any()
    y[3] = h[39] = bad
    expected[[3, 39]] = 0
    np.testing.assert_array_equal(Demapper(constellation).llrs(y, h), expected)


@every_constellation
@pytest.mark.parametrize(("rows", "width"), [(0, 2), (0, 3), (4, 0)])
def test_demap_takes_empty_input(constellation, rows, width):
    llrs = Demapper(constellation).llrs(np.ones((rows, width)), np.ones(rows))
    assert llrs.shape == (rows, width * constellation.bits_per_symbol)


@pytest.mark.parametrize("modulation", CONSTELLATIONS)
@pytest.mark.parametrize("name", CODES)
def test_lone_llrs_are_exhaustive_max_log(name, modulation):
    code, rng = make_code(name, modulation), np.random.default_rng(3)
    y, h = gaussian(rng, 6, 2), gaussian(rng, 6)
    h[0] = 0
    labels = np.indices((len(code.constellation.points),) * 2).reshape(2, -1)
    for node in "ab":
        heard = h[:, None, None] * code.encode(node, labels.T).astype(complex)
        metrics = (np.abs(y[:, None] - heard) ** 2).sum(axis=-1)
        gaps = np.array([np.ravel([bit_gaps(row, each) for each in labels]) for row in metrics])
        np.testing.assert_allclose(lone_llrs(code, node, y, h, 2), gaps / 2, rtol=1e-5, atol=1e-5)
