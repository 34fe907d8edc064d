"""A seeded sheet of exercises on one program, its solutions, and its marking."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import sympy

from schurad.errors import SchuradError
from schurad.explain.lesson import steps
from schurad.explain.matrices import complement
from schurad.explain.stepper import Stepper
from schurad.explain.working import Working
from schurad.report.document import Block, Document, Grid, Heading, Lines, Paragraph, paragraph_with_math
from schurad.report.notation import Math, Name, joined, names, partial
from schurad.teach import marking
from schurad.teach.exercises import exercises
from schurad.teach.marking import Mark


@dataclass(frozen=True)
class Question:
    number: int
    answer: Any = field(repr=False)  # one that is right
    _prompt: Sequence[Block] = field(repr=False)
    _space: Sequence[Block] = field(repr=False)  # to write in
    _solution: Sequence[Block] = field(repr=False)
    _mark: Callable[[Any], Mark] = field(repr=False)

    def __str__(self) -> str:
        return "\n\n".join(block.text() for block in self._prompt)


def _grid(rows: Sequence[str], columns: Sequence[str], cuts: Sequence[int] = (), values: Any = None) -> Grid:
    """Empty, or with the nonzero `values`."""
    labels = [Math(Name(row)) for row in rows], [Math(Name(column)) for column in columns]
    if values is None:
        return Grid(*labels, {}, cuts, blank="__")
    return Grid(*labels, {place: Math(value) for place, value in values.todok().items()}, cuts)


class Worksheet:
    """Five `questions` on one `system`, which is that of the formula `program`, taken at `point`."""

    def __init__(self, seed: int, hessian: bool) -> None:
        self.seed, self.hessian = seed, hessian
        self._exercise = drawn = next(filter(marking.shows_slips, exercises(seed, hessian)))
        self.system, self.program, self.point, self.order = (
            drawn.system,
            drawn.program,
            dict(drawn.point),
            list(drawn.order),
        )
        makers = (self._entries, self._elimination, self._cost, self._best_order, self._formula)
        self.questions = [Question(number, *make()) for number, make in enumerate(makers, 1)]

    def __repr__(self) -> str:
        return f"<schurad.Worksheet: seed {self.seed}, on the {'Hessian' if self.hessian else 'Jacobian'}>"

    def __reduce__(self) -> tuple[type, tuple[int, bool]]:
        return Worksheet, (self.seed, self.hessian)

    def check(self, number: int, answer: Any) -> Mark:
        """Mark an answer to the question with this number, counted from 1. The mark is true if it is right."""
        if isinstance(number, bool) or not isinstance(number, Integral) or not 1 <= number <= len(self.questions):
            raise SchuradError(f"There is no question {number!r:.40}. They are numbered 1 to {len(self.questions)}.")
        try:
            return self.questions[number - 1]._mark(answer)
        except SchuradError as error:
            return Mark(False, f"The answer cannot be read. {error}")

    def text(self, solutions: bool = False) -> str:
        return self._document(solutions).text()

    def latex(self, solutions: bool = False) -> str:
        """A whole document, for pdflatex."""
        return self._document(solutions).latex()

    def html(self, solutions: bool = False) -> str:
        """A whole page. That of the sheet holds none of the answers."""
        return self._document(solutions).html()

    __str__ = text

    def _repr_html_(self) -> str:
        return self._document(False).fragment()

    def _document(self, solutions: bool) -> Document:
        working = self._exercise.working
        lines = [Math(Name(working.rows[k]), " = ", statement) for k, statement in working.listing.statements.items()]
        point = joined(Math(Name(name), " = ", sympy.Integer(value)) for name, value in self.point.items())
        blocks: list[Block] = [Paragraph("Work with this program, at the point ", point, "."), Lines(lines)]
        for question in self.questions:
            blocks += [Heading(f"Question {question.number}"), *question._prompt]
            blocks += question._solution if solutions else question._space
        title = f"{'Solutions to worksheet' if solutions else 'Worksheet'} {self.seed}: the "
        return Document(title + ("Hessian" if self.hessian else "Jacobian"), blocks)

    def _entries(self) -> tuple[Any, ...]:
        working = self._exercise.working
        cuts, mark = (working.linear.inputs, working.first_output), functools.partial(marking.entries, self._exercise)
        values = Lines(Math(name, " = ", working.listing.value(name)) for name in working.listing.symbols[cuts[0] :])
        if not self.hessian:
            prompt = paragraph_with_math(
                "Fill in the extended Jacobian $C$. Its entry $c(i,j)$ is the derivative of line $i$ by its operand "
                "$j$, and its diagonal is $−1$."
            )
            answer = sympy.Matrix(marking.whole_matrix(working))
            return answer, [prompt], [_grid(working.rows, working.rows, cuts)], [values, Stepper(working, None)], mark
        prompt = paragraph_with_math(
            "The matrix $H$ is made of $C$, its mirror image and the symmetric matrix $W$. Work out the edges $c(i,j)$ "
            "and the adjoints, then fill in $W$. Its entry $W(i,j)$ is the sum, over the lines, of the line's adjoint "
            "times its second derivative by $i$ and $j$."
        )
        size, rows = working.linear.size, working.rows[: cuts[1]]
        bar = -sympy.Matrix(marking.whole_matrix(working)[:size, :size]).inv()[-1, :]  # the last row of −C⁻¹
        adjoints = Lines([joined(Math(Name(working.rows[~k]), " = ", bar[k]) for k in reversed(range(cuts[0], size)))])
        answer = sympy.Matrix(marking.curvature(working))
        solution = [values, adjoints, _grid(rows, rows, cuts[:1], answer), paragraph_with_math("The whole of $H$:")]
        return answer, [prompt], [_grid(rows, rows, cuts[:1])], [*solution, Stepper(working, None)], mark

    def _elimination(self) -> tuple[Any, ...]:
        working, frames = self._exercise.working, self._exercise.frames
        prompt = Paragraph(
            "Eliminate ", names(self.order), " in this order", ", each with its mirror" * self.hessian,
            f". Give the Schur complement, which is the {'Hessian' if self.hessian else 'Jacobian'}.",
        )  # fmt: skip
        columns = working.rows[: working.linear.inputs]
        space = _grid(columns if self.hessian else working.rows[working.first_output :], columns)
        solution = [*steps(working, frames), Heading("The result", level=3)]
        answer = sympy.Matrix(marking.schur_matrix(working, frames[-1].values))
        mark = functools.partial(marking.schur_complement, self._exercise)
        return answer, [prompt], [space], [*solution, *complement(working, frames[-1].values)], mark

    def _cost(self) -> tuple[Any, ...]:
        rule = "A pivot with $p$ predecessors and $s$ successors takes $p · s$."
        if self.hessian:
            rule = (
                "With the output dropped, a pivot with $p$ predecessors, $s$ successors and $w$ entries of $W$ off the "
                "diagonal takes $p · (s + w)$, and $p + p · (p + 1)/2$ more if its diagonal entry of $W$ is there."
            )
        prompt = paragraph_with_math(f"Count the multiplications of each step of question 2, those by 1 included. {rule}")
        costs = self._exercise.costs[tuple(self.order)]
        space = Grid([Math("cost")], [Math(Name(label)) for label in self.order], {}, blank="__")
        return list(costs), [prompt], [space], [Lines([_total(costs)])], functools.partial(marking.cost, self._exercise)

    def _best_order(self) -> tuple[Any, ...]:
        costs = self._exercise.costs
        least, most = (extreme(map(sum, costs.values())) for extreme in (min, max))
        best = [order for order, each in costs.items() if sum(each) == least]
        forward, reverse = (sum(costs[order]) for order in (self.system.pivots, self.system.pivots[::-1]))
        solution = [
            Paragraph(f"The least is {least}. Forward takes {forward}, reverse {reverse} and the worst order {most}."),
            Lines(Math(names(order), ":  ", _total(costs[order])) for order in best),
        ]
        prompt = Paragraph("Find an order that takes the fewest multiplications.")
        return list(best[0]), [prompt], [], solution, functools.partial(marking.best_order, self._exercise)

    def _formula(self) -> tuple[Any, ...]:
        """The entry whose formula is the longest of those that are still short."""
        working = Working(self._exercise.working.system, None)
        final = working.frames(np.array([frame.pivot for frame in self._exercise.frames]))[-1].values
        entries, direct = marking.schur_matrix(working, final), marking.schur_matrix(working, working.start)
        sizes = {place: sympy.count_ops(value) for place, value in sorted(sympy.Matrix(entries).todok().items())}
        i, j = max(sizes, key=lambda place: sizes[place] if sizes[place] <= 10 else -sizes[place])
        answer, before = working.listing.in_inputs([entries[i, j], sympy.Integer(0) + direct[i, j]])
        labels = ("y", working.rows[i]) if self.hessian else (working.rows[working.first_output + i],)
        asked = partial(*labels, working.rows[j])
        prompt = Paragraph("Give ", asked, " as a formula, for any point. You may use the names of the lines.")
        forms = dict.fromkeys([entries[i, j], sympy.factor(answer)])
        solution = Lines([*working.listing.definitions(), joined([asked, *forms], " = ")])
        return answer, [prompt], [], [solution], functools.partial(marking.formula, self._exercise, answer, before)


def _total(costs: Sequence[int]) -> Math:
    return Math(joined(map(str, costs), " + "), " = ", str(sum(costs)))


def worksheet(seed: int = 0, hessian: bool = False) -> Worksheet:
    """Exercises on a random program with small exact numbers. The same seed gives the same sheet."""
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise SchuradError(f"The seed must be a whole number, not {seed!r:.40}.")
    return Worksheet(int(seed), bool(hessian))
