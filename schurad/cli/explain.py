"""The command `explain`, which writes a worked elimination."""

from __future__ import annotations

from typing import Any

import click

from schurad.cli.inputs import TAKES_FORMULA, parse_point
from schurad.cli.output import choose_format, format_option, output_option, print_or_save
from schurad.cli.systems import is_matrix, load_system, parse_order, system_options
from schurad.errors import SchuradError

_FORMATS = ("text", "latex", "html")  # an `Elimination` has a method of each of these names


@click.command(context_settings=TAKES_FORMULA)
@system_options
@click.option("--order", metavar="NAME|a,b,c", default="auto", help="A rule, the pivots, JSON moves or @file.")
@click.option("--at", metavar="x=1,y=2", multiple=True, help="Work in exact fractions at this point, not in symbols.")
@click.option("--rhs", metavar='"4 10 24"', help="With --matrix, also solve for this right-hand side.")
@format_option(_FORMATS)
@output_option
def explain(
    order: str, at: tuple[str, ...], rhs: str | None, format_name: str | None, output: str | None, **described: Any
) -> None:
    """Show Gaussian elimination step by step, for a derivative or on a matrix of your own.

    FORMULA is the text itself, @file, or - for standard input. FILE is a graph: .json, .dot, .mtx or .csv. The HTML is
    one interactive page.
    """
    format_name = choose_format(format_name, output, _FORMATS)
    system = load_system(**described)
    if rhs is not None and not is_matrix(system):
        raise SchuradError("--rhs goes with --matrix.")
    elimination = system.eliminate(parse_order(order, system))
    point = parse_point(at) if at else None
    print_or_save(
        getattr(elimination, format_name)(point, **({} if rhs is None else {"rhs": rhs})), format_name, output
    )
