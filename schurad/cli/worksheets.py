"""The commands `worksheet` and `mark`, which set exercises and mark what a class hands in."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from schurad.cli.inputs import formula_text, parse_point, read_text
from schurad.cli.output import ENDINGS, CommandFunction, choose_format, format_option, output_option, print_or_save
from schurad.errors import SchuradError, listing, warn
from schurad.files.text import WESTERN, user_path
from schurad.report.tables_for_papers import latex_text

if TYPE_CHECKING:  # these import SymPy, which `schurad --help` should not wait for
    from schurad.teach.assignment import SheetAssignment
    from schurad.teach.classroom.roster import Student
    from schurad.teach.worksheets import Worksheet

_FORMATS = ("text", "latex", "html", "moodle")
_LARGEST_ROSTER = 20_000_000  # bytes
_SHARED_OPTIONS = (
    click.option("--topic", metavar="NAME", help="jacobian (the default), hessian, lu, cholesky, schur or fill."),
    click.option("--hessian", is_flag=True, help="Short for --topic hessian."),
    click.option("--formula", metavar="TEXT|@FILE", help="Your own program, in place of a random one."),
    click.option("--at", metavar="x=1,y=2", multiple=True, help="Its point. Values that you leave out are drawn."),
    click.option("--matrix", metavar="TEXT|FILE", help='Your own matrix, as "2 1; 4 3". Names in it are drawn.'),
    click.option("--keep", metavar="2,3", help="The rows of its Schur complement, from 0."),
    click.option("--rhs", metavar='"4 10"', help="Its right-hand side. Default: one is drawn."),
    click.option("--order", metavar="NAME|a,b,c", help="The order to set on your formula or matrix."),
    click.option("--roster", metavar="FILE", help="A CSV file of students, each of whom has a sheet for credit."),
    click.option("--secret", metavar="WORDS", help="What the students' sheets are drawn from. Keep it from them."),
    click.option(
        "--encoding", metavar="NAME", help="That of a CSV file which is neither Unicode nor Western European."
    ),
)


def _shared_options(command: CommandFunction) -> CommandFunction:
    for option in reversed(_SHARED_OPTIONS):
        command = option(command)
    return command


@click.command()
@click.option("--seed", type=int, metavar="N", help="Each seed gives its own practice sheet. Default: 0.")
@_shared_options
@click.option("--solutions", is_flag=True, help="Give the solutions, and not the sheet.")
@click.option("--check", type=(int, str), metavar="N ANSWER", help="Mark an answer: exit 1 if wrong, 2 if unreadable.")
@click.option("--folder", metavar="FOLDER", help="Write the sheets there: a roster's, or a seed's with its solutions.")
@format_option(_FORMATS)
@output_option
def worksheet(
    seed: int | None,
    roster: str | None,
    secret: str | None,
    encoding: str | None,
    solutions: bool,
    check: tuple[int, str] | None,
    folder: str | None,
    format_name: str | None,
    output: str | None,
    **described: Any,
) -> None:
    """Set exercises, give their solutions, or mark an answer.

    The HTML is one file that works offline. With a seed it marks itself. With --roster and --secret, each student gets
    a sheet for credit, which holds no answers and saves hers to a file for the command mark.
    """
    from schurad.teach.worksheets import Worksheet

    assignment = _assignment(**described)
    if format_name == "moodle" and solutions:
        raise SchuradError("A Moodle file has the answers in it already. Leave --solutions out.")
    if roster is not None or secret is not None:
        if check or seed is not None or (folder and output):
            raise SchuradError("--roster takes neither --seed nor --check, and only one of --folder and --output.")
        _set_class(
            assignment, _students(roster, secret, encoding), secret or "", solutions, folder, format_name, output
        )
        return
    if check and (solutions or folder or format_name or output):
        raise SchuradError("--check prints a mark. It goes only with the options that describe the sheet.")
    if folder and (solutions or output):
        raise SchuradError("--folder writes a sheet and its solutions, so it takes neither --solutions nor --output.")
    format_name = choose_format(format_name, output, _FORMATS)
    sheet = Worksheet(seed or 0, assignment.topic == "hessian", assignment)
    if check:
        result = sheet.check(*check)
        click.echo(result.message)
        click.get_current_context().exit(0 if result else 1 if result.readable else 2)
    elif folder:
        sheets = [sheet] if any(described.values()) else [sheet, Worksheet(sheet.seed, hessian=True)]
        for with_solutions, one in (
            (s, one) for one in sheets for s in (False, True) if not s or format_name != "moodle"
        ):
            _save_in(folder, {f"{one.topic}-{one.seed}": one}, with_solutions, format_name)
    else:
        print_or_save(_written(sheet, solutions, format_name), format_name, output)


@click.command()
@click.argument("answers", nargs=-1, required=True)
@_shared_options
@format_option(("text", "csv"))
@output_option
def mark(
    answers: tuple[str, ...],
    roster: str | None,
    secret: str | None,
    encoding: str | None,
    format_name: str | None,
    output: str | None,
    **described: Any,
) -> None:
    """Mark a class, with partial credit and feedback.

    ANSWERS are the files that the students' sheets have saved, or folders of them, or a CSV file with the headings name
    (or id), q1, q2 and so on. A saved file knows its sheet. For a CSV file, repeat --topic and the other options that
    described the sheet.
    """
    from schurad.teach.classroom.marks import mark_class, marks_csv, marks_text
    from schurad.teach.classroom.variants import Secret

    format_name = choose_format(format_name, output, ("text", "csv"))
    students, paths = _students(roster, secret, encoding), [path for name in answers for path in _matching(name)]
    if output and any(user_path(output).resolve() == path.resolve() for path in (*paths, user_path(roster or ""))):
        raise SchuradError(f"The marks would replace '{output}', which is an input. Choose another name.")
    rows = mark_class(paths, students, Secret(secret or ""), _assignment(**described), encoding)
    text = marks_csv(rows) if format_name == "csv" else marks_text(rows)
    needs_mark = format_name == "csv" and output not in (None, "-") and not text.isascii()
    print_or_save(f"\ufeff{text}" if needs_mark else text, format_name, output)  # without it, Excel misreads UTF-8


def _matching(name: str) -> list[Path]:
    """Windows' shells leave *.json as it is."""
    return [user_path(name)] if user_path(name).exists() else [*map(Path, sorted(glob.glob(name)))] or [user_path(name)]


def _assignment(
    topic: str | None,
    hessian: bool,
    formula: str | None,
    at: tuple[str, ...],
    matrix: str | None,
    keep: str | None,
    rhs: str | None,
    order: str | None,
) -> SheetAssignment:
    from schurad.orders.rules import RULES
    from schurad.teach.assignment import assignment_of

    def items(text: str) -> list[int | str]:
        return [int(word) if re.fullmatch("[0-9]{1,9}", word) else word for word in re.findall(r"[^\s,]+", text)]

    is_rule = order in (*RULES, "auto", "best", "partial", "complete")
    return assignment_of(
        topic,
        hessian,
        formula=formula and formula_text((formula,)),
        at=parse_point(at) if at else None,
        matrix=read_text(matrix, WESTERN) if matrix and (matrix == "-" or matrix.startswith("@")) else matrix,
        keep=None if keep is None else items(keep),
        rhs=rhs,
        order=order if order is None or is_rule else items(order),
    )


def _students(roster: str | None, secret: str | None, encoding: str | None) -> list[Student]:
    from schurad.teach.classroom.roster import read_roster

    if roster is None or secret is None:
        raise SchuradError("Sheets for credit need both --roster and --secret.")
    try:
        with user_path(roster).open("rb") as file:
            content = file.read(_LARGEST_ROSTER + 1)
        if len(content) > _LARGEST_ROSTER:
            raise SchuradError(f"It is over {_LARGEST_ROSTER // 10**6} MB.")
        return read_roster(content, encoding)
    except OSError as error:
        raise SchuradError(f"Cannot read '{roster}': {error.strerror}.") from None
    except SchuradError as error:
        raise SchuradError(f"{roster}: {error}") from None


def _set_class(
    assignment: SheetAssignment,
    students: list[Student],
    secret: str,
    solutions: bool,
    folder: str | None,
    format_name: str | None,
    output: str | None,
) -> None:
    """Write a file for each student, or one file for Moodle or for printing."""
    from schurad.teach.classroom.variants import Secret, file_names
    from schurad.teach.worksheets import moodle_export, one_document

    if output and output != "-" and format_name != "moodle" and (not Path(output).suffix or os.path.isdir(output)):
        folder, output = output, None
    format_name = choose_format(format_name, output, _FORMATS) if format_name or output else "html"
    if output and format_name == "html":
        raise SchuradError("Each student needs a page of her own. Give --folder in place of --output.")
    key, named = Secret(secret), zip(file_names(students, assignment.topic), students, strict=True)
    sheets = {name: key.sheet(assignment, student.identity, student.title, name) for name, student in named}
    _warn_if_alike(sheets.values())
    if format_name == "latex" and (odd := [s.title for s in students if "(U+" in latex_text(s.title)]):
        warn(
            f"pdflatex lacks letters of these names, and shows codes for them: {listing(odd)}. Print the HTML instead."
        )
    if format_name == "moodle":
        path = str(_made(folder) / f"{assignment.topic}.xml") if folder else output
        print_or_save(moodle_export(sheets.values()), format_name, path)
    elif output:
        print_or_save(getattr(one_document(sheets.values(), solutions), format_name)(), format_name, output)
    else:
        _save_in(
            folder or f"{assignment.topic}-{'solutions' if solutions else 'sheets'}", sheets, solutions, format_name
        )


def _warn_if_alike(sheets: Iterable[Worksheet]) -> None:
    from schurad.report.document import counted

    problems = [str((sheet.program, sheet.point, sheet.matrix)) for sheet in sheets]
    if len(set(problems)) < 0.8 * len(problems):
        warn(
            f"The {len(problems)} students have only {counted(len(set(problems)), 'different problem')}. "
            "For more, leave values out of --at, or put names in the matrix in place of some of its numbers."
        )


def _written(sheet: Worksheet, solutions: bool, format_name: str) -> str:
    return sheet.moodle() if format_name == "moodle" else getattr(sheet, format_name)(solutions)


def _made(folder: str) -> Path:
    try:
        user_path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SchuradError(f"Cannot make the folder '{folder}': {error.strerror}.") from None
    return user_path(folder)


def _save_in(folder: str, sheets: dict[str, Worksheet], solutions: bool, format_name: str) -> None:
    """Save each sheet under its key, and print the paths."""
    for name, sheet in sheets.items():
        path = _made(folder) / f"{name}{'-solutions' if solutions else ''}{ENDINGS[format_name]}"
        print_or_save(_written(sheet, solutions, format_name), format_name, str(path))
        click.echo(path)
