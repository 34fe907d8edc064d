"""Write the elimination of a user's matrix up as a lesson: the matrix, every step, the factors, and what they give."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np
import sympy

from schurad.errors import SchuradError
from schurad.explain.matrix_notation import as_factor, filled_grid, grid, labels, shown
from schurad.explain.matrix_solves import rounding_blocks, solve_blocks
from schurad.explain.matrix_steps import MatrixBoard, factor_grids, written_steps
from schurad.explain.spy import SpyPlot
from schurad.explain.stepper import Stepper
from schurad.factorisation import results, symmetric
from schurad.factorisation.entries import is_matrix
from schurad.factorisation.factors import MatrixFactors, from_tableau
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.factorisation.tableau import Tableau
from schurad.report.document import (
    Block,
    Document,
    Heading,
    KeyToMarks,
    Lines,
    Paragraph,
    SideBySide,
    counted,
    paragraph_with_math,
)
from schurad.report.notation import Math, joined

MOST_ROWS = 20  # of a matrix that is shown step by step, or whose pattern is printed


def matrix_display(study: MatrixStudy) -> str:
    """Return the HTML that a notebook shows for a matrix that has no order."""
    if max(study.matrix.shape) > MOST_ROWS or study.matrix.kind == "pattern":
        return Document("", [_size_sentence(study), _matrix_plot(study)]).fragment()
    return Document("", [Stepper(MatrixBoard(study.matrix, study.labelled, is_diagonal=True))]).fragment()


def _size_sentence(study: MatrixStudy) -> Paragraph:
    (height, width), pattern = study.matrix.shape, study.labelled
    kept = Paragraph(
        " The kept rows and columns are ",
        joined(labels(pattern, pattern.kept[:30])),
        "." if len(pattern.kept) <= 30 else " and more.",
    )
    entries = counted(
        pattern.entries.nnz, *(("block",) if study.matrix.kind == "blocks" else ("nonzero entry", "nonzero entries"))
    )
    size = f"The matrix has {counted(height, 'row')}, {counted(width, 'column')} and {entries}."
    return Paragraph(size, *([kept] if len(pattern.kept) else []))


def _matrix_plot(study: MatrixStudy) -> SpyPlot:
    return SpyPlot("The matrix", study.matrix.shape, *study.labelled.entries.nonzero())


def factor_plots(study: MatrixStudy, orders: dict[str, MatrixOrder]) -> SideBySide:
    """Show the pattern of L + U in each order. One that is too large to form is left out."""
    panels: list[tuple[str, Block]] = []
    for name, order in orders.items():
        caption = f"{name}: {counted(order.fill, 'entry', 'entries')} of fill"
        if max(study.matrix.shape) <= MOST_ROWS:
            panels.append((caption, filled_grid(study.labelled, order.rows, order.columns, order.steps)))
        elif filled := study.filled(order):
            panels.append((caption, SpyPlot("L + U", study.matrix.shape, *filled)))
    return SideBySide(panels)


@dataclass(frozen=True)
class MatrixLesson:
    study: MatrixStudy
    order: MatrixOrder

    def document(self, sides: UserMatrix | None = None) -> Document:
        """Return the whole lesson, with a solve if there are right-hand `sides`."""
        matrix, pattern = self.study.matrix, self.study.labelled
        title = "Block elimination" if matrix.kind == "blocks" else "Gaussian elimination"
        if max(matrix.shape) > MOST_ROWS or matrix.kind == "pattern":
            if sides is not None:
                raise SchuradError(f"A solve is written out for values in up to {MOST_ROWS} rows. Use E.solve(b).")
            return Document(title, self._summary())
        board, tableau = (
            MatrixBoard(matrix, pattern, self.order.is_diagonal),
            Tableau(matrix, pattern, self.order.pivoting),
        )
        start = self._start(tableau)
        moves, steps = written_steps(board, tableau)
        factors = from_tableau(matrix, tableau)
        blocks: list[Block] = [Heading("The matrix"), _size_sentence(self.study), Stepper(board, moves)]
        blocks += [Heading("The steps"), *start, *steps]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the lesson itself speaks of rounding
            blocks += self._outcome(tableau, factors)
            blocks += solve_blocks(factors, sides) if sides is not None else []
            blocks += [*self._other_order(), *rounding_blocks(self.study, self.order, sides)]
        return Document(title, blocks)

    def display(self) -> str:
        return Document("", self.document().blocks).fragment()

    def _summary(self) -> list[Block]:
        reason = (
            "It has no values" if self.study.matrix.kind == "pattern" else f"It has over {MOST_ROWS} rows or columns"
        )
        return [
            _size_sentence(self.study),
            Paragraph(f"{reason}, so it is not shown step by step."),
            _matrix_plot(self.study),
            factor_plots(self.study, {"This order": self.order}),
            self._cost(),
        ]

    def _cost(self) -> Paragraph:
        order, of = self.order, " of blocks" if self.study.matrix.kind == "blocks" else ""
        return Paragraph(
            f"In all: {counted(order.counts.divisions, 'multiplier')}, "
            f"{counted(order.multiplications, 'multiplication')}{of} and "
            f"{counted(order.fill, 'entry', 'entries')} of fill."
        )

    def _start(self, tableau: Tableau) -> list[Block]:
        """Explain what a step does, and show the matrix in its first order if that is not the user's own."""
        entries, pattern = tableau.entries, tableau.pattern
        multiplier = "its entry divided by the pivot" if entries.commutes else "its block times the pivot's inverse"
        rule = (
            f"A step clears the column below a pivot. Each row has a multiplier, which is {multiplier}, and loses that "
            "multiple of the pivot's row. The multipliers make up $L$, and the rows turn into $U$. Rows keep their "
            "labels, which count from 0, when they move. A product that lands on a zero is fill, and one that lands on "
            "an entry is an update. An entry that cancels keeps its place."
        )
        if not entries.commutes:
            rule += " Blocks do not commute, and each pivot is taken to be invertible."
        elif not entries.can_pivot_by_size:
            rule += " The symbols stand for numbers, and not for blocks. Each pivot is taken not to be zero."
        elif not entries.is_exact:
            rule += " The arithmetic is in double precision, and six digits are shown."
        blocks: list[Block] = [paragraph_with_math(rule), KeyToMarks()]
        if (np.diff(tableau.rows) < 0).any() or (np.diff(tableau.columns) < 0).any():
            permuted = grid(
                tableau.upper, labels(pattern, tableau.rows), labels(pattern, tableau.columns), tableau.present
            )
            blocks += Paragraph("First exchange rows and columns, so that the pivots stand in their order:"), permuted
        return blocks

    def _outcome(self, tableau: Tableau, factors: MatrixFactors) -> list[Block]:
        pattern, (height, width) = tableau.pattern, tableau.upper.shape
        is_permuted = [(np.diff(order) < 0).any() for order in (tableau.rows, tableau.columns)]
        equation = f"${'P' if is_permuted[0] else ''}A{'Q' if is_permuted[1] else ''} = LU$"
        if tableau.entries.commutes:
            moved = " and ".join(
                text
                for text, is_so in zip(("$P$ orders the rows", "$Q$ orders the columns"), is_permuted, strict=True)
                if is_so
            )
            sentence = paragraph_with_math(
                f"{equation}, where {moved} as they are labelled." if moved else f"{equation}, with"
            )
        else:  # A is probably the name of a block
            sentence = paragraph_with_math("The matrix, with its rows and columns as they are labelled, is $LU$.")
        blocks: list[Block] = [
            Heading("The factors"),
            sentence,
            SideBySide(factor_grids(tableau, {}, so_far=False)),
            self._cost(),
        ]
        if conditions := _conditions(factors):
            blocks.append(Paragraph("This holds where none of these is zero: ", joined(map(shown, conditions)), "."))
        if len(pattern.kept):
            kept = labels(pattern, pattern.kept)
            left = paragraph_with_math("It is the last block of $U$, on the kept rows and columns.")
            return [*blocks, Heading("The Schur complement"), left, grid(factors.schur_complement(), kept, kept)]
        if tableau.entries.commutes:
            count = int(factors.is_nonzero.sum())
            form = "is in echelon form, and " if factors.is_nonzero.all() and not results.is_regular(factors) else ""
            singular = " The matrix is singular, and its determinant is 0." if count < height == width else ""
            rank = (
                f"so the rank is {count}.{singular}"
                if count == results.rank(factors)
                else f"but rounding has misled it: the singular values show the rank {results.rank(factors)}."
            )
            blocks.append(paragraph_with_math(f"$U$ {form}has {counted(count, 'pivot')}, {rank}"))
        if results.is_regular(factors):
            blocks += _determinant(factors)
        if self.study.matrix.is_symmetric and tableau.entries.commutes and not self.study.matrix.is_complex:
            blocks += _symmetric_blocks(self.study.symmetric_factors(self.order, "LDLᵀ"))
        return blocks

    def _other_order(self) -> list[Block]:
        """Put this order's fill beside that of an order with less or, failing that, with more."""
        study, pattern = self.study, self.study.labelled
        if not (pattern.has_diagonal and self.order.is_diagonal):
            return []
        others = [study.count_pattern(study.pivoting(rule)) for rule in ("forward", "reverse", "min_fill")]
        counted_others = [other for other in others if other is not None]
        other = min(counted_others, key=lambda other: other.fill)
        other = other if other.fill < self.order.fill else max(counted_others, key=lambda other: other.fill)
        if other.fill == self.order.fill:
            return []
        explanation = paragraph_with_math(
            "These are the patterns of $L + U$, with $×$ for an entry of the matrix and $+$ for fill. Eliminating a "
            "vertex joins all its neighbours, so a vertex with many of them should go late."
        )
        return [
            Heading("The order decides the fill"),
            explanation,
            factor_plots(study, {"This order": self.order, "Another order": other}),
        ]


def _conditions(factors: MatrixFactors) -> list[sympy.Expr]:
    """Return the numerators of the pivots that are zero for some values of their symbols."""
    if not factors.matrix.entries.commutes or factors.matrix.entries.can_pivot_by_size:
        return []
    numerators = (sympy.fraction(pivot)[0] for pivot in factors.pivots)
    return list(dict.fromkeys(top for top in numerators if top.free_symbols and not top.is_nonzero))


def _determinant(factors: MatrixFactors) -> list[Block]:
    sign, pivots = results.exchange_sign(factors) if factors.matrix.entries.commutes else 1, factors.pivots
    if not factors.matrix.entries.commutes:
        if not is_matrix(pivots[0]) or results.exchange_sign(factors) != 1:
            return []
        product = joined((Math("det(", shown(pivot), ")") for pivot in pivots), " · ")
        return [Paragraph("The determinant is the product of the pivots' determinants:"), Lines([product])]
    with contextlib.suppress(SchuradError):  # it may be out of the range of floats
        product = joined([*([as_factor(-1)] if sign < 0 else []), *map(as_factor, pivots)], " · ")
        reason = ", with a minus sign for an odd number of exchanges" if sign < 0 else ""
        line = Math("det ", "A = ", product, " = ", shown(results.determinant(factors)))
        return [Paragraph(f"The determinant is the product of the pivots{reason}:"), Lines([line])]
    return []


def _symmetric_blocks(factors: MatrixFactors) -> list[Block]:
    names, (lower, d), nonzero = (
        labels(factors.pattern, factors.rows),
        symmetric.ldl(factors),
        factors.matrix.entries.are_nonzero,
    )
    text = "The matrix is symmetric. With its rows and columns in the order of these labels, it is $LDLᵀ$."
    if symmetric.block_starts(factors):
        text += " Where no diagonal pivot will do, $D$ has a block of two rows."
    panels: list[tuple[str, Block]] = [
        (name, grid(m, names, names, nonzero(m))) for name, m in (("L", lower), ("D", d))
    ]
    blocks: list[Block] = [Heading("Symmetry"), paragraph_with_math(text), SideBySide(panels)]
    with contextlib.suppress(SchuradError):  # the signs may depend on symbols
        positive, negative, zero = symmetric.inertia(factors)
        signs = f"{positive} positive, {negative} negative and {zero} zero"
        blocks.append(paragraph_with_math(f"The inertia is that of $D$: the matrix has {signs} eigenvalues."))
        if positive == len(names):
            root = symmetric.cholesky(factors)
            sentence = (
                "So it is positive definite. Scaling each column of $L$ by the root of its pivot gives the Cholesky "
                "factor $G$, and the matrix is $GGᵀ$."
            )
            blocks += paragraph_with_math(sentence), grid(root, names, names, nonzero(root))
    return blocks
