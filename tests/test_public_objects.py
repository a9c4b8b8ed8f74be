"""Every public object can be copied, before and after use, and some can be shared by threads."""

import copy
import dataclasses
import inspect
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from dstc import blocks as b, flowgraphs as f
from support import public as p

ROUGH_AIR = b.AirModel(
    snr_db=20,
    fading="rician:5",
    doppler_hz=50,
    delay_spread_us=0.2,
    paths={"a": b.NodePath(ppm=3, drift_ppm_per_s=0.1)},
    front_ends={"relay": b.FrontEnd(phase_noise_hz=10, adc_bits=10)},
    interferers=[b.Interferer(0, share=0.5)],
    relay_antennas=[b.Antenna(), b.Antenna()],
)


def through(model):
    medium = b.Medium(model)
    medium.transmit("a", medium.to_local("a", 0), p.BURST)
    return medium.receive("relay", medium.to_local("relay", 0), 100)


def air_with_a_burst():
    air = b.LocalAir(b.Medium(ROUGH_AIR))
    sender, _ = air.radio("a"), air.radio("relay")
    sender.send(sender.read(None, 0).time + 1, np.ones(5000))
    return air


def medium_with_a_burst():
    return air_with_a_burst().medium


def detect(decoder):
    return decoder.decode(p.Y, 1, 1j), decoder.xor_llrs(p.Y, 1, 1j, 0.1)


def run(link):
    return [getattr(step, "sent", None) or step.capture for _, step in link.steps(8)]


def hear(receiver):
    return receiver.packet(receiver.receive(p.downlink()))


def fields(record):
    return list(vars(record).values())


# How to make each, if not as `CALLS` does, and a use of it that returns what came out.
OBJECTS = {
    "AirModel": (lambda: ROUGH_AIR, through),
    "Antenna": (None, fields),
    "Arrival": (lambda: p.arrivals()[0], tuple),
    "Capture": (lambda: b.Capture(0, p.BURST), tuple),
    "ChannelEstimator": (None, lambda it: it.estimate(p.grid()).y),
    "Choice": (lambda: b.RatePolicy().choose(p.situation()), tuple),
    "CodeAnalysis": (lambda: b.analyze_code(p.CODE), lambda it: it.min_distance([1j, 0.3])),
    "CollocatedDesign": (None, lambda it: it.codeword([1j])),
    "Constellation": (None, lambda it: (it.name, it.points, it.points.flags.writeable)),
    "Demapper": (None, lambda it: it.llrs(p.Y)),
    "Demodulator": (None, lambda it: it.demodulate(p.uplink())),
    "DownlinkReceiver": (None, hear),
    "DownlinkTransmitter": (None, lambda it: it.burst(p.PACKET)),
    "EndOfStream": (lambda: b.EndOfStream("over"), str),
    "Fading": (None, fields),
    "FlatChannel": (
        lambda: b.FlatChannel("rician:5", 10),
        lambda it: it.receive((it.fades(2), p.Y)),
    ),
    "FrameFormat": (None, lambda it: b.UplinkTransmitter(it, "a").burst(p.PACKET)),
    "FrontEnd": (None, fields),
    "Interferer": (None, fields),
    "LdpcCode": (None, lambda it: it.decode(1.0 - 2 * it.encode(np.ones((1, 324))))),
    "LocalAir": (air_with_a_burst, lambda it: it.radios["relay"].read(None, 1000)),
    "Mapper": (None, lambda it: it.map([0, 1, 1, 1])),
    "MaxLogDetector": (None, lambda it: (it.llrs("a"), it.xor_llrs())),
    "MeasuredChannels": (None, lambda it: through(b.AirModel(measured=it))),
    "Medium": (medium_with_a_burst, lambda it: it.receive("relay", it.to_local("relay", 0), 900)),
    "Node": (None, lambda it: it.step().capture),
    "NodePath": (None, fields),
    "PacketDecoder": (None, lambda it: it.decode(p.arrivals())),
    "PlaybackRadio": (None, lambda it: it.read(None, 10)),
    "Radio": (lambda: air_with_a_burst().radios["relay"], lambda it: it.read(None, 1000)),
    "RadioCounters": (lambda: b.RadioCounters(3), fields),
    "Rate": (lambda: b.Rate("qpsk", "1/2"), lambda it: it.bits),
    "RatePolicy": (None, lambda it: it.choose(p.situation())),
    "Recording": (None, lambda it: it.read(5, 10)),
    "ReferenceDecoder": (None, detect),
    "Relay": (None, lambda it: it.step().capture),
    "RelayDecoder": (None, detect),
    "Simulation": (lambda: f.Simulation(f.load_settings("harsh"), 1), run),
    "SoapySetup": (None, fields),
    "SoftDetector": (None, lambda it: (it.llrs("a"), it.llrs("b", {"a": np.ones((2, 4))}))),
    "SpaceTimeCode": (None, lambda it: (it.encode("b", [[1, 2]]), it.generator_a.flags.writeable)),
    "TunedDetector": (None, lambda it: (it.llrs("b", {"a": np.ones((2, 4))}), it.xor_llrs())),
    "UplinkHeaderReader": (None, lambda it: it.read(p.reception()).arrivals),
    "UplinkReceiver": (None, lambda it: it.receive(p.uplink()).decision),
    "UplinkTransmitter": (None, lambda it: it.burst(p.PACKET)),
}
CONNECTED = {"AirRadio": p.air_radio, "SoapyRadio": p.soapy_radio}
SHARED = [
    *("AirModel", "CodeAnalysis", "CollocatedDesign", "Demapper", "DownlinkTransmitter"),
    *("FrameFormat", "LdpcCode", "Mapper", "MeasuredChannels", "Medium", "ReferenceDecoder"),
    *(
        "ChannelEstimator",
        "PacketDecoder",
        "RelayDecoder",
        "SoftDetector",
        "SpaceTimeCode",
        "UplinkTransmitter",
    ),
]
COPIERS = {"pickle": lambda it: pickle.loads(pickle.dumps(it)), "deepcopy": copy.deepcopy}


def made(name):
    make, use = OBJECTS[name]
    return (make() if make else p.call(name)), use


def plain(value):
    """`value` as lists, which compare exactly."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if dataclasses.is_dataclass(value):
        return plain(fields(value))
    if isinstance(value, dict):
        return plain(list(value.items()))
    return [plain(each) for each in value] if isinstance(value, tuple | list) else value


def test_the_table_has_every_public_class():
    classes = {name for name, value in p.NAMES.items() if inspect.isclass(value)}
    assert classes == {*OBJECTS, *CONNECTED}


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
@pytest.mark.parametrize("name", OBJECTS)
def test_a_copy_carries_on_identically(name, copier):
    original, use = made(name)
    for _ in range(3):  # unused, and then used
        twin = copier(original)
        assert plain(use(twin)) == plain(use(original))


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
@pytest.mark.parametrize("name", CONNECTED)
def test_a_radio_with_a_socket_or_device_refuses_to_be_copied(name, copier):
    with closing(CONNECTED[name]()) as radio, pytest.raises(TypeError, match=f"{name}.*open it"):
        copier(radio)


@pytest.fixture
def in_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(4) as pool:
        yield lambda work, times: list(pool.map(lambda _: work(), range(times)))
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("name", SHARED)
def test_threads_that_share_a_block_get_what_one_thread_gets(name, in_threads):
    alone, use = made(name)
    expected, shared = plain(use(alone)), made(name)[0]
    assert in_threads(lambda: plain(use(shared)), 12) == [expected] * 12


def test_threads_that_share_a_flat_channel_never_get_the_same_draws(in_threads):
    shared, alone = b.FlatChannel(seed=1), b.FlatChannel(seed=1)
    drawn = in_threads(lambda: shared.fades(20_000).tobytes(), 100)
    assert sorted(drawn) == sorted(alone.fades(20_000).tobytes() for _ in range(100))


def test_threads_that_share_a_local_radio_never_get_the_same_samples(in_threads):
    radio = p.local_radio()
    assert len(set(in_threads(lambda: radio.read(None, 100).time, 200))) == 200
