"""The working at one critical point: its value, its Hessian, the elimination, and the verdict with its reason."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import sympy

from schurad.explain.matrix_notation import as_factor, grid
from schurad.report.document import Block, Heading, Lines, Paragraph, Prose, SideBySide, paragraph_with_math
from schurad.report.notation import Math, Typeset, joined
from schurad.teach.critical.exact import Condition, Root, decimal, symbols_in, tidy
from schurad.teach.critical.pivots import PivotTest, Verdict, verdict_of
from schurad.teach.critical.points import Point

# For each verdict: its name in the summary, the signs that give it, and what follows from them.
_VERDICTS: dict[Verdict, tuple[str, str, str]] = {
    "minimum": ("local minimum", "Every pivot is positive", "$H$ is positive definite: this is a strict local minimum"),
    "maximum": ("local maximum", "Every pivot is negative", "$H$ is negative definite: this is a strict local maximum"),
    "saddle": (
        "saddle point",
        "There are pivots of both signs",
        "$f$ curves up in one direction and down in another: this is a saddle point",
    ),
    "not a maximum": (
        "inconclusive (not a maximum)",
        "No pivot is negative, but there is a zero",
        "$H$ is only positive semidefinite, and the test is inconclusive. This is not a maximum, because $f$ curves up "
        "in some direction. Whether it is a minimum depends on terms of higher order",
    ),
    "not a minimum": (
        "inconclusive (not a minimum)",
        "No pivot is positive, but there is a zero",
        "$H$ is only negative semidefinite, and the test is inconclusive. This is not a minimum, because $f$ curves "
        "down in some direction. Whether it is a maximum depends on terms of higher order",
    ),
    "anything": (
        "inconclusive",
        "The Hessian is zero",
        "the test is inconclusive. Terms of higher order decide whether this is a minimum, a maximum or neither",
    ),
}
_RELATIONS = {
    "=": Typeset(" = ", "=", "<mo>=</mo>"),
    "<=": Typeset(" <= ", r"\leq", "<mo>≤</mo>"),
    ">": Typeset(" > ", ">", "<mo>&gt;</mo>"),
    "<": Typeset(" < ", "<", "<mo>&lt;</mo>"),
    ">=": Typeset(" >= ", r"\geq", "<mo>≥</mo>"),
    "!=": Typeset(" != ", r"\neq", "<mo>≠</mo>"),
}
_ABOUT = Typeset(" ~ ", r"\approx", "<mo>≈</mo>")
_SIGN_NAMES = {1: "positive", -1: "negative", 0: "zero", None: "not known"}


def _words(text: str) -> Typeset:
    """Write fixed words inside a formula."""
    return Typeset(text, rf"\text{{{text}}}\allowbreak", f"<mtext>{text.replace(' ', '&#160;')}</mtext>")


def option(name: str) -> Math:
    """Write an option of the command. LaTeX would join its two hyphens into a dash."""
    return Math(Typeset(f"--{name}", rf"\texttt{{-{{}}-{name}}}", f"<mtext>--{name}</mtext>"))


def comparison(value: sympy.Expr, relation: str) -> Math:
    """Compare a value with 0. Write x < 0, and not −x > 0."""
    if value.as_coeff_Mul()[0] < 0:
        value, relation = -value, relation.translate(str.maketrans("<>", "><"))
    return Math(value, _RELATIONS[relation], "0")


def conditions_text(conditions: Iterable[Condition]) -> Math:
    formulas = [comparison(condition.value, condition.relation) for condition in conditions]
    return Math(*[part for formula in formulas for part in (_words(" and "), formula)][1:])


def equations(values: Mapping[sympy.Symbol, sympy.Expr]) -> Math:
    return joined(Math(symbol, " = ", value) for symbol, value in values.items())


def _approximate(value: sympy.Expr) -> sympy.Expr | None:
    """Return a decimal, for a number whose size is not plain to see."""
    is_plain = value.is_Rational and value.q < 100
    return None if is_plain or symbols_in(value) else decimal(value)


def with_decimal(value: sympy.Expr) -> Math:
    return Math(value) if (number := _approximate(value)) is None else Math(value, _ABOUT, number)


@functools.cache
def _name(point: Point, in_summary: bool = False) -> Math:
    """Write the point, with decimals if it is hard to read. A summary omits names of roots, which recur."""

    def bracketed(values: Iterable[sympy.Expr]) -> Math:
        return Math("(", joined(values), ")") if len(point.coordinates) > 1 else Math(*values)

    if point.coordinates == point.piece.variables:
        return bracketed(point.coordinates)
    name = Math(bracketed(point.piece.variables), " = ", bracketed(point.coordinates))
    decimals = sympy.Tuple(*(_approximate(value) or value for value in point.coordinates))
    if in_summary and point.coordinates.has(Root) and not decimals.has(Root):
        name = bracketed(point.piece.variables)
    is_hard_to_read = point.coordinates.has(Root) or sympy.count_ops(point.coordinates) > 10
    return Math(name, _ABOUT, bracketed(decimals)) if is_hard_to_read and decimals != point.coordinates else name


def _range(point: Point) -> Math:
    """Say for which values of its symbols the point exists."""
    kinds = {"real": [x for x in point.free if not x.is_integer], "integer": [n for n in point.free if n.is_integer]}
    parts: list[Math] = []
    for kind, symbols in kinds.items():
        if symbols:
            parts.append(Math(_words(f" {'and' if parts else 'for all'} {kind} "), joined(symbols)))
    if point.conditions:
        parts.append(Math(_words(" with " if parts else " if "), conditions_text(point.conditions)))
    return Math(*parts)


def summary_line(point: Point, test: PivotTest | None) -> Math:
    line = Math(_name(point, in_summary=True), _range(point), _words(": "))
    if test is None or not test.is_decided:
        return Math(line, _words("not classified"))
    if test.verdict is None:
        plural = "s" if len(test.open_pivots) > 1 else ""
        return Math(line, _words(f"depends on the sign{plural} of "), joined(test.open_pivots))
    proviso = Math(_words(" if "), conditions_text(test.provisos)) if test.provisos else Math()
    return Math(line, _words(_VERDICTS[test.verdict][0]), proviso)


def point_working(point: Point, test: PivotTest | None) -> list[Block]:
    blocks: list[Block] = [Heading("At ", _name(point))]
    if (where := _range(point)).parts:
        blocks.append(Paragraph("This point is critical", where, "."))
    for root in sympy.ordered(point.coordinates.atoms(Root)):
        count = root.polynomial().as_poly().count_roots()
        which = "the only real root" if count == 1 else f"real root {root.root.index + 1} of {count}, from the left,"
        polynomial = root.root.poly.as_expr(sympy.Symbol("t"))
        blocks.append(Paragraph(with_decimal(root), f" is {which} of ", Math(polynomial), "."))
    if test is None:
        return [*blocks, Paragraph("The gradient is exactly zero here, but the test could not be finished.")]
    value, names = tidy(point.piece.value.xreplace(point.values)), [Math(x) for x in point.piece.variables]
    start = Prose("The gradient is exactly zero here, and ", Math("f = ", with_decimal(value)), ". ")
    if len(names) == 1:
        second = Math("H = ", with_decimal(test.hessian[0, 0]))
        blocks.append(Paragraph(start, "The Hessian is the second derivative, ", second, ", and is its own pivot."))
    else:
        blocks += Paragraph(start, "The Hessian is"), grid(test.hessian, names, names)
        blocks += [*_steps(test, names), *_factors(test, names)] if test.moves else []
    return [*blocks, *_conclusion(test)]


def _steps(test: PivotTest, names: list[Math]) -> list[Block]:
    """Write out each pivot with its multipliers. The two moves of a 2 × 2 pivot make one step."""
    blocks: list[Block] = []
    for k, move in enumerate(test.moves):
        row = Prose(f"row {test.rows[k] + 1} (", names[test.rows[k]], ")")
        if k in test.block_starts:
            other, entry = Prose(f"row {test.rows[k + 1] + 1} (", names[test.rows[k + 1]], ")"), test.d[k, k + 1]
            form = Math("2 · ", as_factor(entry), " · u · v")
            blocks.append(
                Paragraph(
                    *("Every diagonal entry that is left is zero, so none can be a pivot. Instead, ", row, " and "),
                    *(other, " together give a ", Math("2 × 2"), " pivot, with zeros on its diagonal and "),
                    *(
                        Math(entry),
                        " off it. At a vector ",
                        Math("(u, v)"),
                        " its quadratic form is ",
                        form,
                        ". That has one sign for ",
                        Math("v = u"),
                    ),
                    *(" and the other for ", Math("v = −u"), ", so it counts as one positive and one negative pivot."),
                )
            )
        elif k - 1 not in test.block_starts:
            skipped = (
                "The next diagonal entry is zero, so take a later one. " if test.rows[k] > min(test.rows[k:]) else ""
            )
            rest = "." if move.lines or k == len(names) - 1 else ". There is nothing to clear below it."
            blocks.append(Paragraph(f"{skipped}The pivot in ", row, " is ", with_decimal(test.d[k, k]), rest))
        if move.lines:
            blocks.append(Lines(replace(line, remark="") if line.indented else line for line in move.lines))
    if len(test.moves) < len(names):
        blocks.append(Paragraph("All that is left is zero, and so is every further pivot."))
    return blocks


def _factors(test: PivotTest, names: list[Math]) -> list[Block]:
    labels, size = [names[row] for row in test.rows], len(names)
    order = "" if test.rows == sorted(test.rows) else ", with rows and columns in the order of these labels"
    lower = grid(test.lower, labels, labels, np.tri(size, dtype=bool))
    d = grid(test.d, labels, labels, np.eye(size, dtype=bool) | (test.d != 0))
    return [paragraph_with_math(f"So $H = LDLᵀ${order}:"), SideBySide([("L", lower), ("D", d)])]


def _conclusion(test: PivotTest) -> list[Block]:
    if not test.is_decided:
        return [Paragraph("The sign of a pivot could not be established, so the point is not classified.")]
    proviso = Prose(", provided that ", conditions_text(test.provisos)) if test.provisos else ""
    signs = Prose(f"Signs of the pivots: {', '.join(_SIGN_NAMES[known] for known in test.signs)}", proviso, ". ")
    if test.verdict is None:
        blocks: list[Block] = [Paragraph(signs, "The verdict depends on the symbols."), _verdicts_by_sign(test)]
    else:
        _, reason, meaning = _VERDICTS[test.verdict]
        reason = "Two of them always have opposite signs" if test.has_opposite_pivots else reason
        if test.verdict == "saddle" and 0 in test.signs:
            meaning += ". A zero pivot does not change that"
        blocks = [Paragraph(signs, paragraph_with_math(f"{reason}, so {meaning}."))]
    if test.provisos:
        blocks.append(
            Paragraph("Where a proviso fails, the pivots are different. Give such values with ", option("at"), ".")
        )
    return blocks


def _verdicts_by_sign(test: PivotTest) -> Block:
    """List the verdicts for open pivots that are all positive, all negative, or of both signs."""
    lines = []
    for side, relation in ((1, ">"), (-1, "<")):
        verdict = verdict_of([side if known is None else known for known in test.signs])
        case = joined(comparison(pivot, relation) for pivot in test.open_pivots)
        lines.append(Math(_words("if "), case, _words(f": {_VERDICTS[verdict][0]}")))
    if len(test.open_pivots) > 1:
        lines.append(Math(_words("if these pivots have both signs: saddle point")))
    return Lines(lines)
