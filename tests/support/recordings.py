"""Recording a simulated link, and replaying files in this process."""

from contextlib import closing

from dstc.blocks.radio.recording import Recording
from dstc.flowgraphs import Node, Relay, Simulation, load_settings
from dstc.flowgraphs.replay import burst_of, open_recorder, replay_settings, run_replay
from dstc.flowgraphs.simulation import Tally


def record(folder, cycles, *overrides, config="loopback", alternate=(), wrap=lambda radio: radio):
    """Records the relay and node A at full load, and returns the tally of the whole run."""
    settings = load_settings(config, overrides)
    link = Simulation(settings, seed=5)
    radios = {"relay": wrap(link.air.radio("relay")), "a": link.air.radio("a")}
    recorders = {
        name: open_recorder(radio, folder, name, settings.link, True)
        for name, radio in radios.items()
    }
    link.stations["relay"] = Relay(settings, recorders["relay"], alternate=alternate)
    link.stations["a"] = Node("a", settings, recorders["a"], link.traffic["a"])
    tally = Tally(link.frame, range(cycles - 8))
    for name, step in link.steps(cycles):
        tally.add_relay(step) if name == "relay" else tally.add_node(name, step)
        if name in recorders and (burst := burst_of(step, settings.link, recorders[name].position)):
            recorders[name].annotate(burst.annotation())
    for recorder in recorders.values():
        recorder.close()
    return tally


def run(path, *overrides, station=None, datatype=None, rate=None, verify=True, config=None, **more):
    with closing(Recording(path, datatype, rate, verify=verify)) as recording:
        return run_replay(recording, replay_settings(recording, config, overrides), station, **more)


def packets(report):
    return [burst["packet_sha256"] for burst in report["bursts"] if burst["packet_sha256"]]
