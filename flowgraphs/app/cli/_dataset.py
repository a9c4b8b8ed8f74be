"""``dstc dataset``."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs import datasets, experiments  # which import each name on first use
from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    Decoder,
    Json,
    Overrides,
    Seed,
    Use,
    print_json,
)
from dstc.flowgraphs.app.cli._sweeps import Snrs

if TYPE_CHECKING:
    from dstc.flowgraphs.datasets import Dataset

_USUAL_CYCLES = 100
_LABELS = {
    "sent": "what the nodes sent",
    "test traffic": "test traffic",
    "crc": "packets that passed their CRC",
    "mixed": "test traffic, and packets that passed their CRC",
}


def dataset(
    file: Annotated[Path, typer.Argument(help="Write the dataset to this .npz file.")],
    recording: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="RECORDING",
            help="Take the bursts from this recording of the relay, and not from the emulator.",
        ),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help=f"Take the settings from this profile. The default is {DEFAULT_CONFIG}, or what "
            "the recording states.",
        ),
    ] = None,
    overrides: Overrides = None,
    scheme: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Emulate each of these values of link.scheme."),
    ] = None,
    snr: Snrs = None,
    cycles: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help=f"Take this many cycles for each scheme and SNR. The default is {_USUAL_CYCLES}, "
            "or the whole recording.",
        ),
    ] = None,
    codewords: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Take whole bursts until there are this many codewords, shared equally among "
            "the schemes and SNRs.",
        ),
    ] = None,
    grids: Annotated[
        bool, typer.Option("--grids", help="Also store each burst's whole grid after the FFT.")
    ] = False,
    use: Use = None,
    decoder: Decoder = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write labelled codewords, as the relay's detector gets them, for NumPy.

    They come from the emulator, with the true gains, or from a recording.
    """
    from dstc.flowgraphs.ports import printable_path
    from dstc.flowgraphs.settings import Parts, parse_parts, provenance

    if file.suffix != ".npz" or (file.exists() and not file.is_file()):
        raise InputError(f"cannot write a dataset to {file}: name a file that ends in .npz")
    if cycles is not None and codewords is not None:
        raise InputError("--cycles and --codewords both give the size; keep one")
    most_cycles, most_codewords = (
        None if text is None else experiments.parse_amount(option, text)
        for option, text in (("--cycles", cycles), ("--codewords", codewords))
    )
    experiments.check_outputs([file], [])
    overrides = overrides or []
    with ExitStack() as stack:
        fill: Callable[..., None]
        if recording is None:
            config, parts = config or DEFAULT_CONFIG, parse_parts(use or (), decoder)
            schemes, snrs = (
                experiments.parse_schemes(scheme or ()),
                experiments.parse_snrs(snr or ()),
            )
            points = experiments.link_experiments(
                config, overrides, schemes, snrs, parts, bounds=False
            )
            made = provenance(points[0].settings, config, overrides, seed, parts)
            made["points"] = [
                " ".join(each.origin["overrides"][len(overrides) :]) for each in points
            ]
            most_cycles = None if most_codewords else most_cycles or _USUAL_CYCLES
            fill = partial(datasets.emulate, points=points, seed=seed)
        else:
            from dstc.blocks.radio.recording import Recording
            from dstc.flowgraphs.replay import replay_settings

            if scheme or snr or seed:
                raise InputError("--scheme, --snr and --seed are for the emulator, and not --from")
            parts = parse_parts(use or (), decoder, ("detector", "estimator"))
            opened = stack.enter_context(closing(Recording(recording)))
            settings = replay_settings(opened, config, overrides)
            made = provenance(settings, config, overrides, None, parts)
            made["recording"] = printable_path(recording.name)
            made["recorded"] = opened.metadata.about.provenance
            fill = partial(
                datasets.label_recording, recording=opened, settings=settings, parts=Parts(parts)
            )
        fill = partial(fill, cycles=most_cycles, codewords=most_codewords, grids=grids)
        _write(stack.enter_context(closing(datasets.Dataset(file))), fill, made, as_json)


def _write(
    dataset: "Dataset", fill: Callable[..., None], made: dict[str, Any], as_json: bool
) -> None:
    """Whatever ends the filling, the bursts so far are saved."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    complete = False
    try:
        with _progress_bar(dataset) as progress:
            fill(dataset, progress=progress)
        complete = True
    except OSError as error:
        raise RunError(f"the dataset was cut short: {error.strerror or error}") from None
    finally:
        if dataset.bursts:
            with experiments.deferred_interrupts():
                _report(dataset, dataset.save(made, complete=complete), made, complete, as_json)
    if not dataset.bursts:
        raise RunError("the relay heard no packet, so no file was written; raise --snr")


@contextmanager
def _progress_bar(dataset: "Dataset") -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as bar:
        task = bar.add_task("starting", total=1)

        def show(share: float) -> None:
            bar.update(task, completed=share, description=f"{dataset.codewords:,} codewords")

        yield show


def _report(
    dataset: "Dataset", path: Path, made: dict[str, Any], complete: bool, as_json: bool
) -> None:
    from dstc.flowgraphs.ports import printable_path

    if as_json:
        keys = "codewords", "bursts", "unlabelled_bursts", "labels"
        counts = {key: getattr(dataset, key) for key in keys}
        return print_json({"file": str(path), "complete": complete, **counts, **made})
    print(
        f"{printable_path(path.name)}: {dataset.codewords:,} codewords of {dataset.bursts:,} "
        f"bursts, labelled from {_LABELS[dataset.labels or 'sent']}"
        f"{'' if complete else '; cut short'}"
    )
    if dataset.unlabelled_bursts:
        print(f"{dataset.unlabelled_bursts:,} more bursts could not be labelled, and are left out")
