"""The ``dstc design`` group, and ``dstc design analyze``."""

from pathlib import Path
from typing import Annotated

import typer

from dstc.flowgraphs import experiments  # which imports each name on first use
from dstc.flowgraphs.app.cli._design_search import search
from dstc.flowgraphs.app.cli._options import Json, print_json

design = typer.Typer(help="Judge a space-time code, or find a better one.", rich_markup_mode=None)


@design.command()
def analyze(
    scheme: Annotated[
        str,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="Analyse this code: xor, dstc1, dstc2, searched, example10, example11, or the "
            "path of a code file.",
        ),
    ] = "dstc2",
    modulation: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Use bpsk, qpsk, 8psk, 16qam or 64qam. The default is qpsk, or the modulation "
            "that a code file states.",
        ),
    ] = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw the minimum distance against the ratio of the gains, h_B/h_A, in this "
            "PNG, PDF or SVG file. Plain XOR's is drawn beside it.",
        ),
    ] = None,
) -> None:
    """Report a code's singular fades, coding gain and least determinant.

    A singular fade is a pair of channel gains at which different messages from the two nodes look
    the same to the relay. A good code leaves none, unless one of the gains is zero.
    """
    from dstc.blocks.design import analyze_code
    from dstc.flowgraphs.settings import resolve_code

    code = resolve_code(scheme, modulation)
    experiments.check_outputs([], [plot])
    result = analyze_code(code)
    if as_json:
        print_json(experiments.as_document(result))
    else:
        print(experiments.as_text(result))
    if plot:
        experiments.plot_distance_map(plot, code)


design.command()(search)
