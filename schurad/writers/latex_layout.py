"""Lay out a closed form in LaTeX so that no line is wider than 345 pt, the text width of the article class.

LaTeX does not break displayed equations by itself. So this module estimates the width of each formula, breaks sums
between their terms, and gives a name and an equation of its own to any other part that is too wide.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence

import sympy

from schurad.writers.latex import GREEK_COMMANDS, ExpressionPrinter, label
from schurad.writers.symbolic import Steps

# All widths are in points, for type of 10 pt.
_LINE_WIDTH = 335.0  # the other 10 allow for errors in the estimate
_LEAST_ROOM = 120.0  # for a right-hand side, however wide the left-hand side is
_LINES_PER_DISPLAY = 16  # pages break between displays, not within one
_MOST_MATRIX_COLUMNS = 10  # the limit of amsmath
_TOKEN_WIDTHS = {
    **dict.fromkeys("+-", 12.3),
    **dict.fromkeys(["=", "<", ">", r"\leq", r"\geq", r"\neq", r"\wedge", r"\vee"], 13.4),
    **dict.fromkeys("mwMWNHKX", 10.5),
    **dict.fromkeys("0123456789", 5.0),
    **{"(": 6.0, ")": 6.0, "|": 4.5, ",": 4.5, "'": 3.0, "&": 10.0, r"\sqrt": 10.0, r"\cdot": 7.3, r"\,": 1.7},
    **dict.fromkeys([r"\left", r"\right", r"\operatorname"], 1.7),
    **dict.fromkeys([r"\text", r"\texttt", r"\mathit", r"\overline", r"\symbol", r"\mathbf"], 0.0),
    **dict.fromkeys([r"\odot", r"\oslash", r"\otimes", r"\times"], 12.3),
    **dict.fromkeys([r"\bigl", r"\bigr", r"\Bigl", r"\Bigr", r"\mathopen"], 0.0),
    **dict.fromkeys([r"\biggl", r"\biggr"], 1.5),
    **{r"\top": 7.8, r"\lVert": 6.0, r"\rVert": 6.0, r"\lvert": 3.5, r"\rvert": 3.5, r"\qquad": 20.0},
    **{"\\ ": 3.4, r"\quad": 10.0},
}


def align_closed_form(
    steps: Steps,
    entries: Sequence[tuple[Sequence[str], sympy.Expr]],
    letter: str,
    matrix: list[list[sympy.Expr | None]],
    names: Sequence[str],
    omits_zeros: bool,
) -> str:
    """Write `align*` displays: the steps, and then the whole `matrix` if it fits, or else one equation for each entry.

    Each of the `entries` comes with the labels of its position, which become subscripts of `letter`. In `matrix`, None
    is an entry that symmetry repeats. `names` are all the names in the formulas.
    """
    printer = ExpressionPrinter(names)
    step_names = [printer.doprint(name) for name, _ in steps]
    subscripts = [",".join(map(printer.label, labels)) for labels, _ in entries]
    entry_names = [f"{letter}_{{{subscript}}}" if subscript else letter for subscript in subscripts]
    column = _EquationColumn(names, left_width=max(map(width, [*step_names, *entry_names, "s_{100}"])))
    for name, (_, value) in zip(step_names, steps, strict=True):
        column.add_equation(name, value)

    grid = ""
    if len(entries) > 1 and matrix and max(len(matrix), len(matrix[0])) <= _MOST_MATRIX_COLUMNS:
        rows = [" & ".join(r"\cdot" if entry is None else column.latex(entry) for entry in row) for row in matrix]
        grid = "\\begin{bmatrix} " + r" \\ ".join(rows) + " \\end{bmatrix}"
    if grid and width(grid) < column.room:
        column.lines.append(f"{letter} &= {grid}")
    else:
        for name, (_, value) in zip(entry_names, entries, strict=True):
            column.add_equation(name, value)
        if omits_zeros:
            column.lines.append(r"&\text{All other entries are 0.}")
    return displays(column.lines)


def room_beside(left_width: float) -> float:
    """Return the width that is left for a right-hand side."""
    return max(_LEAST_ROOM, _LINE_WIDTH - left_width - _TOKEN_WIDTHS["="])


def displays(lines: list[str]) -> str:
    """Divide the lines evenly among as few displays as will hold them."""
    length = math.ceil(len(lines) / math.ceil(len(lines) / _LINES_PER_DISPLAY)) if lines else 1
    displays = (lines[k : k + length] for k in range(0, len(lines), length))
    return "\n".join("\\begin{align*}\n" + " \\\\\n".join(display) + "\n\\end{align*}" for display in displays)


def width(latex: str) -> float:
    """Estimate the typeset width of a formula, erring on the wide side."""
    tokens = iter(re.findall(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S", latex))

    def item_width(token: str) -> float:
        """Measure the item that starts with this token, and consume the rest of its tokens."""
        if token == "{":
            return group_width()
        if token.startswith(r"\begin"):
            return group_width() + 14.0  # for the brackets of a matrix, or the brace of cases
        if token == r"\frac":
            return max(item_width(next(tokens)), item_width(next(tokens))) + 2.4
        if token in "^_":
            return 0.85 * item_width(next(tokens)) + 0.5
        if token in _TOKEN_WIDTHS:
            return _TOKEN_WIDTHS[token]
        if token.startswith("\\"):
            return 8.0 if token[1:] in GREEK_COMMANDS else 5.0 * len(token)
        return 8.5 if token.isupper() else 5.8

    def group_width() -> float:
        """Measure up to the end of the group. In a table, each column is as wide as its widest cell."""
        rows = [[0.0]]
        for token in tokens:
            if token == "}" or token.startswith(r"\end"):
                break
            if token == r"\\":
                rows.append([0.0])
            elif token == "&":
                rows[-1].append(_TOKEN_WIDTHS["&"])
            else:
                rows[-1][-1] += item_width(token)
        return sum(map(max, itertools.zip_longest(*rows, fillvalue=0.0)))

    return group_width()


class _EquationColumn:
    """Equations that are aligned at their equals signs. `room` is the width that is left for a right-hand side."""

    def __init__(self, names: Sequence[str], left_width: float) -> None:
        self.lines: list[str] = []
        self.room = room_beside(left_width)
        self._printer = ExpressionPrinter(names)
        taken = set(map(label, names))
        self._unused_names = (name for k in itertools.count(1) if label(name := f"s{k}") not in taken)
        self._name_of_part: dict[sympy.Basic, sympy.Symbol] = {}

    def latex(self, value: sympy.Basic) -> str:
        return str(self._printer.doprint(value))

    def add_equation(self, left: str, value: sympy.Basic) -> None:
        """Add the equation, with as many terms on each line as fit. Parts that need a name are defined first."""
        terms = value.as_ordered_terms() if value.is_Add else [value]
        room_for_term = self.room - 24.0 if len(terms) > 1 else self.room  # a further line has an indent and a sign
        rows = [""]
        for k, term in enumerate(terms):
            text = self.latex(self._narrow(term, room_for_term))
            text = f"+ {text}" if k and not text.startswith("-") else text
            if rows[-1] and width(f"{rows[-1]} {text}") > self.room - 10.0:
                rows.append("")
            rows[-1] += f" {text}"
        self.lines += [f"{left} &={rows[0]}", *(rf"&\quad{row}" for row in rows[1:])]

    def _name(self, part: sympy.Basic) -> sympy.Symbol:
        """Return the name of a part. The first time, also add the equation that defines it."""
        if part not in self._name_of_part:
            self._name_of_part[part] = sympy.Symbol(next(self._unused_names))
            self.add_equation(self.latex(self._name_of_part[part]), part)
        return self._name_of_part[part]

    def _narrow(self, value: sympy.Basic, room: float) -> sympy.Basic:
        """Name the widest part until the value fits. Of a long product of narrow factors, name the second half."""
        while width(self.latex(value)) > room:
            widest = max(_nameable_parts(value), key=lambda part: width(self.latex(part)), default=None)
            is_associative = value.is_Mul or isinstance(value, sympy.And | sympy.Or | sympy.Max | sympy.Min)
            if is_associative and len(value.args) > 3 and (widest is None or width(self.latex(widest)) < room / 4):
                half = len(value.args) // 2
                value = value.func(self._name(value.func(*value.args[half:])), *value.args[:half])
            elif widest is not None:
                value = value.xreplace({widest: self._name(widest)})
            else:
                break
        return value


def _nameable_parts(value: sympy.Basic) -> Iterator[sympy.Basic]:
    """Yield the operands that are more than a name or a number. The function inside a derivative must stay there."""
    for part in value.args:
        if isinstance(part, sympy.Tuple):  # such as one case of a Piecewise, with its condition
            yield from _nameable_parts(part)
        elif part.args and not (part.is_symbol or isinstance(value, sympy.Derivative | sympy.Subs)):
            yield part
