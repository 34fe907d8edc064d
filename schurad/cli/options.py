"""What the commands share: reading a formula, a point and an order, and writing the result."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Collection
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from schurad.errors import SchuradError, listing, suggestion
from schurad.files.text import save
from schurad.readers.formula import read_formula
from schurad.readers.names import wrt_items
from schurad.readers.spellings import plain_name
from schurad.readers.tokens import LONGEST_TEXT
from schurad.tape.walk import Walk

PASSING_ON = {"ignore_unknown_options": True}  # a formula may begin with a minus sign
ENDINGS = {"text": ".txt", "latex": ".tex", "html": ".html", "c": ".c", "python": ".py", "json": ".json"}
_LARGEST_FILE = 4 * LONGEST_TEXT  # bytes
_NOT_WRITTEN = (".pdf", ".ps", ".png", ".jpg", ".jpeg", ".svg", ".doc", ".docx", ".odt", ".ipynb")

wrt_option = click.option("--wrt", metavar="x,y", help="The variables, in order. Other names are parameters.")
output_option = click.option("-o", "--output", metavar="FILE", help="Write to this file.")


def format_option(*styles: str) -> Callable[..., Any]:
    return click.option("--format", "style", type=click.Choice(styles), help="Default: by the ending of FILE, or text.")


def style_of(style: str | None, output: str | None) -> str:
    """The format that was asked for, or else that of the file's ending if the command has it."""
    ending = Path(output or "").suffix.lower()
    if not style and ending in _NOT_WRITTEN:
        raise SchuradError(f"Cannot write a {ending} file. Write a .tex file and run pdflatex, or print a .html file.")
    option: Any = next(option for option in click.get_current_context().command.params if option.name == "style")
    by_ending = {ENDINGS[name]: name for name in option.type.choices}
    return style or by_ending.get(".html" if ending == ".htm" else ending, "text")


def formula_text(words: tuple[str, ...]) -> str:
    if len(words) != 1:
        for word in words:
            if word.startswith("--"):
                options = [name for option in click.get_current_context().command.params for name in option.opts]
                raise SchuradError(f"There is no option {word}.{suggestion(word, options)}")
        raise SchuradError(f'Give one formula, in quotes, as in "x*sin(y)". There are {len(words)} words.')
    source = words[0]
    if source != "-" and not source.startswith("@"):
        return source
    try:
        with nullcontext(sys.stdin.buffer) if source == "-" else open(os.path.expanduser(source[1:]), "rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise SchuradError(f"'{source}' is over {_LARGEST_FILE // 10**6} MB. Write so long a formula in Python.")
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise SchuradError(f"Cannot read '{source[1:]}': {error.strerror}.") from None
    except UnicodeDecodeError as error:
        raise SchuradError(f"The formula is not UTF-8 text, at byte {error.start + 1}. Save it as UTF-8.") from None


def point_of(texts: tuple[str, ...]) -> dict[str, float]:
    point: dict[str, float] = {}
    for item in filter(str.strip, re.split(r",(?![^(]*\))", ",".join(texts))):
        name, equals, value = map(str.strip, item.partition("="))
        name = plain_name(name)
        if not (name and equals and value):
            raise SchuradError(f"--at has '{item.strip()}' where name=number belongs. Write --at x=1.5,y=2.")
        if name in point:
            raise SchuradError(f"--at gives {name} twice.")
        try:
            point[name] = float(value)
        except ValueError:
            point[name] = _constant(name, value)
    return point


def _constant(name: str, text: str) -> float:
    """A value such as pi/4."""
    try:
        function = read_formula(text, None)
        if not function.signature.size and not function.shape:
            return float(Walk(function.program).evaluate({})[0])
    except SchuradError:
        pass
    raise SchuradError(f"--at gives {name} the value '{text}', which is not a number. Write --at x=1.5,y=pi/4.")


def check_names(text: str, wrt: str) -> None:
    """A name that the formula lacks is far more often a slip than a wish for a row of zeros."""
    free = read_formula(text, None)
    known = [*free.signature.variables, *free.signature.parameters]
    if not (names := [*map(plain_name, wrt_items(wrt))]):
        raise SchuradError("--wrt is empty. List the variables, as in --wrt x,y.")
    for name in names:
        if name not in known and name not in free.lines and (hint := suggestion(name, set(known) - set(names))):
            raise SchuradError(f"--wrt names '{name}', which the formula lacks.{hint} Its names are: {listing(known)}.")


def order_of(text: str, labels: Callable[[], Collection[str]]) -> str | list[str]:
    """A list of pivots, or the name of a rule: one word that is not among the labels."""
    words = text.replace(",", " ").split()
    return words[0] if len(words) == 1 and (text in ("auto", "best") or words[0] not in labels()) else words


def deliver(text: str, path: str | None) -> None:
    """Print the text, or put it in a file."""
    if path is None or path == "-":
        click.echo(text.removesuffix("\n"))
    else:
        save(text, path)
