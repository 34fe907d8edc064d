"""Write a search for critical points up as a lesson: a summary, the derivatives, and the working at each point."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from schurad.explain.matrix_notation import grid
from schurad.report.document import Block, Document, Heading, Lines, Paragraph, Prose, counted, paragraph_with_math
from schurad.report.notation import Math, joined, partial
from schurad.teach.critical.exact import Condition, Root, decimal, is_undefined, sign, symbols_in
from schurad.teach.critical.formula import Formula, Values, read
from schurad.teach.critical.points import Point, sort_key
from schurad.teach.critical.search import PointSearch
from schurad.teach.critical.working import (
    comparison,
    conditions_text,
    equations,
    option,
    point_working,
    summary_line,
    with_decimal,
)

_MOST_GAPS_SHOWN = 3


@dataclass(frozen=True)
class _FinishedText:
    """Blocks that have been written already, in the one format that is wanted."""

    content: str

    def text(self) -> str:
        return self.content

    latex = html = text


def drafts(text: str, wrt: str | None, at: Mapping[str, str], format_name: str) -> Iterator[Document]:
    """Yield ever more complete lessons. Each is true as it stands, and all but the last say that the time ran out.

    They hold only finished text, so whoever receives one needs SymPy for nothing.
    """

    def written(blocks: Iterable[Block]) -> _FinishedText:
        return _FinishedText("\n\n".join(filter(None, (getattr(block, format_name)() for block in blocks))))

    formula, values = read(text, wrt, at)
    given = sympy.Tuple(*map(values.get, formula.variables)) if formula.variables[0] in values else None
    search, working, order = PointSearch(formula), dict[tuple[Point, bool], _FinishedText](), functools.cache(sort_key)
    function, derivatives = written(_function(formula, values)), written(_derivatives(formula))

    def draft() -> Document:
        points = sorted(search.tests, key=order)
        keys = [(point, search.tests[point] is None) for point in points]
        for key in keys:
            if key not in working:
                working[key] = written(point_working(key[0], search.tests[key[0]]))
        summary = _found(search, points) if given is None else _examined(search, given)
        return Document("Critical points", [function, written(summary), derivatives, *(working[key] for key in keys)])

    yield draft()
    for _ in search.run() if given is None else search.examine(given):
        yield draft()


def _function(formula: Formula, values: Values) -> list[Block]:
    blocks: list[Block] = [Lines([Math("f(", joined(formula.variables), ") = ", formula.value)])]
    if fixed := {symbol: value for symbol, value in values.items() if symbol not in formula.variables}:
        blocks.append(Paragraph("Here ", equations(fixed), "."))
    return blocks


def _derivatives(formula: Formula) -> list[Block]:
    names = [Math(x) for x in formula.variables]
    slopes = (Math(partial("f", x.name), " = ", g) for x, g in zip(formula.variables, formula.gradient, strict=True))
    blocks: list[Block] = [
        Heading("The derivatives"),
        Paragraph("A point is critical if every entry of the gradient is zero there:"),
        Lines(slopes),
        Paragraph("The Hessian is"),
        grid(np.array(formula.hessian.tolist(), object), names, names),
    ]
    method = (
        "At a critical point, elimination writes the Hessian as $H = LDLᵀ$. The pivots, which make up $D$, have the "
        "same signs as the eigenvalues of $H$. So their signs tell whether $f$ curves up or down."
    )
    return [*blocks, paragraph_with_math(method)]


def _summary_lines(search: PointSearch, points: Iterable[Point]) -> Lines:
    return Lines(summary_line(point, search.tests[point]) for point in points)


def _found(search: PointSearch, points: Sequence[Point]) -> list[Block]:
    """List the points, and say how far the list is known to be complete."""
    formula, families = search.formula, sum(bool(point.free) for point in points)
    counts = [(len(points) - families, "critical point", ""), (families, "family", "families")]
    what = " and ".join(counted(*count) for count in counts if count[0])
    what += " of critical points" if families == len(points) else ""
    blocks: list[Block] = [Heading("Summary")]
    if points:
        blocks += Paragraph(f"Found {what}:"), _summary_lines(search, points)
    if families and len(formula.variables) > 2 and not formula.parameters:
        blocks.append(Paragraph("If a name is meant as a constant, list the others with ", option("wrt x,y"), "."))
    if formula.gradient.is_zero_matrix:
        blocks.append(paragraph_with_math("The gradient is zero wherever $f$ is smooth, so $f$ is constant nearby."))
    blocks += _completeness(search)
    if domain := _domain(formula):
        blocks.append(Paragraph("The search is over the points where ", conditions_text(domain), "."))
    if edges := [edge for edge in search.edges if sign(edge) is None and not is_undefined(edge)]:
        places = _alternatives(comparison(edge, "=") for edge in edges)
        warning = paragraph_with_math(
            " are not examined, because $f$ may not be twice differentiable there. One of them may well be a minimum "
            "or a maximum."
        )
        blocks.append(Paragraph("Points where ", places, warning))
    return blocks


def _alternatives(formulas: Iterable[Math]) -> Prose:
    return Prose(*[part for formula in formulas for part in (" or ", formula)][1:])


def _domain(formula: Formula) -> list[Condition]:
    """Return the conditions that restrict every branch of the formula."""
    plain = (c._replace(is_edge=False) for c in formula.conditions if not c.value.has(sympy.Piecewise))
    return [condition for condition in dict.fromkeys(plain) if not condition.holds()]


def _completeness(search: PointSearch) -> list[Block]:
    opening = "There may be others" if search.tests else "No critical point was found, but there may be some"
    remedy = Prose("To classify a point that you find yourself, give it with ", option("at"), ".")
    if not search.is_finished:
        return [Paragraph(f"{opening}: the time ran out. To allow more, use ", option("seconds 60"), ". ", remedy)]
    if search.gaps:
        blocks: list[Block] = [Paragraph(f"{opening}: the equations could not be solved completely. ", remedy)]
        if systems := list(dict.fromkeys(gap.equations for gap in search.gaps if gap.equations)):
            lines = (joined(Math(_plain(value), " = 0") for value in system) for system in systems[:_MOST_GAPS_SHOWN])
            blocks += Paragraph("What resisted includes:"), Lines(lines)
        return blocks
    claim = "There are no others" if search.tests else "There are no critical points"
    if any(sign(edge) is None for edge in search.edges):
        claim += " among the points that are examined"
    if assumed := [Condition(value, "!=") for value in dict.fromkeys(search.assumed_nonzero)]:
        special = Prose(
            "For other values of the parameters there may be more: give such values with ", option("at"), "."
        )
        return [Paragraph(f"{claim}, provided that ", conditions_text(assumed), ". ", special)]
    return [Paragraph(f"{claim}: the equations have been solved completely.")]


def _plain(value: sympy.Expr) -> sympy.Expr:
    """Put decimals in the place of the solver's own roots, which have no names for the reader."""
    return value.xreplace({root: decimal(root) for root in value.atoms(Root)})


def _examined(search: PointSearch, given: sympy.Tuple) -> list[Block]:
    """Say what has become of a point that the user has given."""
    blocks: list[Block] = [Heading("Summary")]
    name = Math("(", joined(given), ")") if len(given) > 1 else Math(search.formula.variables[0], " = ", given[0])
    if search.tests:
        blocks += _summary_lines(search, search.tests), Paragraph("Only this point has been examined.")
    elif not search.is_finished:
        blocks.append(Paragraph("The time ran out before ", name, " was checked. Use ", option("seconds 60"), "."))
    elif search.rejection == "outside":
        reason = paragraph_with_math(": $f$ is not defined there, or may not be twice differentiable.")
        blocks.append(Paragraph("The test does not apply at ", name, reason))
    else:
        slopes = joined(map(with_decimal, search.slopes))
        slopes = Math("(", slopes, ")") if len(given) > 1 else slopes
        if search.rejection == "not critical":
            blocks.append(Paragraph(name, " is not a critical point: the gradient there is ", slopes, "."))
            if any(value.is_Rational and value.q >= 100 for value in given):
                blocks.append(Paragraph("A decimal is taken as exact. Write sqrt(2) or 1/3, not 1.414 or 0.333."))
        elif any(map(symbols_in, search.slopes)):
            remedy = Prose(". Give them values with ", option("at"), ".")
            blocks.append(
                Paragraph(name, " is critical only if the parameters make its gradient zero: ", slopes, remedy)
            )
        else:
            gradient = Prose(" The gradient there is ", slopes, ".") if search.slopes else ""
            blocks.append(Paragraph("It could not be decided whether ", name, " is a critical point.", gradient))
    return blocks
