"""``dstc air``, ``dstc relay`` and ``dstc node``."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    Alternate,
    Config,
    Decoder,
    Json,
    Overrides,
    Realtime,
    Record,
    Seed,
    Threads,
    Trace,
    Use,
    parse_alternate,
    print_json,
)

if TYPE_CHECKING:
    from dstc.flowgraphs.app.shell import Measurement, Status
    from dstc.flowgraphs.settings import Settings

_log = logging.getLogger(__name__)

_STATIONS_AIR_KEYS = ("air.address", "air.timeout_s")

TestTraffic = Annotated[
    bool,
    typer.Option(
        "--test-traffic",
        help="Fill the link with known packets, and count the errors where they arrive. Give "
        "this option to all three stations.",
    ),
]
Cycles = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=2**31,
        metavar="N",
        help="Stop after this many cycles. A node counts from when it first finds the "
        "relay's signal.",
    ),
]


def air(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    use: Use = None,
    as_json: Json = False,
) -> None:
    """Run the emulated channel, called the air, until it is stopped.

    The relay and the nodes attach to it at air.address, in place of radios.
    """
    settings = _prepare("air", config, overrides)
    from dstc.flowgraphs.app.shell import run_air
    from dstc.flowgraphs.settings import Parts, provenance

    parts = _own_parts("air", use)
    origin = provenance(settings, config, overrides, seed, parts)
    status = run_air(settings, seed, realtime, Parts(parts))
    if as_json:
        print_json(status | origin)


def relay(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    test_traffic: TestTraffic = False,
    cycles: Cycles = None,
    record: Record = None,
    trace: Trace = None,
    use: Use = None,
    decoder: Decoder = None,
    alternate: Alternate = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Run the relay as a process of its own.

    It runs until it is stopped, or for --cycles. A cycle is one burst from the relay, followed by
    the nodes' bursts.
    """
    settings = _prepare("relay", config, overrides)
    from dstc.blocks.base import usable_cores
    from dstc.flowgraphs.app.shell import Measurement, run_relay, why_absent
    from dstc.flowgraphs.settings import Parts, provenance

    parts = _own_parts("relay", use, decoder)
    origin = provenance(settings, config, overrides, parts=parts)
    measurement = Measurement(origin, record, trace, test_traffic, cycles=cycles)
    schemes = parse_alternate(alternate or ())
    cores = threads or usable_cores()
    status = run_relay(settings, measurement, Parts(parts), schemes, cores)
    _conclude(status, why_absent(status), settings, measurement, as_json)


def node(
    name: Annotated[
        Literal["a", "b"],
        typer.Argument(case_sensitive=False, help="This says which of the two nodes to run."),
    ],
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    send: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="Send this file or folder to the other node. You may repeat this option.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store the other node's files in this folder."),
    ] = None,
    exit_when_done: Annotated[
        bool,
        typer.Option(
            "--exit-when-done",
            help="Exit once the other node has answered for every file. This is for a node that "
            "only sends files.",
        ),
    ] = False,
    stdio: Annotated[
        bool,
        typer.Option(
            "--stdio",
            help="Send standard input to the other node, and write what it sends to standard "
            "output.",
        ),
    ] = False,
    messages_in: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Bind a ZeroMQ PULL socket here, and send its messages to the other node.",
        ),
    ] = None,
    messages_out: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Bind a ZeroMQ PUSH socket here, which delivers the other node's messages.",
        ),
    ] = None,
    tun: Annotated[
        str | None, typer.Option(metavar="NAME", help="Carry the IP packets of this TUN interface.")
    ] = None,
    tun_address: Annotated[
        str | None,
        typer.Option(
            metavar="CIDR",
            help="Give the TUN interface this address, such as 10.9.0.1/24, and bring it up.",
        ),
    ] = None,
    test_traffic: TestTraffic = False,
    cycles: Cycles = None,
    record: Record = None,
    trace: Trace = None,
    use: Use = None,
    as_json: Json = False,
) -> None:
    """Run node A or B as a process of its own.

    It runs until it is stopped, or until --cycles, --stdio or --exit-when-done ends it. A cycle is
    one burst from the relay, followed by the nodes' bursts.
    """
    if test_traffic and any((send, out, stdio, messages_in, messages_out, tun)):
        raise InputError("--test-traffic fills every packet; leave out the files and data ports")
    if stdio and as_json:
        raise InputError("--stdio and --json both need standard output; leave out one of them")
    settings = _prepare(f"node {name}", config, overrides)
    from dstc.flowgraphs.app.shell import Measurement, run_node, why_not_joined
    from dstc.flowgraphs.ports import PortOptions
    from dstc.flowgraphs.settings import Parts, provenance

    options = PortOptions(
        send=send or (),
        out=out,
        stdio=stdio,
        messages_in=messages_in,
        messages_out=messages_out,
        tun=tun,
        tun_address=tun_address,
        exit_when_done=exit_when_done,
    )
    parts = _own_parts("node", use)
    origin = provenance(settings, config, overrides, parts=parts)
    measurement = Measurement(origin, record, trace, test_traffic, cycles=cycles)
    status = run_node(settings, name, options, measurement, Parts(parts))
    absence = why_not_joined(status, settings)
    _conclude(status, absence, settings, measurement, as_json)
    if failure := status["stream_failure"]:
        raise RunError(f"the stream failed: {failure}. Run both nodes again, with --stdio.")
    if undelivered := status["undelivered_files"]:
        cause = f": {absence}" if absence and status["strongest_burst_db"] != 0 else ""
        raise RunError(
            f"{undelivered} of the files to send were not delivered{cause}; send them again"
        )


def _own_parts(
    process: str, use: Sequence[str] | None, decoder: str | None = None
) -> dict[str, str]:
    from dstc.flowgraphs.settings import parse_parts, parts_of

    return parse_parts(use or (), decoder, parts_of(process))


def _conclude(
    status: "Status",
    absence: str | None,
    settings: "Settings",
    measurement: "Measurement",
    as_json: bool,
) -> None:
    """Print a station's result, and fail if it measured nothing. A service may stop at any time."""
    from dstc.flowgraphs.app.shell import why_nothing_arrives
    from dstc.flowgraphs.diagnosis import is_poor

    loss, ber = status.get("packet_loss"), status.get("ber")
    if as_json:
        print_json(status | measurement.provenance)
    elif loss is not None:
        parts = [f"{status['scored_packets']:,} packets", f"loss {loss:.2%}"]
        parts += [] if ber is None else [f"raw BER {ber:.2e}"]
        parts += [f"{status['goodput_bps'] / 1e6:.3f} Mb/s"] if "goodput_bps" in status else []
        print(", ".join(parts))
        if status["misfit"] and loss < 1:
            print("misfit:", status["misfit"]["advice"])
        elif status["diagnosis"] and loss < 1 and is_poor(loss):
            print(status["diagnosis"]["text"])
    if absence and (measurement.test_traffic or measurement.cycles):
        raise RunError(absence)
    if measurement.test_traffic and loss is None:
        raise RunError(
            "no test traffic arrived; run both nodes with --test-traffic, and for longer"
        )
    if loss == 1:
        paths = status.get("nodes", {"the relay": status})
        snrs = {name.upper() if len(name) == 1 else name: paths[name]["snr_db"] for name in paths}
        late = status["late_bursts"] > status["sent_bursts"] / 2
        raise RunError(
            why_nothing_arrives(snrs, late, settings, status["misfit"], [status["diagnosis"]])
        )
    if failure := status.get("trace_failure"):
        raise RunError(failure)


def _prepare(who: str, config: str, overrides: Sequence[str] | None) -> "Settings":
    from dstc.blocks.base import lasting_objects
    from dstc.flowgraphs.app.shell import log_as_service, log_start, stop_on_signals

    stop_on_signals()  # before the slow imports
    log_as_service(who)
    from dstc.flowgraphs.settings import load_settings

    settings = load_settings(config, overrides or ())
    log_start(settings)
    keys = [override.partition("=")[0].strip().lower() for override in overrides or ()]
    channel = [key for key in keys if key.startswith("air.") and key not in _STATIONS_AIR_KEYS]
    if channel and who != "air":
        _log.warning("%s changes nothing here; give that setting to dstc air", channel[0])
    settings.traffic.warn_if_set(
        "a node sends what its ports give it, or test traffic at full load"
    )
    with lasting_objects():
        from dstc.flowgraphs.app.shell import run_air  # noqa: F401
    return settings
