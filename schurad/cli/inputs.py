"""Reading the arguments that the commands share: a formula, its variables, a point and an order."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence

import click

from schurad.arrays.function import ArrayFunction
from schurad.errors import SchuradError, listing, suggestion, warn
from schurad.files.text import decode, user_path
from schurad.hints import Label
from schurad.readers import read_function, read_source
from schurad.readers.diagnostics import handwriting
from schurad.readers.names import wrt_items
from schurad.readers.spellings import plain_name
from schurad.readers.tokens import LONGEST_TEXT, Source
from schurad.system.label_spellings import composed
from schurad.tape.walk import Walk

# Click's settings for a command that takes a formula, which may begin with a minus sign as an option does.
TAKES_FORMULA = {"ignore_unknown_options": True}
_LARGEST_FILE = 4 * LONGEST_TEXT  # in bytes, of which a character takes at most 4

wrt_option = click.option(
    "--wrt",
    metavar="x,y",
    multiple=True,
    callback=lambda context, option, lists: ",".join(lists) if lists else None,
    help="The variables, in order. Other names are parameters.",
)
size_option = click.option(
    "--size", "sizes", metavar="n=3,p=2", multiple=True, help="Fix sizes of the formula's vectors and matrices."
)


def formula_text(words: tuple[str, ...]) -> str:
    """Return the formula. `words` holds all that Click did not recognise as an option, and must be one word.

    That word is the formula itself, @ and the path of a file, or - for standard input.
    """
    if len(words) != 1:
        for word in words:
            if word.startswith("--"):
                options = [name for option in click.get_current_context().command.params for name in option.opts]
                raise SchuradError(f"There is no option {word}.{suggestion(word, options)}")
        raise SchuradError(f'Give one formula, in quotes, as in "x*sin(y)". There are {len(words)} words.')
    source = words[0]
    return read_text(source) if source == "-" or source.startswith("@") else source


def read_text(source: str, encodings: Sequence[str] = ("utf-8",)) -> str:
    """Return the text of a file, if `source` is @ and its path, or of standard input, if `source` is -.

    Standard input may also be in the encoding that the system gives for it.
    """
    try:
        if source == "-":
            if sys.stdin is None:
                raise SchuradError("There is no standard input to read. Give the formula itself, or @file.")
            content, encodings = sys.stdin.buffer.read(_LARGEST_FILE + 1), [*encodings, sys.stdin.encoding]
        else:
            with user_path(source[1:]).open("rb") as file:
                content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SchuradError(f"Cannot read '{source[1:]}': {error.strerror}.") from None
    if len(content) > _LARGEST_FILE:
        raise SchuradError(f"'{source}' is over {_LARGEST_FILE // 10**6} MB. Write so long a formula in Python.")
    return decode(content, encodings)


def check_variables(formula: str, wrt: str | None) -> None:
    """Refuse a --wrt that is empty or seems to misspell a name. Without one, warn of names that are hardly meant.

    A variable that the formula lacks gives derivatives of zero. If it resembles one of the formula's names, it is far
    more likely to be a typing error.
    """
    if wrt is None:
        for warning in handwriting(Source(formula).statements()):
            warn(warning)
        return
    with warnings.catch_warnings(action="ignore"):  # they come when the formula is read for good
        function = read_source(formula, None, ())
    if isinstance(function, ArrayFunction):
        known, lines = [v.data for v in function.inputs], set(function.names)
    else:
        known, lines = [*function.signature.variables, *function.signature.parameters], set(function.lines)
    names = [plain_name(item) for item in wrt_items(wrt)]
    if not names:
        raise SchuradError("--wrt is empty. List the variables, as in --wrt x,y.")
    for name in names:
        if name not in known and name not in lines and (hint := suggestion(name, set(known) - set(names))):
            raise SchuradError(f"--wrt names '{name}', which the formula lacks.{hint} Its names are: {listing(known)}.")


def split_at_commas(text: str) -> list[str]:
    """Split a text at the commas that are outside all brackets, and leave out what is blank."""
    items, depth = [""], 0
    for piece in re.split(r"([][(),])", text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item for item in items if item.strip()]


def parse_sizes(texts: tuple[str, ...]) -> dict[str, int]:
    """Return the sizes that the --size options give together. Each of `texts` is like "n=3,p=2"."""
    sizes: dict[str, int] = {}
    for item in split_at_commas(",".join(texts)):
        name, _, value = map(str.strip, item.partition("="))
        if not (name and re.fullmatch("[0-9]{1,18}", value)):
            raise SchuradError(f"--size has '{item.strip()}' where name=whole number belongs. Write --size n=3,p=2.")
        if (name := plain_name(name)) in sizes:
            raise SchuradError(f"--size gives {name} twice.")
        sizes[name] = int(value)
    return sizes


def parse_point(texts: tuple[str, ...]) -> dict[str, object]:
    """Return the point that the --at options give together. Each of `texts` is like "x=1.5,y=pi/4,v=[1,2]"."""
    point: dict[str, object] = {}
    for item in split_at_commas(",".join(texts)):
        name, equals, value = map(str.strip, item.partition("="))
        name = plain_name(name)
        if not (name and equals and value):
            raise SchuradError(f"--at has '{item.strip()}' where name=number belongs. Write --at x=1.5,y=2.")
        if name in point:
            raise SchuradError(f"--at gives {name} twice.")
        point[name] = _parse_value(name, value)
    return point


def _parse_value(name: str, text: str, most_axes: int = 2) -> object:
    """Return a number, or nested lists of them."""
    if most_axes and text.startswith("[") and text.endswith("]"):
        return [_parse_value(name, item.strip(), most_axes - 1) for item in split_at_commas(text[1:-1])]
    try:
        return float(text)
    except ValueError:
        return _evaluate_constant(name, text)


def _evaluate_constant(name: str, text: str) -> float:
    """Return the value of a scalar formula without variables, such as pi/4, that --at gives to `name`."""
    try:
        function = read_function(text, None, ())
        if not function.signature.size and not function.shape:
            return float(Walk(function.program).evaluate({})[0])
    except SchuradError:
        pass
    raise SchuradError(
        f"--at gives {name} the value '{text}', which is not a number. Write --at x=1.5,y=pi/4 or v=[1,2]."
    )


def parse_rule_or_pivots(text: str, get_pivots: Callable[[], Iterable[Label]]) -> str | list[str]:
    """Return the name of a rule, or the list of pivots, that --order gives.

    A single word names a rule unless it is the label of a pivot. Finding the pivots may mean building the system, so
    `get_pivots` is called only when that question arises.
    """

    def pivots() -> set[Label]:
        return {composed(str(label)) for label in get_pivots()}

    words = text.replace(",", " ").split()
    names_a_rule = len(words) == 1 and (text in ("auto", "best") or composed(words[0]) not in pivots())
    return words[0] if names_a_rule else words
