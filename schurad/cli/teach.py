"""The commands `explain` and `worksheet`, which write a worked elimination and exercises."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from schurad.cli.inputs import TAKES_FORMULA, parse_point
from schurad.cli.output import ENDINGS, choose_format, format_option, output_option, print_or_save
from schurad.cli.systems import is_matrix, load_system, parse_order, system_options
from schurad.errors import SchuradError
from schurad.files.text import user_path

if TYPE_CHECKING:
    from schurad.teach.worksheets import Worksheet

_FORMATS = ("text", "latex", "html")  # an `Elimination` and a `Worksheet` have a method of each of these names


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


@click.command()
@click.option("--seed", type=int, default=0, metavar="N", help="Each seed gives its own sheet. Default: 0.")
@click.option("--hessian", is_flag=True, help="Exercises on H, and not on C.")
@click.option("--solutions", is_flag=True, help="Give the solutions, and not the sheet.")
@click.option("--check", type=(int, str), metavar="N ANSWER", help="Mark an answer to question N; exit 1 if wrong.")
@click.option("--folder", metavar="FOLDER", help="Write both sheets, on C and on H, and their solutions there.")
@format_option(_FORMATS)
@output_option
def worksheet(
    seed: int,
    hessian: bool,
    solutions: bool,
    check: tuple[int, str] | None,
    folder: str | None,
    format_name: str | None,
    output: str | None,
) -> None:
    """Set exercises, give their solutions, or mark an answer."""
    from schurad.teach.worksheets import worksheet as make_sheet  # imported here, so that `explain` does not load it

    if check and (solutions or folder or format_name or output):
        raise SchuradError("--check prints a mark. It goes with --seed and --hessian alone.")
    if folder and (hessian or solutions or output):
        raise SchuradError("--folder writes both sheets and their solutions. It goes with --seed and --format alone.")
    format_name = choose_format(format_name, output, _FORMATS)
    if check:
        mark = make_sheet(seed, hessian).check(*check)
        click.echo(mark.message)
        click.get_current_context().exit(0 if mark else 1)
    elif folder:
        sheets = {"jacobian": make_sheet(seed), "hessian": make_sheet(seed, hessian=True)}
        _save_sheets(user_path(folder), sheets, format_name)
    else:
        print_or_save(getattr(make_sheet(seed, hessian), format_name)(solutions), format_name, output)


def _save_sheets(folder: Path, sheets: dict[str, Worksheet], format_name: str) -> None:
    """Save each sheet and its solutions in the folder, and print their paths. A sheet's key begins its file names."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SchuradError(f"Cannot make the folder '{folder}': {error.strerror}.") from None
    for name, sheet in sheets.items():
        for solutions in (False, True):
            stem = f"{name}-{sheet.seed}-solutions" if solutions else f"{name}-{sheet.seed}"
            path = folder / f"{stem}{ENDINGS[format_name]}"
            print_or_save(getattr(sheet, format_name)(solutions), format_name, str(path))
            click.echo(path)
