import numpy as np
import pytest

from dstc.blocks import Constellation, SpaceTimeCode
from dstc.blocks.coding._constellation import MODULATIONS
from dstc.blocks.coding._mapper import Mapper
from dstc.blocks.coding._xor import bits_to_labels


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_one_look_up_equals_the_mapper_and_then_the_encoder(modulation):
    constellation = Constellation.named(modulation)
    code, width = SpaceTimeCode.named("dstc1", constellation), constellation.bits_per_symbol
    bits = np.random.default_rng(0).integers(2, size=200 * width, dtype=np.uint8)
    labels = bits_to_labels(bits, width).reshape(-1, 2)
    assert np.array_equal(Mapper(code, "b").map(bits), code.encode("b", labels))
    assert np.allclose(Mapper.plain(constellation).map(bits), constellation.points[labels])
