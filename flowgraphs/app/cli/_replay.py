"""``dstc replay``."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.cli._options import Decoder, Json, Overrides, ReportFile, print_json


def replay(
    recording: Annotated[Path, typer.Argument(help="A SigMF file or archive, or a raw file.")],
    station: Annotated[
        Literal["relay", "a", "b"] | None,
        typer.Option(
            case_sensitive=False, help="Whose receiver to run; by default the recorder's."
        ),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_FILE", help="Link settings, in place of the recording's."),
    ] = None,
    overrides: Overrides = None,
    rate: Annotated[
        str | None, typer.Option("--rate", "--sample-rate", metavar="RATE", help="Of a raw file.")
    ] = None,
    datatype: Annotated[
        str | None,
        typer.Option(
            "--type", "--datatype", metavar="TYPE", help="Of a raw file: cf32, ci16_be, ..."
        ),
    ] = None,
    no_verify: Annotated[
        bool, typer.Option("--no-verify", help="Accept a truncated or edited recording.")
    ] = False,
    decoder: Decoder = None,
    report_path: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Run a station's receiver on a recording."""
    from dstc.blocks.radio.recording import Recording
    from dstc.flowgraphs.replay import failure, replay_settings, run_replay
    from dstc.flowgraphs.settings import SAMPLES_PER_SECOND, load_decoder, parse_quantity

    try:
        sample_rate = None if rate is None else parse_quantity(rate, SAMPLES_PER_SECOND)
    except InputError as error:
        raise InputError(f"--rate: {error}") from None
    detector = load_decoder(decoder)
    with closing(Recording(recording, datatype, sample_rate, verify=not no_verify)) as opened:
        settings = replay_settings(opened, config, overrides or ())
        if report_path is None:
            report = run_replay(opened, settings, station, decoder=detector)
        else:
            from dstc.flowgraphs.app.monitor import replay_to_file  # slow to import

            report = replay_to_file(opened, settings, station, report_path, detector)
    (print_json if as_json else _print_summary)(report)
    if cause := failure(report):
        raise RunError(f"{recording}: {cause}")


def _print_summary(report: dict[str, Any]) -> None:
    print(
        f"station {report['station']}, {report['air_seconds']:.3f} s: {len(report['bursts'])} "
        f"bursts, {report['packets']} packets decoded, {report['lost_packets']} lost"
    )
    if report["matches_live_run"] is not None:
        print("the packets", "are" if report["matches_live_run"] else "are not", "the live run's")
