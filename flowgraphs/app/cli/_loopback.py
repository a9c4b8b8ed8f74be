"""``dstc loopback``."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    MAX_PORT,
    Alternate,
    Config,
    Decoder,
    Json,
    Overrides,
    Realtime,
    Record,
    ReportFile,
    Seed,
    Threads,
    Trace,
    Use,
    parse_alternate,
    print_json,
)

if TYPE_CHECKING:
    from dstc.flowgraphs.app.loopback import Job, Outcome

_log = logging.getLogger(__name__)

_DEFAULT_TEST_CYCLES = 1000
_DEFAULT_OUT = Path("received")
_OTHER_PROCESSES = 3  # the air and the nodes, which need a core each


def loopback(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    send_a: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH", help="Send this file or folder from A to B. You may repeat this option."
        ),
    ] = None,
    send_b: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH", help="Send this file or folder from B to A. You may repeat this option."
        ),
    ] = None,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="Store the files that A receives in DIR/a, and those of B in DIR/b."
        ),
    ] = _DEFAULT_OUT,
    cycles: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=2**31,
            metavar="N",
            help=f"Send test traffic for this many cycles. The default is {_DEFAULT_TEST_CYCLES}, "
            "or no limit with --monitor. If you send files, give up after this many cycles.",
        ),
    ] = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    record: Record = None,
    trace: Trace = None,
    use: Use = None,
    decoder: Decoder = None,
    alternate: Alternate = None,
    threads: Threads = None,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Show the run on a local web page.")
    ] = False,
    monitor_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=MAX_PORT,
            metavar="N",
            help="Serve that page on this port. By default any free port is used.",
        ),
    ] = None,
    report: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Run the whole link on this machine, and print a report.

    The relay, both nodes and the air (the emulated channel) run as four processes. The nodes
    exchange the files that you name, or else test traffic. Time is counted in cycles: a cycle is
    one burst from the relay, followed by the nodes' bursts.
    """
    from dstc.blocks.base import NODES, usable_cores
    from dstc.flowgraphs.app.loopback import Job, failure, print_report, with_realtime_lead
    from dstc.flowgraphs.ports import printable_path
    from dstc.flowgraphs.settings import load_settings, parse_parts, provenance, warn_if_singular

    if monitor_port is not None and not monitor:
        raise InputError("--monitor-port is the port of the page; add --monitor")
    logging.basicConfig(format="dstc: %(message)s")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    settings = load_settings(config, overrides or ())
    parts = parse_parts(use or (), decoder)
    job = Job(
        settings=with_realtime_lead(settings) if realtime else settings,
        seed=seed,
        realtime=realtime,
        send={node: paths for node, paths in zip(NODES, (send_a, send_b), strict=True) if paths},
        out=out,
        record=record,
        trace=trace,
        provenance=provenance(settings, config, overrides, seed, parts),
        parts=parts,
        alternate=parse_alternate(alternate or ()),
        threads=threads or max(1, usable_cores() - _OTHER_PROCESSES),
        cycles=cycles if cycles or send_a or send_b or monitor else _DEFAULT_TEST_CYCLES,
        watched=monitor or report is not None,
    )
    warn_if_singular(job.settings.link)
    if settings.radio.backend != "air":
        _log.warning("a loopback opens no radio; for real ones run dstc relay and dstc node")
    if out != _DEFAULT_OUT and not job.send:
        _log.warning(
            "nothing will arrive in %s; name files with --send-a or --send-b", printable_path(out)
        )
    with _run(job, (monitor_port or 0) if monitor else None, report) as outcome:
        if as_json:
            print_json(outcome.report)
        else:
            print_report(outcome)
        if outcome.report["interrupted"]:
            raise KeyboardInterrupt
        if cause := failure(job, *outcome):
            raise RunError(cause)


@contextmanager
def _run(job: "Job", port: int | None, report: Path | None) -> Iterator["Outcome"]:
    """The monitor stays open for the verdict on the outcome, and shows what that raises."""
    from dstc.flowgraphs.app.loopback import (
        launch,
        progress_bars,
        run_loopback,
        show_totals,
        watching,
    )
    from dstc.flowgraphs.app.shell import stop_on_signals

    with closing(launch(job)) as children, ExitStack() as stack:
        board = stack.enter_context(watching(job, port, report)) if job.watched else None
        with progress_bars(job) as watch:
            post = board.post if board else lambda _: None
            outcome = run_loopback(job, children, watch, post, stop_on_signals())
        if board:
            show_totals(board, outcome.report)
        yield outcome
