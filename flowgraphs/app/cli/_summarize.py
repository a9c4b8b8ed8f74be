"""``dstc summarize``."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from dstc.blocks.base import RunError
from dstc.flowgraphs.app.cli._options import Json, print_json
from dstc.flowgraphs.app.cli._sweeps import Csv, Plot


def summarize(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="Read the traces in this folder, which may be those of one station or of all "
            "three.",
        ),
    ],
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Compute packet loss, bit error rate and goodput from traces.

    A trace is the log of every cycle that --trace writes. The results are given for each scheme,
    and against the SNR that the relay measured.
    """
    from dstc.flowgraphs.experiments import (
        SUMMARY_COLUMNS,
        Summary,
        check_outputs,
        flat_rows,
        part_columns,
        print_table,
        write_csv,
    )

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if csv and csv.suffix == ".jsonl":
        raise typer.BadParameter("that is a trace's name; end it in .csv.", param_hint="--csv")
    check_outputs([csv], [plot])
    summary, interrupted = Summary(), False
    try:
        summary.read(folder)
    except KeyboardInterrupt:
        interrupted = True
    rows = summary.rows()
    if as_json:
        print_json(rows)
    elif rows:
        print_table(flat_rows(rows), {**SUMMARY_COLUMNS, **part_columns(rows)})
    if rows and rows[0]["measured_at"] == "relay":
        print("dstc: with no node's trace, loss and goodput end at the relay", file=sys.stderr)
    if rows and csv:
        write_csv(csv, flat_rows(rows))
    if rows and plot:
        from dstc.flowgraphs.experiments import plot_summary  # Matplotlib is slow to import

        plot_summary(plot, rows, summary.fades)
    if interrupted:
        raise KeyboardInterrupt
    if not rows:
        raise RunError(f"no packet was sent in {folder}; run both nodes with --test-traffic")
