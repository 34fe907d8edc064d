"""The parts of a matrix's lesson that solve a system: forward and back substitution, and what rounding does to them."""

from __future__ import annotations

import contextlib
from fractions import Fraction

import numpy as np
import sympy

from schurad.errors import SchuradError
from schurad.explain.matrix_notation import as_factor, equation, grid, labels, quotient, shown
from schurad.factorisation import results
from schurad.factorisation.entries import Value
from schurad.factorisation.factors import MatrixFactors, factorise
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.factorisation.tableau import LARGE_GROWTH
from schurad.report.document import Block, Grid, Heading, Line, Lines, Paragraph, Prose, SideBySide, paragraph_with_math
from schurad.report.notation import Bracketed, Math, Name, Typeset, joined
from schurad.tape.signature import unused_name


def solve_blocks(factors: MatrixFactors, sides: UserMatrix) -> list[Block]:
    """Write out the solve for one right-hand side. Free unknowns stay in the solution as symbols."""
    b, entries = results.right_sides(factors, sides)
    y, contradictions, free, x = results.substitute(factors, b, entries)
    numbers, nonzero = factors.pattern.row_numbers, factors.matrix.entries.are_nonzero
    taken = {
        str(name)
        for values in (b, factors.upper)
        if values.dtype == object
        for name in sympy.Tuple(*values.flat).free_symbols
    }
    y_names = [unused_name(f"y{numbers[i]}", taken) for i in factors.rows]
    x_names = [unused_name(f"x{numbers[j]}", taken) for j in factors.columns]

    def less(first: Value, row: np.ndarray, known: np.ndarray) -> Math:
        terms = [Math(as_factor(row[k]), " · ", as_factor(known[k])) for k in np.flatnonzero(nonzero(row))]
        return joined([shown(first), *terms], " − ")

    forward = [
        equation(Math(Name(y_names[i])), less(b[factors.rows[i], 0], factors.lower[i, :i], y[:, 0]), y[i, 0])
        for i in range(len(y))
    ]
    blocks: list[Block] = [Heading("The solve")]
    blocks += (
        paragraph_with_math(
            "Forward substitution solves $Ly = b$, from the top. The rows of $b$ move with the matrix's."
        ),
        Lines(forward),
    )
    if contradictions:
        false = Math("0 = ", shown(y[contradictions[0], 0]))
        return [*blocks, Paragraph("A row of zeros now says ", false, ", so there is no solution.")]

    solution = x[:, 0].astype(object)
    for j in free:  # add the solution of U x = 0 in which this unknown is 1, times its symbol
        null = (
            results.substitute(factors, -factors.matrix.dense()[:, factors.columns[j : j + 1]].astype(b.dtype), entries)
            .x[:, 0]
            .astype(object)
        )
        null[j] = 1
        solution = solution + null * sympy.Symbol(x_names[j])
    back = [Line(Math(Name(x_names[j])), "free") for j in reversed(free)]
    for k in reversed(np.flatnonzero(factors.is_nonzero).tolist()):
        j = int(factors.pivot_columns[k])
        rest, pivot = less(y[k, 0], factors.upper[k, j + 1 :], solution[j + 1 :]), factors.upper[k, j]
        rest = Math(Bracketed(rest)) if nonzero(factors.upper[k, j + 1 :]).any() else as_factor(y[k, 0])
        working = quotient(rest, pivot, entries.commutes, from_left=True)
        back.append(Line(equation(Math(Name(x_names[j])), working, solution[j])))
    blocks += paragraph_with_math("Back substitution solves $Ux = y$, from the bottom."), Lines(back)
    in_order = joined(Math(Name(x_names[j]), " = ", shown(solution[j])) for j in np.argsort(factors.columns))
    return [*blocks, Paragraph("The solutions are " if free else "The solution is ", in_order, ".")]


def rounding_blocks(study: MatrixStudy, order: MatrixOrder, sides: UserMatrix | None) -> list[Block]:
    """Give the growth factor of floats. Where it is large, also for exact numbers, show the harm that it does."""
    matrix, pattern = study.matrix, study.labelled
    try:
        rounded = matrix.in_floats()
        factors = factorise(rounded, pattern, order.pivoting)
    except SchuradError:
        return []
    if matrix.entries.is_exact and factors.growth < LARGE_GROWTH:
        return []
    opening = "In double precision, the" if matrix.entries.is_exact else "The"
    growth = Prose(f"{opening} growth factor is ", shown(factors.growth), ". ")
    meaning = paragraph_with_math(
        "That is the largest entry of $U$ over the largest of the matrix. Each entry is rounded to about 16 digits, "
        "and each factor of 10 in growth can cost one of them."
    )
    blocks: list[Block] = [Heading("Rounding"), Paragraph(growth, meaning)]
    if factors.growth < LARGE_GROWTH:
        return blocks
    rows, columns = labels(pattern, factors.rows), labels(pattern, factors.columns)
    both = rounded.dense()[np.ix_(factors.rows, factors.columns)], factors.lower @ factors.upper
    blocks.append(
        Paragraph(
            "A tiny pivot makes huge multipliers. The products swamp the entries that they are taken from, whose "
            "digits are lost, so the factors belong to another matrix:"
        )
    )
    blocks.append(
        SideBySide([(name, grid(m, rows, columns)) for name, m in zip(("The matrix", "L times U"), both, strict=True)])
    )
    with contextlib.suppress(SchuradError):  # the matrix may be singular, or the right-hand side may have symbols
        blocks += [] if len(pattern.kept) else _ruined_solve(study, rounded, factors, sides)
    return blocks


def _ruined_solve(
    study: MatrixStudy, rounded: UserMatrix, factors: MatrixFactors, sides: UserMatrix | None
) -> list[Block]:
    """Solve in this order, with partial pivoting, and exactly."""
    pattern, partial = study.labelled, study.pivoting("partial")
    b = rounded.dense().sum(axis=1, keepdims=True) if sides is None else sides.in_floats().dense()
    as_fractions = np.frompyfunc(Fraction, 1, 1)
    exact = (
        study.matrix
        if study.matrix.entries.is_exact
        else UserMatrix(np.frompyfunc(sympy.Rational, 1, 1)(rounded.dense()), "exact")
    )
    solutions = {
        "exact": results.solve(factorise(exact, pattern, partial), as_fractions(b), exact.entries).astype(float)
    }
    solutions["with partial pivoting"] = results.solve(factorise(rounded, pattern, partial), b, rounded.entries)
    with contextlib.suppress(SchuradError):
        solutions["in this order"] = results.solve(factors, b, rounded.entries)
    cells = {(k, j): shown(float(value)) for k, x in enumerate(solutions.values()) for j, value in enumerate(x[:, 0])}
    names = [Math(Name(f"x{label}")) for label in pattern.row_numbers[: rounded.shape[1]]]
    table = Grid(list(map(_words, solutions)), names, cells)
    side = "this right-hand side" if sides is not None else "the right-hand side that holds the sums of the rows"
    lost = "" if "in this order" in solutions else " In this order, the matrix has become singular."
    return [
        Paragraph(
            f"These are the solutions for {side}. Partial pivoting keeps each multiplier at most 1 in size.{lost}"
        ),
        table,
    ]


def _words(text: str) -> Math:
    return Math(Typeset(text, rf"\text{{{text}}}", f"<mtext>{text}</mtext>"))
