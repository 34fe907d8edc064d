"""A derivative in matrix notation as LaTeX or MathML. `typeset_notation.py` explains the notation."""

from __future__ import annotations

import itertools
import re
from collections.abc import Container, Iterator

from schurad.matrix_form.derivation import Assignment, Derivation, Left
from schurad.matrix_form.expression import Expr, make
from schurad.matrix_form.typeset_notation import Typesetter
from schurad.writers.latex_breaks import broken_lines
from schurad.writers.latex_layout import displays, room_beside, width
from schurad.writers.markup import BREAK, LatexMarkup, MathmlMarkup, unbroken

_ROOM_FOR_BRACKETS = 60.0  # in points: a part that cannot be broken shares its line with an indent, a sign and brackets
_WIDEST_UNBROKEN = 250.0
_WORD_OF_NOTE = re.compile(r"([A-Za-z]+|[0-9]+)[,.]?")
_NOTE_WITH_FORMULA = re.compile(r"(Here|[A-Za-z ]+? for) (.*)", re.DOTALL)
_TOKEN_OF_NOTE = re.compile(r"[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?|\w+|\S")
_ENTRYWISE_SIGNS = {"⊘": r"{\oslash}", "^⊙": r"\text{a raised } {\odot}"}


def expression_latex(e: Expr) -> str:
    """Write one expression for math mode, where TeX breaks lines itself. It needs no package but `amsmath`."""
    return unbroken(Typesetter(LatexMarkup(), [e], fits=lambda part: width(part) < _WIDEST_UNBROKEN).write(e))


def expression_mathml(e: Expr) -> str:
    """Write one expression as a single MathML element, without the `<math>` around it."""
    return Typesetter(MathmlMarkup(), [e]).write(e)


def latex(derivation: Derivation) -> str:
    """Write `align*` displays whose lines fit 345 pt, the text width of the article class."""
    lines = [*derivation.steps, *derivation.results]
    page = [e for line in lines for e in _expressions(line)]
    indexed = [left.name for left, _ in lines if left.variables or left.subscripts]
    writer = Typesetter(LatexMarkup(), page, indexed)
    lefts = [_left_side(writer, left) for left, _ in lines]
    room = room_beside(max(map(width, lefts), default=0.0))
    writer = Typesetter(LatexMarkup(), page, indexed, lambda part: width(part) < room - _ROOM_FOR_BRACKETS)

    rows = []
    for written_left, (left, right) in zip(lefts, lines, strict=True):
        first, *further = _with_ranges(writer, left, broken_lines(writer.write(right), room), room)
        rows += [f"{written_left} &= {first}", *(f"&{row}" for row in further)]
    for note in derivation.notes:
        rows += [f"&{row}" for row in _note_lines(writer, note, room)]
    rows += [f"&{row}" for row in _legend(writer.signs_used)]
    return displays(rows)


def _expressions(line: Assignment) -> Iterator[Expr]:
    left, right = line
    yield from (make("name", name) for name in (left.name, *left.variables))
    yield from (right, *left.subscripts, *(e for limits in left.ranges for e in limits))


def _left_side(writer: Typesetter, left: Left) -> str:
    """Write H, a block of it, or an entry of either."""
    piece = writer.name(left.name)
    for subscripts in ([make("name", name) for name in left.variables], left.subscripts):
        if subscripts:
            piece = writer.entry(piece, subscripts)
    return unbroken(piece.markup)


def _with_ranges(writer: Typesetter, left: Left, rows: list[str], room: float) -> list[str]:
    """Put the range of each index after the formula, on its last line if there is room."""
    if not left.ranges:
        return rows
    written = ([unbroken(writer.write(e)) for e in limits] for limits in left.ranges)
    ranges = rf",{BREAK}\ ".join(rf"{start} \leq {index} < {stop}" for index, start, stop in written)
    together = rf"{rows[-1]}, \qquad {unbroken(ranges)}"
    if width(together) < room - (10.0 if len(rows) > 1 else 0.0):
        return [*rows[:-1], together]
    return [*rows[:-1], f"{rows[-1]},", *(rf"\qquad {row}" for row in broken_lines(ranges, room - 20.0))]


def _legend(used: Container[str]) -> Iterator[str]:
    """Explain the signs that not every textbook has."""
    if signs := [written for sign, written in _ENTRYWISE_SIGNS.items() if sign in used]:
        verb = "act" if len(signs) > 1 else "acts"
        yield r"\text{Here }" + r"\text{ and }".join(signs) + rf"\text{{ {verb} entry by entry.}}"
    if "[]" in used:
        yield r"[\text{condition}] \text{ is 1 or 0.}"


def _note_lines(writer: Typesetter, note: str, room: float) -> list[str]:
    """Write a sentence. The subject of "is", and all that follows "for" or "Here", is mathematics."""
    words, formula = (found[1], found[2]) if (found := _NOTE_WITH_FORMULA.fullmatch(note)) else (note, "")
    items = [
        rf"\text{{{word} }}" if _WORD_OF_NOTE.fullmatch(word) and after != "is" else rf"{writer.name(word).markup}\ "
        for word, after in itertools.pairwise([*words.split(), ""])
    ]
    for part in re.split("(?<=,) ", formula):  # a line may break only after a comma
        items.append(
            " ".join(_token_of_note(writer, token) for token in _TOKEN_OF_NOTE.findall(part.replace(" is ", "=")))
        )
    rows = [""]
    for item in filter(None, items):
        if rows[-1] and width(rows[-1] + item) > room:
            rows.append("")
        rows[-1] += item
    return [row.replace(r" }\text{", " ").replace(". }", ".}").removesuffix("\\ ") for row in rows]


def _token_of_note(writer: Typesetter, token: str) -> str:
    if token[0] in "0123456789":
        digits, _, exponent = token.partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
    if token in "+-<>=().":
        return token
    return {",": r",\ ", "*": r"\,", "min": r"\min"}.get(token) or writer.name(token).markup
