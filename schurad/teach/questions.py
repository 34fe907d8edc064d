"""The five questions of a worksheet. Each function writes one, with its solution and the way to mark it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from schurad.explain.lesson import step_blocks
from schurad.explain.matrices import schur_complement_blocks
from schurad.explain.stepper import Stepper
from schurad.explain.system_board import SystemBoard
from schurad.explain.worked_moves import work_plan
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Grid, Heading, Lines, Paragraph, paragraph_with_math
from schurad.report.notation import Math, Name, joined, names, partial
from schurad.teach import marking, outcomes
from schurad.teach.exercises import Exercise
from schurad.teach.marking import Mark

_LONGEST_FORMULA = 10  # operations in the answer to question 5, if any entry is that short


@dataclass(frozen=True)
class Question:
    """One question of a worksheet. It prints as its text."""

    number: int
    answer: Any = field(repr=False)  # a right answer: a SymPy matrix, a list or a formula, as the question requires
    prompt: Sequence[Block] = field(repr=False)
    space_to_write: Sequence[Block] = field(repr=False)
    solution: Sequence[Block] = field(repr=False)
    mark: Callable[[object], Mark] = field(repr=False)

    def __str__(self) -> str:
        return "\n\n".join(block.text() for block in self.prompt)


def questions_on(exercise: Exercise) -> list[Question]:
    first = _ask_for_nonlinear_edges if exercise.valued.is_symmetric_h else _ask_for_extended_jacobian
    return [ask(exercise) for ask in (first, _ask_to_eliminate, _ask_for_cost, _ask_for_best_order, _ask_for_formula)]


def _ask_for_extended_jacobian(exercise: Exercise) -> Question:
    system = exercise.valued
    prompt = paragraph_with_math(
        "Fill in the extended Jacobian $C$. Its entry $c(i,j)$ is the derivative of line $i$ by its operand $j$, and "
        "its diagonal is $−1$."
    )
    answer = sympy.Matrix(outcomes.whole_matrix(system))
    space = _empty_grid(system.row_labels, system.row_labels, cuts=(system.inputs, system.first_output))
    solution: list[Block] = [_line_values(system), Stepper(SystemBoard(system))]
    return Question(1, answer, [prompt], [space], solution, functools.partial(marking.mark_entries, exercise))


def _ask_for_nonlinear_edges(exercise: Exercise) -> Question:
    system = exercise.valued
    prompt = paragraph_with_math(
        "The matrix $H$ is made of $C$, its mirror image and the symmetric matrix $W$. Work out the edges $c(i,j)$ and "
        "the adjoints, then fill in $W$. Its entry $W(i,j)$ is the sum, over the lines, of the line's adjoint times "
        "its second derivative by $i$ and $j$."
    )
    answer = sympy.Matrix(outcomes.nonlinear_edge_matrix(system))
    size, labels = system.linearised.size, system.row_labels[: system.first_output]
    space = _empty_grid(labels, labels, cuts=[system.inputs])
    filled = Grid(space.rows, space.columns, {key: Math(value) for key, value in answer.todok().items()}, space.cuts)
    adjoints = -sympy.Matrix(outcomes.whole_matrix(system)[:size, :size]).inv()[-1, :]  # the last row of −C⁻¹
    equations = (Math(Name(system.row_labels[~k]), " = ", adjoints[k]) for k in reversed(range(system.inputs, size)))
    solution: list[Block] = [_line_values(system), Lines([joined(equations)]), filled]
    solution += paragraph_with_math("The whole of $H$:"), Stepper(SystemBoard(system))
    return Question(1, answer, [prompt], [space], solution, functools.partial(marking.mark_entries, exercise))


def _ask_to_eliminate(exercise: Exercise) -> Question:
    system, result = exercise.valued, exercise.moves[-1].values
    if system.is_symmetric_h:
        ending = ", each with its mirror. Give the Schur complement, which is the Hessian."
    else:
        ending = ". Give the Schur complement, which is the Jacobian."
    prompt = Paragraph("Eliminate ", names(exercise.order), " in this order", ending)
    answer = sympy.Matrix(outcomes.schur_matrix(system, result))
    solution = step_blocks(system, exercise.moves)
    solution += Heading("The result", level=3), *schur_complement_blocks(system, result)
    mark = functools.partial(marking.mark_schur_complement, exercise)
    return Question(2, answer, [prompt], [_empty_grid(*system.result_labels)], solution, mark)


def _ask_for_cost(exercise: Exercise) -> Question:
    if exercise.valued.is_symmetric_h:
        rule = (
            "With the output dropped, a pivot with $p$ predecessors, $s$ successors and $w$ entries of $W$ off the "
            "diagonal takes $p · (s + w)$, and $p + p · (p + 1)/2$ more if its diagonal entry of $W$ is there."
        )
    else:
        rule = "A pivot with $p$ predecessors and $s$ successors takes $p · s$."
    prompt = paragraph_with_math(f"Count the multiplications of each step of question 2, those by 1 included. {rule}")
    costs = exercise.costs[tuple(exercise.order)]
    space = Grid([Math("cost")], [Math(Name(label)) for label in exercise.order], {}, to_fill_in=True)
    mark = functools.partial(marking.mark_cost, exercise)
    return Question(3, list(costs), [prompt], [space], [Lines([_sum_of(costs)])], mark)


def _ask_for_best_order(exercise: Exercise) -> Question:
    totals = {order: sum(steps) for order, steps in exercise.costs.items()}
    least, most = min(totals.values()), max(totals.values())
    best = [order for order, total in totals.items() if total == least]
    pivots = tuple(map(str, exercise.system.pivots))
    forward, reverse = totals[pivots], totals[pivots[::-1]]
    prompt = Paragraph("Find an order that takes the fewest multiplications.")
    solution: list[Block] = [
        Paragraph(f"The least is {least}. Forward takes {forward}, reverse {reverse} and the worst order {most}."),
        Lines(Math(names(order), ":  ", _sum_of(exercise.costs[order])) for order in best),
    ]
    return Question(4, list(best[0]), [prompt], [], solution, functools.partial(marking.mark_best_order, exercise))


def _ask_for_formula(exercise: Exercise) -> Question:
    """Ask for the entry whose formula is the longest of the short ones or, if none is short, for the shortest."""
    system = ValuedSystem(exercise.valued.labelled, at=None)
    final = work_plan(system, np.array([move.pivot for move in exercise.moves]))[-1].values
    result, initial = outcomes.schur_matrix(system, final), outcomes.schur_matrix(system, system.initial_entries)
    sizes = {place: sympy.count_ops(value) for place, value in sorted(sympy.Matrix(result).todok().items())}
    i, j = max(sizes, key=lambda place: sizes[place] if sizes[place] <= _LONGEST_FORMULA else -sizes[place])
    answer, initial_entry = system.listing.in_inputs([result[i, j], sympy.Integer(0) + initial[i, j]])

    rows, columns = system.result_labels
    asked = partial("y", rows[i], columns[j]) if system.is_symmetric_h else partial(rows[i], columns[j])
    prompt = Paragraph("Give ", asked, " as a formula, for any point. You may use the names of the lines.")
    forms = dict.fromkeys([result[i, j], sympy.factor(answer)])  # in the lines, then in the inputs if that differs
    solution = Lines([*system.listing.definitions(), joined([asked, *forms], " = ")])
    mark = functools.partial(marking.mark_formula, exercise, answer, initial_entry)
    return Question(5, answer, [prompt], [], [solution], mark)


def _empty_grid(rows: Sequence[str], columns: Sequence[str], cuts: Sequence[int] = ()) -> Grid:
    return Grid([Math(Name(row)) for row in rows], [Math(Name(name)) for name in columns], {}, cuts, to_fill_in=True)


def _line_values(system: ValuedSystem) -> Lines:
    program = system.listing
    return Lines(Math(name, " = ", program.value(name)) for name in program.symbols[system.inputs :])


def _sum_of(costs: Sequence[int]) -> Math:
    return Math(joined(map(str, costs), " + "), " = ", str(sum(costs)))
