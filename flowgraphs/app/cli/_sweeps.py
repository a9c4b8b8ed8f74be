"""``dstc ber``, ``dstc sweep`` and ``dstc paper``."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    Config,
    Decoder,
    Json,
    Overrides,
    Seed,
    print_json,
)

if TYPE_CHECKING:
    from dstc.flowgraphs.experiments import Columns, Row

_BER_ERRORS, _BER_MAX_TRIALS = 2000, 30_000_000
_PAPER_ERRORS, _PAPER_MAX_TRIALS = 30_000, 20_000_000


def _count(help_text: str) -> object:
    return typer.Option(metavar="N", help=help_text)


Snrs = Annotated[
    list[str] | None,
    typer.Option(metavar="DB", help="A number, a comma list or an inclusive start:stop:step."),
]
LosPhase = Annotated[
    Literal["random", "zero"],
    typer.Option(case_sensitive=False, help="The phase of each link's line of sight."),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Processes; by default one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
Resume = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Keep the sweep's state here, and go on from it if it exists."
    ),
]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the rows as CSV.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the curves: PNG, PDF or SVG.")
]


def ber(
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help="Of xor, adaptive, dstc1, dstc2, searched, example10, example11 and code files; "
            "xor,dstc2 by default.",
        ),
    ] = None,
    modulation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="bpsk, qpsk, 8psk, 16qam or 64qam; by default a code file's, or qpsk.",
        ),
    ] = None,
    fading: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="none, rayleigh (default) or rician:K with K in dB."),
    ] = None,
    los_phase: LosPhase = "random",
    relay_antennas: Annotated[
        int, typer.Option(min=1, max=2, metavar="N", help="Receive antennas at the relay.")
    ] = 1,
    snr: Snrs = None,
    trials: Annotated[str | None, _count("Run exactly this many codewords at each point.")] = None,
    errors: Annotated[
        str | None, _count(f"End a point at this many bit errors; {_BER_ERRORS} by default.")
    ] = None,
    max_trials: Annotated[
        str | None, _count(f"End it here if they do not come; {_BER_MAX_TRIALS:,} by default.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Sweep the symbol-level bit error rate against SNR, by default from 0 to 40 dB."""
    from dstc.flowgraphs.experiments import (
        BER_COLUMNS,
        Execution,
        Stop,
        ber_experiments,
        blaming,
        check_outputs,
        doubt_fading,
        parse_schemes,
        parse_snrs,
        parse_stop,
        run_sweep,
        single,
    )
    from dstc.flowgraphs.settings import parse_fading

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stop = parse_stop(trials, errors, max_trials, Stop(_BER_MAX_TRIALS, _BER_ERRORS))
    schemes, snrs = parse_schemes(scheme or ["xor,dstc2"]), parse_snrs(snr or ["0:40:5"])
    with blaming("--fading"):
        model = parse_fading(single("--fading", fading or ["rayleigh"]))
    doubt_fading(model, los_phase)
    name = single("--modulation", modulation)
    experiments = ber_experiments(schemes, name, model, los_phase, snrs, relay_antennas)
    check_outputs([csv, resume], [plot])

    def report(rows: "list[Row]") -> None:
        _report(rows, BER_COLUMNS, as_json, csv, plot, "ber")
        if short := sum(row["finished"] and row["errors"] < (stop.errors or 0) for row in rows):
            print(
                f"dstc: {short} of {len(rows)} points ended at {stop.trials:,} trials with fewer "
                f"than {stop.errors:,} errors; --max-trials allows more",
                file=sys.stderr,
            )

    run_sweep(experiments, stop, Execution(seed, workers, scheduler, resume), report)


def sweep(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    scheme: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Values of link.scheme; by default the profile's."),
    ] = None,
    snr: Snrs = None,
    cycles: Annotated[str, _count("Cycles counted at each point.")] = "2000",
    decoder: Decoder = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Sweep the full link's goodput and packet loss against SNR, on the emulated air."""
    from dstc.flowgraphs.experiments import (
        AUTO_COLUMNS,
        LINK_COLUMNS,
        Execution,
        Stop,
        check_outputs,
        link_experiments,
        parse_amount,
        parse_schemes,
        parse_snrs,
        run_sweep,
    )

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stop = Stop(parse_amount("--cycles", cycles))
    schemes, snrs = parse_schemes(scheme or ()), parse_snrs(snr or ())
    experiments = link_experiments(config, overrides or (), schemes, snrs, decoder)
    check_outputs([csv, resume], [plot])
    columns = AUTO_COLUMNS if experiments[0].settings.link.rate == "auto" else LINK_COLUMNS
    run_sweep(
        experiments,
        stop,
        Execution(seed, workers, scheduler, resume),
        lambda rows: _report(rows, columns, as_json, csv, plot, "link"),
    )


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures go.")] = Path(
        "figures"
    ),
    los_phase: LosPhase = "random",
    errors: Annotated[str, _count("End a point at this many bit errors.")] = str(_PAPER_ERRORS),
    max_trials: Annotated[str, _count("End it here if they do not come.")] = str(_PAPER_MAX_TRIALS),
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    as_json: Json = False,
) -> None:
    """Redraw the paper's three BER figures, and print our gains beside the paper's."""
    from dstc.flowgraphs.experiments import (
        GAIN_COLUMNS,
        Execution,
        Stop,
        gains,
        paper_experiments,
        parse_amount,
        prepare_folder,
        run_sweep,
        write_figures,
    )

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stop = Stop(parse_amount("--max-trials", max_trials), parse_amount("--errors", errors))
    prepare_folder(out, resume)

    def report(rows: "list[Row]") -> None:
        _print(gains(rows), GAIN_COLUMNS, as_json)
        if rows:
            write_figures(out, rows)

    execution = Execution(seed, workers, scheduler, resume)
    run_sweep(paper_experiments(los_phase), stop, execution, report)


def _print(rows: "list[Row]", columns: "Columns", as_json: bool) -> None:
    from dstc.flowgraphs.experiments import print_table

    if as_json:
        print_json(rows)
    else:
        print_table(rows, columns)
    sys.stdout.flush()


def _report(
    rows: "list[Row]",
    columns: "Columns",
    as_json: bool,
    csv: Path | None,
    plot: Path | None,
    kind: Literal["ber", "link"],
) -> None:
    from dstc.flowgraphs.experiments import write_csv

    _print(rows, columns, as_json)
    if rows and csv:
        write_csv(csv, rows)
    if rows and plot:
        from dstc.flowgraphs.experiments import plot_ber, plot_link  # Matplotlib is slow to import

        (plot_ber if kind == "ber" else plot_link)(plot, rows)
