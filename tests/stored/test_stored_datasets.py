"""Datasets that released versions wrote. A new one must have the same arrays, and mean the same."""

from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import Constellation
from support.command import dstc

V1 = Path(__file__).with_name("dataset-v1") / "one-burst.npz"


@pytest.mark.parametrize("is_new", [False, True])
def test_a_version_1_dataset_explains_its_samples(is_new, tmp_path):
    if is_new:
        assert dstc("dataset", tmp_path / "new.npz", "--cycles", 1, "--grids").returncode == 0
    with np.load(V1) as stored, np.load(tmp_path / "new.npz" if is_new else V1) as data:
        assert (data["format"], data["version"]) == ("dstc-dataset", 1)
        for name, array in stored.items():
            assert (data[name].dtype.kind, data[name].shape[1:]) == (
                array.dtype.kind,
                array.shape[1:],
            )
        rest = data["y"]
        for node in "ab":
            points = Constellation.named("qpsk").points[
                data[f"bits_{node}"].reshape(-1, 2, 2) @ [2, 1]
            ]
            rest -= data[f"true_h_{node}"][:, None] * (points @ data[f"generator_{node}"][0])
    assert np.mean(abs(rest) ** 2) == pytest.approx(1, abs=0.15)
