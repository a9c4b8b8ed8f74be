"""The public names, and a valid call of each."""

import inspect
import tempfile
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from dstc import blocks as b, flowgraphs as f

NAMES = {name: getattr(package, name) for package in (b, f) for name in package.__all__}
FOLDER = tempfile.TemporaryDirectory()

QPSK = b.Constellation.named("qpsk")
CODE = b.SpaceTimeCode.named("dstc2", QPSK)
FRAME = b.FrameFormat(CODE)
LDPC = b.LdpcCode(648, "1/2")
PACKET = b.seal(bytes(FRAME.packet_bytes - 4), "a")
Y = CODE.encode("a", [[1, 2], [0, 3]]) + 1j * CODE.encode("b", [[3, 0], [2, 2]])
LLRS = np.ones((3888, 4))
BURST = np.ones(100, np.complex64)
RAYS = {"a": ([1, 0.5j], [0, 200e-9]), "b": ([1], [0])}
RESPONSES = {"a": np.ones(52), "b": np.ones(52)}
SETUP = b.SoapySetup("driver=rtlsdr", 2e6, 915e6, 0, None)


class Silence:
    """The traffic of a node that has nothing to say."""

    def next_packet(self, slot):
        return None

    def receive(self, packet, cycle):
        return False


@cache
def settings():
    return f.load_settings("ideal")


@cache
def uplink():
    return b.UplinkTransmitter(FRAME, "a").burst(PACKET)[FRAME.pad :]


@cache
def downlink():
    return b.DownlinkTransmitter(FRAME).burst(PACKET)[FRAME.pad :]


@cache
def recording():
    path = Path(FOLDER.name, "ramp_5Msps.cf32")
    (np.arange(5000) / 5000).astype(np.complex64).tofile(path)
    return path


def room():
    return b.MeasuredChannels.from_rays(RAYS, [0], 5e6)


def local_radio(station="a"):
    return b.LocalAir(b.Medium()).radio(station)


def air_radio():
    """It has been told to stop, so it checks a call's arguments and never waits for an air."""
    stop = threading.Event()
    stop.set()
    return b.AirRadio(f"ipc://{FOLDER.name}/air", "a", stop=stop)


def soapy_radio():
    """As it is after `close`, so that it needs no device."""
    radio = object.__new__(b.SoapyRadio)
    radio._closed = True
    return radio


def _heard():
    return b.DownlinkReceiver(FRAME).receive(downlink())


def grid():
    return b.Demodulator(FRAME).demodulate(uplink()[: -FRAME.pad])


def reception():
    return b.ChannelEstimator(FRAME).estimate(grid())


def arrivals():
    return b.UplinkHeaderReader(FRAME).read(reception()).arrivals


@cache
def situation():
    link = f.load_settings("fastest").link
    return link.scheduler(link.frame_format(), b.RatePolicy)._situation(0)


def _soft():
    return b.SoftDetector(CODE, Y, 1, 1j, 0.1)


def _design():
    return b.CollocatedDesign.named("alamouti")


def _link():
    return f.Simulation(settings())


# Each row gives a function and valid arguments. Those left out keep their defaults.
CALLS = {
    "AirModel": lambda: (b.AirModel,),
    "AirRadio": lambda: (b.AirRadio, f"ipc://{FOLDER.name}/air", "a"),
    "AirRadio.read": lambda: (air_radio().read, 0, 10),
    "AirRadio.send": lambda: (air_radio().send, 0, BURST),
    "Antenna": lambda: (b.Antenna,),
    "ChannelEstimator": lambda: (b.ChannelEstimator, FRAME),
    "ChannelEstimator.estimate": lambda: (b.ChannelEstimator(FRAME).estimate, grid()),
    "ChannelEstimator.pilots": lambda: (b.ChannelEstimator(FRAME).pilots, grid(), "a"),
    "CodeAnalysis.min_distance": lambda: (b.analyze_code(CODE).min_distance, [1j]),
    "CollocatedDesign": lambda: (b.CollocatedDesign, np.ones((1, 2, 1, 1))),
    "CollocatedDesign.codeword": lambda: (_design().codeword, [1, 1j]),
    "CollocatedDesign.diversity": lambda: (_design().diversity, "qpsk"),
    "CollocatedDesign.named": lambda: (b.CollocatedDesign.named, "alamouti"),
    "CollocatedDesign.singular_subspaces": lambda: (_design().singular_subspaces, "qpsk"),
    "Constellation": lambda: (b.Constellation, "mine", [1, -1]),
    "Constellation.named": lambda: (b.Constellation.named, "qpsk"),
    "Demapper": lambda: (b.Demapper, "qpsk"),
    "Demapper.llrs": lambda: (b.Demapper(QPSK).llrs, Y),
    "Demodulator": lambda: (b.Demodulator, FRAME),
    "Demodulator.demodulate": lambda: (b.Demodulator(FRAME).demodulate, uplink()),
    "DownlinkReceiver": lambda: (b.DownlinkReceiver, FRAME),
    "DownlinkReceiver.llrs": lambda: (b.DownlinkReceiver(FRAME).llrs, _heard()),
    "DownlinkReceiver.packet": lambda: (b.DownlinkReceiver(FRAME).packet, _heard()),
    "DownlinkReceiver.receive": lambda: (b.DownlinkReceiver(FRAME).receive, downlink()),
    "DownlinkReceiver.without": lambda: (b.DownlinkReceiver(FRAME).without, _heard(), "a", PACKET),
    "DownlinkTransmitter": lambda: (b.DownlinkTransmitter, FRAME),
    "DownlinkTransmitter.burst": lambda: (b.DownlinkTransmitter(FRAME).burst, PACKET),
    "Fading": lambda: (b.Fading,),
    "Fading.parse": lambda: (b.Fading.parse, "rayleigh"),
    "FlatChannel": lambda: (b.FlatChannel,),
    "FlatChannel.fades": lambda: (b.FlatChannel().fades, 3),
    "FlatChannel.receive": lambda: (b.FlatChannel().receive, (1j, Y)),
    "FrameFormat": lambda: (b.FrameFormat, CODE),
    "FrontEnd": lambda: (b.FrontEnd,),
    "Interferer": lambda: (b.Interferer, 10),
    "LdpcCode": lambda: (b.LdpcCode, 648, "1/2"),
    "LdpcCode.decode": lambda: (LDPC.decode, np.ones((1, 648))),
    "LdpcCode.encode": lambda: (LDPC.encode, np.ones((1, 324))),
    "LdpcCode.encode_bytes": lambda: (LDPC.encode_bytes, b"ping"),
    "LdpcCode.refine": lambda: (LDPC.refine, np.ones((1, 648)), LDPC.start(1)),
    "LdpcCode.start": lambda: (LDPC.start, 1),
    "LocalAir": lambda: (b.LocalAir, b.Medium()),
    "LocalAir.radio": lambda: (b.LocalAir(b.Medium()).radio, "a"),
    "LocalAir.receive": lambda: (b.LocalAir(b.Medium()).receive, "a", 0, 10),
    "Mapper": lambda: (b.Mapper, "qpsk"),
    "Mapper.labels": lambda: (b.Mapper(QPSK).labels, [0, 1]),
    "Mapper.map": lambda: (b.Mapper(QPSK).map, [0, 1]),
    "MaxLogDetector": lambda: (b.MaxLogDetector, CODE, Y, 1, 1j),
    "MaxLogDetector.llrs": lambda: (b.MaxLogDetector(CODE, Y, 1, 1j).llrs, "a"),
    "MeasuredChannels": lambda: (b.MeasuredChannels, *vars(room()).values()),
    "MeasuredChannels.from_rays": lambda: (b.MeasuredChannels.from_rays, RAYS, [0], 5e6),
    "MeasuredChannels.from_responses": lambda: (room().from_responses, RESPONSES, {}, [0], 5e6),
    "MeasuredChannels.require": lambda: (room().require, 5e6, 1),
    "Medium": lambda: (b.Medium,),
    "Medium.antennas": lambda: (b.Medium().antennas, "a"),
    "Medium.forget_before": lambda: (b.Medium().forget_before, 0),
    "Medium.receive": lambda: (b.Medium().receive, "a", 0, 10),
    "Medium.restart": lambda: (b.Medium().restart, "a"),
    "Medium.set_snr": lambda: (b.Medium().set_snr, 10),
    "Medium.to_global": lambda: (b.Medium().to_global, "a", 0),
    "Medium.to_local": lambda: (b.Medium().to_local, "a", 0),
    "Medium.transmit": lambda: (b.Medium().transmit, "a", 0, BURST),
    "Node": lambda: (f.Node, "a", settings(), local_radio(), Silence()),
    "NodePath": lambda: (b.NodePath,),
    "PacketDecoder": lambda: (b.PacketDecoder, FRAME),
    "PacketDecoder.decode": lambda: (b.PacketDecoder(FRAME).decode, arrivals()),
    "PacketDecoder.decode_llrs": lambda: (b.PacketDecoder(FRAME).decode_llrs, LLRS, arrivals()),
    "PlaybackRadio": lambda: (b.PlaybackRadio, recording()),
    "PlaybackRadio.read": lambda: (b.PlaybackRadio(recording()).read, 0, 10),
    "PlaybackRadio.send": lambda: (b.PlaybackRadio(recording()).send, 0, BURST),
    "Radio.read": lambda: (local_radio().read, 0, 10),
    "Radio.send": lambda: (local_radio().send, 0, BURST),
    "RatePolicy": lambda: (b.RatePolicy,),
    "RatePolicy.choose": lambda: (b.RatePolicy().choose, situation()),
    "Recording": lambda: (b.Recording, recording()),
    "Recording.read": lambda: (b.Recording(recording()).read, 0, 10),
    "ReferenceDecoder": lambda: (b.ReferenceDecoder, CODE),
    "ReferenceDecoder.decode": lambda: (b.ReferenceDecoder(CODE).decode, Y, 1, 1j),
    "ReferenceDecoder.metrics": lambda: (b.ReferenceDecoder(CODE).metrics, Y, 1, 1j),
    "ReferenceDecoder.node_llrs": lambda: (b.ReferenceDecoder(CODE).node_llrs, "a", Y, 1, 1j, 0.1),
    "ReferenceDecoder.xor_llrs": lambda: (b.ReferenceDecoder(CODE).xor_llrs, Y, 1, 1j, 0.1),
    "Relay": lambda: (f.Relay, settings(), local_radio("relay")),
    "RelayDecoder": lambda: (b.RelayDecoder, CODE),
    "RelayDecoder.decode": lambda: (b.RelayDecoder(CODE).decode, Y, 1, 1j),
    "RelayDecoder.node_llrs": lambda: (b.RelayDecoder(CODE).node_llrs, "a", Y, 1, 1j, 0.1),
    "RelayDecoder.xor_llrs": lambda: (b.RelayDecoder(CODE).xor_llrs, Y, 1, 1j, 0.1),
    "Simulation": lambda: (f.Simulation, settings()),
    "Simulation.count": lambda: (_link().count, 1),
    "Simulation.run": lambda: (_link().run, 1),
    "Simulation.start": lambda: (_link().start, "a"),
    "Simulation.steps": lambda: (_link().steps, 1),
    "Simulation.truth": lambda: (f.Simulation(settings(), truth=True).truth, "a"),
    "SoapyRadio": lambda: (b.SoapyRadio, SETUP),
    "SoapyRadio.read": lambda: (soapy_radio().read, 0, 10),
    "SoapyRadio.send": lambda: (soapy_radio().send, 0, BURST),
    "SoapySetup": lambda: (b.SoapySetup, "driver=uhd", 5e6, 2.45e9, 20, None),
    "SoftDetector": lambda: (b.SoftDetector, CODE, Y, 1, 1j),
    "SoftDetector.candidates": lambda: (_soft().candidates, "a"),
    "SoftDetector.llrs": lambda: (_soft().llrs, "a"),
    "SoftDetector.llrs_and_xor": lambda: (_soft().llrs_and_xor, "a"),
    "SpaceTimeCode": lambda: (b.SpaceTimeCode, "qpsk", np.eye(2), np.eye(2)),
    "SpaceTimeCode.encode": lambda: (CODE.encode, "a", [[0, 1]]),
    "SpaceTimeCode.named": lambda: (b.SpaceTimeCode.named, "dstc2", "qpsk"),
    "TunedDetector": lambda: (b.TunedDetector, CODE, Y, 1, 1j),
    "TunedDetector.first_look": lambda: (b.TunedDetector(CODE, Y, 1, 1j).first_look, "a"),
    "TunedDetector.llrs": lambda: (b.TunedDetector(CODE, Y, 1, 1j).llrs, "a"),
    "UplinkHeaderReader": lambda: (b.UplinkHeaderReader, FRAME),
    "UplinkHeaderReader.read": lambda: (b.UplinkHeaderReader(FRAME).read, reception()),
    "UplinkReceiver": lambda: (b.UplinkReceiver, FRAME),
    "UplinkReceiver.listen": lambda: (b.UplinkReceiver(FRAME).listen, uplink()),
    "UplinkReceiver.receive": lambda: (b.UplinkReceiver(FRAME).receive, uplink()),
    "UplinkReceiver.stated_mode": lambda: (b.UplinkReceiver(FRAME).stated_mode, uplink()),
    "UplinkTransmitter": lambda: (b.UplinkTransmitter, FRAME, "a"),
    "UplinkTransmitter.burst": lambda: (b.UplinkTransmitter(FRAME, "a").burst, PACKET),
    "analyze_code": lambda: (b.analyze_code, CODE),
    "crc_passes": lambda: (b.crc_passes, PACKET, ("a",)),
    "load_settings": lambda: (f.load_settings, "ideal"),
    "seal": lambda: (b.seal, b"ping", "a"),
    "xor_remap": lambda: (b.xor_remap, [0, 1], [1, 1]),
}


def public_calls():
    """The name of each public function, class and method that takes an argument."""
    for name, value in NAMES.items():
        yield name
        for method, function in inspect.getmembers(value, inspect.isroutine):
            ours = (getattr(function, "__module__", None) or "").startswith("dstc.")
            public = ours and not method.startswith("_")
            if public and set(inspect.signature(function).parameters) - {"self"}:
                yield f"{name}.{method}"


def parameters(row):
    return inspect.signature(CALLS[row]()[0]).parameters


def call(row, **changes):
    """Make the call of `row`, with some arguments replaced."""
    function, *valid = CALLS[row]()
    bound = inspect.signature(function).bind(*valid)
    bound.apply_defaults()
    for name, value in changes.items():
        starred = bound.signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL
        bound.arguments[name] = (value,) if starred else value
    result = function(*bound.args, **bound.kwargs)
    if isinstance(result, b.AirRadio):
        result.close()
    return list(result) if isinstance(result, Iterator) else result
