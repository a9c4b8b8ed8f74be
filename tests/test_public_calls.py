"""Every public call names an argument of the wrong type, and every seed is one of NumPy's."""

import contextlib
import re

import numpy as np
import pytest

from dstc.blocks import AirModel, EndOfStream, FlatChannel, Medium, SoftDetector
from dstc.flowgraphs import Simulation, load_settings
from support.public import CALLS, CODE, LDPC, Y, call, parameters, public_calls

UNCHECKED = {
    # Results and interfaces, which compute nothing.
    *("Arrival", "Capture", "CodeAnalysis", "EndOfStream", "Radio", "RadioCounters"),
    *("Choice", "Rate"),
    # What one block asks of another, with values that only blocks make.
    *(f"FrameFormat.{it}" for it in ("checks", "code_of", "codewords", "in_mode", "require_same")),
    *("FrameFormat.downlink_header", "FrameFormat.slot"),
    *(f"Recording.{it}" for it in ("as_type", "holds", "remember", "retuning")),
    *("SoapySetup.gain_db", "SoapySetup.port", "UplinkHeaderReader.headers"),
}
# A message may call the argument by what it holds.
OTHER_WORDS = {
    ("Fading.parse", "text"): "fading",
    ("Node", "name"): "node",
    ("Simulation.start", "name"): "station",
    ("SpaceTimeCode.named", "name"): "scheme",
}
NEVER_RIGHT = object()
SOMETIMES_RIGHT = ["text", b"text", None, 1.5, 1j, [[1], [2, 3]], {"key": 1}, np.ones((2, 3)), int]


def test_the_table_has_every_public_call():
    assert set(public_calls()) - UNCHECKED == set(CALLS)


@pytest.mark.parametrize("row", sorted(set(CALLS) - {"SoapyRadio"}))
def test_the_valid_call_works(row):
    with contextlib.suppress(EndOfStream):
        call(row)


def outcome(row, name, value):
    try:
        call(row, **{name: value})
    except EndOfStream:
        return None
    except Exception as error:
        return error
    return None


@pytest.mark.parametrize("row", CALLS)
def test_a_wrong_type_is_named(row):
    faults = []
    for name in parameters(row):
        error = outcome(row, name, NEVER_RIGHT)
        named = rf"\b({name}|{OTHER_WORDS.get((row, name), name)})\b"
        if not isinstance(error, ValueError) or not re.search(named, str(error)):
            faults.append(f"{name}=object(): {error!r}")
            continue
        for value in SOMETIMES_RIGHT:  # accepted, or refused in our own words
            error = outcome(row, name, value)
            if error is not None and type(error).__name__ != "InputError":
                faults.append(f"{name}={value!r}: {error!r}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.bool_, np.complex64])
def test_soft_bits_without_a_sign_are_refused(dtype):
    llrs = np.ones((1, 648), dtype)
    for use in (
        lambda: LDPC.decode(llrs),
        lambda: LDPC.refine(llrs, LDPC.start(1)),
        lambda: SoftDetector(CODE, Y, 1, 1j).llrs("a", {"b": np.ones((2, 4), dtype)}),
        lambda: call("DownlinkReceiver.packet", llrs=np.ones(15552, dtype)),
    ):
        with pytest.raises(ValueError, match=r"llrs|priors"):
            use()


DRAWS = {
    "FlatChannel": lambda seed: FlatChannel(seed=seed).fades(8),
    "Medium": lambda seed: Medium(AirModel(snr_db=0), seed).receive("relay", 0, 8),
    "Simulation": lambda seed: (
        Simulation(load_settings("loopback"), seed).air.radios["a"].read(None, 8).samples
    ),
}
SEEDS = {
    "integer": int,
    "NumPy integer": np.uint8,
    "list": lambda n: [7, n],
    "array": lambda n: np.array([7, n]),
    "SeedSequence": lambda n: np.random.SeedSequence(7).spawn(3)[n],
    "BitGenerator": np.random.PCG64,
    "Generator": np.random.default_rng,
}


def test_every_seed_is_tested():
    assert {row for row in CALLS if "seed" in parameters(row)} == set(DRAWS)


@pytest.mark.parametrize("make", SEEDS.values(), ids=SEEDS)
@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_seed_decides_the_draws(draw, make):
    first, again, other = (draw(make(n)).tolist() for n in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_no_seed_is_fresh_entropy_and_a_generator_is_consumed(draw):
    for seed in None, np.random.default_rng(1), np.random.PCG64(1):
        assert draw(seed).tolist() != draw(seed).tolist()


@pytest.mark.parametrize(
    ("row", "released"),
    [
        ("FlatChannel", (-0.4403025 + 0.7204435j)),
        ("Medium", (-0.0574737 + 0.265286j)),
        ("Simulation", (0.0185628 - 0.0123752j)),
    ],
)
def test_an_integer_seed_keeps_its_released_stream(row, released):
    assert DRAWS[row](5)[0] == pytest.approx(released, rel=1e-4)
