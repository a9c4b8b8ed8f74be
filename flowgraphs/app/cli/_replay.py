"""``dstc replay``."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dstc.blocks.base import RunError
from dstc.flowgraphs.app.cli._options import (
    Decoder,
    Json,
    Overrides,
    ReportFile,
    Threads,
    Trace,
    Use,
    print_json,
)

_MODES_SHOWN = 5


def replay(
    recording: Annotated[
        Path,
        typer.Argument(
            help="Read this SigMF, WAV, .npy or raw file. Give - to read standard input."
        ),
    ],
    station: Annotated[
        Literal["relay", "a", "b"] | None,
        typer.Option(
            case_sensitive=False,
            help="Run this station's receiver. The default is the station that made the recording.",
        ),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="Take the link's settings from this profile, and not from the recording.",
        ),
    ] = None,
    overrides: Overrides = None,
    rate: Annotated[
        str | None,
        typer.Option(
            "--rate",
            "--sample-rate",
            metavar="RATE",
            help="Give the sample rate of a raw file, such as 5e6.",
        ),
    ] = None,
    datatype: Annotated[
        str | None,
        typer.Option(
            "--type",
            "--datatype",
            metavar="TYPE",
            help="Give the sample type of a raw file, such as cf32, ci16_be or cu8.",
        ),
    ] = None,
    no_verify: Annotated[
        bool, typer.Option("--no-verify", help="Accept a truncated or edited recording.")
    ] = False,
    use: Use = None,
    decoder: Decoder = None,
    threads: Threads = None,
    trace: Trace = None,
    report_path: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Run a station's receiver on recorded samples.

    The recording may come from --record, or from another program.
    """
    from dstc.blocks.base import usable_cores
    from dstc.blocks.radio.recording import Recording
    from dstc.flowgraphs.replay import failure, replay_settings, run_replay
    from dstc.flowgraphs.settings import (
        SAMPLES_PER_SECOND,
        Parts,
        blaming,
        parse_parts,
        parse_quantity,
        provenance,
    )

    with blaming("--rate"):
        sample_rate = None if rate is None else parse_quantity(rate, SAMPLES_PER_SECOND)
    names = parse_parts(use or (), decoder, ("detector", "estimator", "node_estimator"))
    parts = Parts(names)
    with closing(Recording(recording, datatype, sample_rate, verify=not no_verify)) as opened:
        settings = replay_settings(opened, config, overrides or ())
        origin = provenance(settings, config, overrides, parts=names)
        origin["recorded"] = opened.metadata.about.provenance
        run = partial(
            run_replay,
            opened,
            settings,
            station,
            parts=parts,
            trace=trace,
            provenance=origin,
            list_bursts=as_json,
            threads=threads or usable_cores(),
        )
        if report_path is None:
            report = run()
        else:
            from dstc.flowgraphs.app.monitor import replay_to_file  # slow to import

            report = replay_to_file(run, recording.name, settings.link, report_path, origin)
    (print_json if as_json else _print_summary)(report | origin)
    if report["interrupted"]:
        raise KeyboardInterrupt
    if cause := failure(report):
        raise RunError(f"{recording}: {cause}")


def _print_summary(report: dict[str, Any]) -> None:
    from dstc.flowgraphs.diagnosis import is_poor
    from dstc.flowgraphs.settings import parts_text

    print(
        f"station {report['station']}, {report['air_seconds']:.3f} s: {report['found_bursts']} "
        f"bursts, {report['packets']} packets decoded, {report['lost_packets']} lost"
    )
    if report["parts"]:
        print(parts_text(report["parts"]))
    if (loss := report["packet_loss"]) is not None:
        print(f"packet loss {loss:.1%} of the {report['sent_packets']} that nodes sent")
    for mode in report["modes"][:_MODES_SHOWN]:
        print(
            "{scheme} from {senders}, {modulation} {fec} up, {downlink_modulation} {downlink_fec} "
            "down: {bursts} bursts".format(**mode)
        )
    if others := report["modes"][_MODES_SHOWN:]:
        print(f"other modes: {sum(mode['bursts'] for mode in others)} bursts")
    if report["misfit"] and not report["failure"]:
        print("misfit:", report["misfit"]["advice"])
    elif report["diagnosis"] and not report["failure"] and is_poor(loss):
        print(report["diagnosis"]["text"])
    for correction in report["corrections"]:
        print("note:", correction)
    if report["matches_live_run"] is not None:
        print("the packets", "are" if report["matches_live_run"] else "are not", "the live run's")
