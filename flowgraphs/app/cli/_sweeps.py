"""``dstc ber``, ``dstc sweep`` and ``dstc paper``."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstc.flowgraphs import experiments  # which imports each name on first use
from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    Config,
    Decoder,
    Json,
    Overrides,
    Seed,
    Use,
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
    typer.Option(
        metavar="DB",
        help="Measure at these values of Es/N0. Give a number, a list with commas, or "
        "start:stop:step, which includes both ends.",
    ),
]
LosPhase = Annotated[
    Literal["random", "zero"],
    typer.Option(
        case_sensitive=False,
        help="Choose the phase of each path's line of sight under Rician fading.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=1024,
        metavar="N",
        help="Run this many processes. The default is one for each core.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Run on the Dask cluster that has this scheduler, and not on local processes.",
    ),
]
Resume = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Save the sweep's progress in this file, and continue from the file if it exists.",
    ),
]
Csv = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the results to this file as CSV.")
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the curves in this PNG, PDF or SVG file.")
]


def ber(
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help="Compare these schemes. Choose from xor, adaptive, dstc1, dstc2, searched, "
            "example10, example11 and the paths of code files. The default is xor,dstc2.",
        ),
    ] = None,
    modulation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Use bpsk, qpsk, 8psk, 16qam or 64qam. The default is qpsk, or the modulation "
            "that a code file states.",
        ),
    ] = None,
    fading: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Use the fading none, rayleigh or rician:K, with K in dB. The default is "
            "rayleigh.",
        ),
    ] = None,
    los_phase: LosPhase = "random",
    relay_antennas: Annotated[
        int,
        typer.Option(min=1, max=2, metavar="N", help="Give the relay this many receive antennas."),
    ] = 1,
    snr: Snrs = None,
    trials: Annotated[str | None, _count("Run exactly this many codewords at each point.")] = None,
    errors: Annotated[
        str | None, _count(f"End a point after this many bit errors. The default is {_BER_ERRORS}.")
    ] = None,
    max_trials: Annotated[
        str | None,
        _count(
            "End a point after this many codewords, even if it has too few errors. The "
            f"default is {_BER_MAX_TRIALS:,}."
        ),
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Measure the uncoded bit error rate against SNR.

    This is the paper's model: symbols cross flat channels that the receivers know, with no OFDM and
    no error correction. By default the SNR runs from 0 to 40 dB in steps of 5.
    """
    from dstc.flowgraphs.settings import blaming, parse_fading

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    usual = experiments.Stop(_BER_MAX_TRIALS, _BER_ERRORS)
    stop = experiments.parse_stop(trials, errors, max_trials, usual)
    schemes = experiments.parse_schemes(scheme or ["xor,dstc2"])
    snrs = experiments.parse_snrs(snr or ["0:40:5"])
    with blaming("--fading"):
        model = parse_fading(experiments.single("--fading", fading or ["rayleigh"]))
    experiments.doubt_fading(model, los_phase)
    name = experiments.single("--modulation", modulation)
    points = experiments.ber_experiments(schemes, name, model, los_phase, snrs, relay_antennas)
    experiments.check_outputs([csv, resume], [plot])

    def report(rows: "list[Row]") -> None:
        _report(rows, experiments.BER_COLUMNS, as_json, csv)
        if rows and plot:
            experiments.plot_ber(plot, rows)
        if short := sum(row["finished"] and row["errors"] < (stop.errors or 0) for row in rows):
            print(
                f"dstc: {short} of {len(rows)} points ended at {stop.trials:,} trials with fewer "
                f"than {stop.errors:,} errors; --max-trials allows more",
                file=sys.stderr,
            )

    execution = experiments.Execution(seed, workers, scheduler, resume)
    experiments.run_sweep(points, stop, execution, report)


def sweep(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help="Compare these values of link.scheme, such as dstc2,xor,tdma,routing. tdma "
            "takes three slots with an XOR at the relay, and routing four without. The "
            "default is the profile's scheme.",
        ),
    ] = None,
    snr: Snrs = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LIST",
            help="Measure at these values of any setting or part, as in air.doppler_hz=1,10,100 or "
            "estimator=builtin,mine:Mine. Lists are as for --snr. Repeat this option for a grid. "
            "Keys that move together go in one option, as KEY=LIST,KEY=LIST.",
        ),
    ] = None,
    cycles: Annotated[
        str,
        _count(
            "Count this many cycles at each point. A cycle is one burst from the relay, "
            "followed by the nodes' bursts."
        ),
    ] = "2000",
    use: Use = None,
    decoder: Decoder = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    csv: Csv = None,
    plot: Plot = None,
    equal_energy: Annotated[
        bool,
        typer.Option(
            "--equal-energy",
            help="Plot against the energy that the three stations spend together, and not "
            "against their power while they send.",
        ),
    ] = False,
    estimation_error: Annotated[
        bool,
        typer.Option(
            "--estimation-error",
            help="Also measure the estimators' normalised error against the true channel.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Measure the whole link's goodput and packet loss against SNR, or any other setting.

    The three stations run on the emulated channel of the profile. Without --snr, the SNR is the
    profile's own.
    """
    from dstc.flowgraphs.settings import parse_parts

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stop = experiments.Stop(experiments.parse_amount("--cycles", cycles))
    schemes, snrs = experiments.parse_schemes(scheme or ()), experiments.parse_snrs(snr or ())
    axes = experiments.sweep_axes(schemes, vary or (), snrs)
    points = experiments.link_grid(config, overrides or (), parse_parts(use or (), decoder), axes)
    if estimation_error:
        points = experiments.with_estimation_errors(points)
    experiments.check_outputs([csv, resume], [plot])
    varied = experiments.row_keys(axes)

    def report(rows: "list[Row]") -> None:
        _report(rows, experiments.link_columns(rows, varied, equal_energy), as_json, csv)
        if rows and plot:
            experiments.plot_link(plot, rows, varied, equal_energy=equal_energy)

    execution = experiments.Execution(seed, workers, scheduler, resume)
    experiments.run_sweep(experiments.with_bounds(points), stop, execution, report)


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the figures and ber.csv in this folder.")
    ] = Path("figures"),
    los_phase: LosPhase = "random",
    errors: Annotated[str, _count("End a point after this many bit errors.")] = str(_PAPER_ERRORS),
    max_trials: Annotated[
        str, _count("End a point after this many codewords, even if it has too few errors.")
    ] = str(_PAPER_MAX_TRIALS),
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = None,
    as_json: Json = False,
) -> None:
    """Redraw the paper's three figures of bit error rate.

    This also prints each scheme's gain over plain XOR, beside the gain that the paper states. The
    paper is by Muralidharan and Rajan, arXiv:1203.3128.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    most_trials = experiments.parse_amount("--max-trials", max_trials)
    stop = experiments.Stop(most_trials, experiments.parse_amount("--errors", errors))
    experiments.prepare_folder(out, resume)

    def report(rows: "list[Row]") -> None:
        _print(experiments.gains(rows), experiments.GAIN_COLUMNS, as_json)
        if rows:
            experiments.write_figures(out, rows)

    execution = experiments.Execution(seed, workers, scheduler, resume)
    experiments.run_sweep(experiments.paper_experiments(los_phase), stop, execution, report)


def _print(rows: "list[Row]", columns: "Columns", as_json: bool) -> None:
    if as_json:
        print_json(rows)
    else:
        experiments.print_table(rows, columns)
    sys.stdout.flush()


def _report(rows: "list[Row]", columns: "Columns", as_json: bool, csv: Path | None) -> None:
    _print(rows, columns, as_json)
    if rows and csv:
        experiments.write_csv(csv, rows)
