"""The command `critical`, which finds the critical points of a formula and classifies them."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import click

from schurad.cli.inputs import TAKES_FORMULA, check_variables, formula_text, split_at_commas, wrt_option
from schurad.cli.output import choose_format, format_option, output_option, print_or_save
from schurad.errors import SchuradError
from schurad.readers.spellings import plain_name

_FORMATS = ("text", "latex", "html")
_MOST_SECONDS = 86_400


@click.command(context_settings=TAKES_FORMULA)
@click.argument("formula", nargs=-1, required=True, type=click.UNPROCESSED, metavar="FORMULA")
@wrt_option
@click.option("--at", metavar="x=1,y=pi/2", multiple=True, help="Classify this point alone, or fix parameters.")
@click.option("--seconds", type=float, default=5, metavar="S", help="The time limit. Default: 5.")
@format_option(_FORMATS)
@output_option
def critical(
    formula: tuple[str, ...],
    wrt: str | None,
    at: tuple[str, ...],
    seconds: float,
    format_name: str | None,
    output: str | None,
) -> None:
    """Find the critical points, and classify each by the pivots of its Hessian, with exact working.

    FORMULA is the text itself, @file, or - for standard input. The summary says whether the list is complete.
    """
    from schurad.teach.critical.lesson import drafts  # imported here, so that --help does not load SymPy
    from schurad.teach.time_limit import last_in_time

    format_name, text = choose_format(format_name, output, _FORMATS), formula_text(formula)
    if not 0 < seconds <= _MOST_SECONDS:
        raise SchuradError(f"--seconds must be above 0 and at most {_MOST_SECONDS:,}.")
    check_variables(text, wrt)
    lesson = last_in_time(functools.partial(drafts, text, wrt, _value_texts(at), format_name), seconds)
    if lesson is None:
        raise SchuradError("The time ran out before the derivatives were written. Allow more with --seconds 60.")
    print_or_save(getattr(lesson, format_name)(), format_name, output)


def _value_texts(options: tuple[str, ...]) -> dict[str, str]:
    """Return the text of each value that the --at options give. Unlike other commands, this one keeps them exact."""
    texts: dict[str, str] = {}
    for item in split_at_commas(",".join(options)):
        name, _, value = map(str.strip, item.partition("="))
        if not (name and value):
            raise SchuradError(f"--at has '{item.strip()}' where name=number belongs. Write --at x=1/3,y=sqrt(2).")
        for entry, text in _entries(plain_name(name), value):
            if entry in texts:
                raise SchuradError(f"--at gives {entry} twice.")
            texts[entry] = text
    return texts


def _entries(name: str, value: str, index: tuple[int, ...] = ()) -> Iterator[tuple[str, str]]:
    """Split a vector or a matrix such as [1, 2] into its entries, under names such as x[0] and A[0, 1]."""
    if len(index) < 2 and value.startswith("[") and value.endswith("]") and value[1:-1].strip():
        for k, item in enumerate(split_at_commas(value[1:-1])):
            yield from _entries(name, item.strip(), (*index, k))
    else:
        yield (f"{name}{list(index)}" if index else name), value
