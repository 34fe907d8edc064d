"""Mark the answer to each question of a worksheet.

The message for a wrong answer says where it first goes wrong, without giving the right value away. If one of the usual
mistakes (a "slip") leads to exactly that answer, the message names the mistake too.
"""

from __future__ import annotations

import functools
import random
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from schurad.errors import SchuradError, listing
from schurad.report.listing import symbol
from schurad.system.stage import Entry
from schurad.teach import outcomes
from schurad.teach.answers import GivenFormula, GivenNumber, read_list, read_matrix, read_number
from schurad.teach.exercises import Exercise


@dataclass(frozen=True)
class Mark:
    """The verdict on an answer. It is true if the answer is right, and it prints as its message.

    Attributes
    ----------
    correct : bool
    message : str
    slip : str or None
        The usual mistake that explains a wrong answer, if there is one: "sign", "transposed" or "fill".
    """

    correct: bool
    message: str
    slip: str | None = None

    def __bool__(self) -> bool:
        return self.correct

    def __str__(self) -> str:
        return self.message

    __repr__ = __str__


_CORRECT = Mark(True, "Correct.")


class _Slip(NamedTuple):
    """A usual mistake, with the matrix that it leads to and what to tell the student."""

    name: str
    matrix: np.ndarray
    remark: str


def mark_entries(exercise: Exercise, answer: object) -> Mark:
    """Mark question 1, whose answer is C. For a Hessian it is W, and the whole of H is accepted too."""
    system, given = exercise.valued, read_matrix(answer, _line_values(exercise))
    labels, statements = system.row_labels, system.listing.statements
    if system.is_symmetric_h and len(given) != len(labels):
        expected = outcomes.nonlinear_edge_matrix(system)
        symmetric = "W is symmetric: the transpose of each block belongs in it too."
        slips = [
            _Slip("sign", -expected, "Every sign is the wrong way round."),
            _Slip("transposed", np.tril(expected), symmetric),
            _Slip("transposed", np.triu(expected), symmetric),
        ]
        advice = "Add up each line's adjoint times its second derivative by these two."
        return _mark_matrix(given, expected, (labels, labels), slips, lambda i, j: advice)

    def hint(i: int, j: int) -> str:
        if i <= j:
            return "The diagonal is -1, and nothing stands above it."
        if i < system.inputs:
            return "An input depends on nothing."
        if i not in statements:
            return "The lower half mirrors C, and holds W on the left."
        return f"Differentiate {labels[i]} = {statements[i]} by {labels[j]}, with its other operands held fixed."

    expected = outcomes.whole_matrix(system)
    x, u = slice(system.inputs), slice(system.inputs, system.first_output)  # the inputs and the intermediates
    y = slice(system.first_output, system.linearised.size)  # the outputs
    all_signs = "Every sign is the wrong way round: the diagonal is -1, and the derivatives keep theirs."
    slips = [
        _Slip("sign", expected + 2 * np.eye(len(labels), dtype=int), "The diagonal has the wrong sign: it is -1."),
        _Slip("sign", -expected, all_signs),
        _Slip("transposed", expected.T, "It is transposed: a row holds the derivatives of one line."),
        *_transposed_blocks(expected, {"B": (u, x), "L": (u, u), "R": (y, x), "T": (y, u)}),
    ]
    return _mark_matrix(given, expected, (labels, labels), slips, hint)


def mark_schur_complement(exercise: Exercise, answer: object) -> Mark:
    """Mark question 2, whose answer is the Jacobian or Hessian."""
    system, given = exercise.valued, read_matrix(answer, _line_values(exercise))
    states = [system.initial_entries, *(move.values for move in exercise.moves)]
    history = [outcomes.schur_matrix(system, values) for values in states]  # item k is the block after k steps
    expected = history[-1]
    sign = "That is the wrong sign in the Schur complement: the pivot is -1, so the products are added."
    transposed = "It is transposed: there is a row for each output, and a column for each input."
    fill = "You forgot the fill: a product that lands on a zero makes a new entry, which later steps use."
    forgetting = functools.partial(outcomes.result_if_fill_is_forgotten, exercise)
    slips = [
        _Slip("sign", 2 * history[0] - expected, sign),  # R − S in place of R + S
        _Slip("sign", -expected, sign),
        _Slip("transposed", expected.T, transposed),
        _Slip("fill", forgetting(lambda step, key: True), fill),
        _Slip("fill", forgetting(lambda step, key: key not in states[-1]), fill),
        _Slip("sign", outcomes.result_if_products_are_subtracted(exercise), sign),
    ]
    for step, move in enumerate(exercise.moves):  # one entry of a step's fill is forgotten, or all of them
        made = [key for key, mark in move.marks.items() if mark == "fill"]
        slips += [_forgotten_in_one_step(exercise, step, keys) for keys in [*([key] for key in made), made]]

    def hint(i: int, j: int) -> str:
        changing_steps = [k for k in range(1, len(history)) if history[k][i, j] != history[k - 1][i, j]]
        for k in changing_steps:
            if given[i][j].matches(history[k - 1][i, j]):
                return f"That is its value before step {k}, whose pivot {exercise.order[k - 1]} adds to it."
        steps = listing([f"{k} ({exercise.order[k - 1]})" for k in changing_steps])
        return f"Check the steps that add to it: {steps}." if changing_steps else "No step changes it."

    return _mark_matrix(given, expected, system.result_labels, slips, hint)


def mark_cost(exercise: Exercise, answer: object) -> Mark:
    """Mark question 3, whose answer is the cost of each step, or their total, or both."""
    right_costs = exercise.costs[tuple(exercise.order)]
    step_count = len(right_costs)
    if isinstance(answer, str):
        answer = answer.replace("+", " ").replace("=", " ")  # as in "2 + 4 + 1 + 2 = 9"
    given = [read_number(item, {}) for item in read_list(answer)]
    if len(given) not in (1, step_count, step_count + 1):
        raise SchuradError(f"Give the cost of each of the {step_count} steps, or their total.")

    def first_difference(costs: list[int]) -> int | None:
        wanted = [sum(costs)] if len(given) == 1 else [*costs, sum(costs)]
        return next((k for k, number in enumerate(given) if not number.matches(wanted[k])), None)

    if (k := first_difference(right_costs)) is None:
        return _CORRECT
    written = given[k].written
    if len(given) > 1 and k < step_count:
        message = f"The first wrong step is step {k + 1}: eliminating {exercise.order[k]} does not cost {written}."
    else:
        message = f"The total is not {written}."
    on_shrinking_graph, on_original_graph = outcomes.costs_if_fill_is_forgotten(exercise)
    if first_difference(on_shrinking_graph) is None:
        return Mark(False, f"{message} You forgot the fill: the new entries of one step count in the next.", "fill")
    if first_difference(on_original_graph) is None:
        return Mark(False, f"{message} You counted on the graph as it was at the start, and forgot the fill.", "fill")
    return Mark(False, f"{message} Give the cost of each step to learn which is wrong." if len(given) == 1 else message)


def mark_best_order(exercise: Exercise, answer: object) -> Mark:
    """Mark question 4, whose answer is any order of least cost."""
    pivots = tuple(map(str, exercise.system.pivots))
    order = tuple(str(item).lower().replace("_", "") for item in read_list(answer))  # U_1 is read as u1
    order = pivots if order == ("forward",) else pivots[::-1] if order == ("reverse",) else order
    for k, label in enumerate(order):
        if label not in pivots or label in order[:k]:
            fault = "comes twice" if label in pivots else f"is not one of the pivots {listing(pivots)}"
            return Mark(False, f"The first wrong step is step {k + 1}: '{label:.20}' {fault}.")
    if missing := [label for label in pivots if label not in order]:
        return Mark(False, f"The order leaves out {listing(missing)}.")
    totals = {other: sum(steps) for other, steps in exercise.costs.items()}
    best = [other for other, total in totals.items() if total == min(totals.values())]
    if order in best:
        return Mark(True, f"Correct: no order takes fewer than {totals[order]} multiplications.")
    k = next(k for k in range(1, len(order) + 1) if all(other[:k] != order[:k] for other in best))
    return Mark(
        False,
        f"That order takes {totals[order]} multiplications, and there is a cheaper one. The first wrong step is step "
        f"{k}: no best order begins {', '.join(order[:k])}.",
    )


def mark_formula(exercise: Exercise, expected: sympy.Expr, initial: sympy.Expr, answer: object) -> Mark:
    """Mark question 5, whose answer is the formula `expected`. `initial` is the same entry before any elimination.

    The formulas are rational functions, so they are taken to be equal if they agree at a dozen random points.
    """
    program = exercise.valued.listing
    given, rng = GivenFormula(answer, program.labels), random.Random(0)
    lines = dict(zip(program.labels, program.in_inputs(program.symbols), strict=True))
    points = [
        {symbol(name): sympy.Rational(rng.choice((-1, 1)) * rng.randint(500, 3000), 997) for name in exercise.point}
        for _ in range(12)
    ]
    found = [given({name: line.xreplace(point) for name, line in lines.items()}) for point in points]

    def agrees_with(expression: sympy.Expr) -> bool:
        return np.allclose(found, [float(expression.xreplace(point)) for point in points], rtol=1e-9, atol=1e-11)

    if agrees_with(expected):
        return _CORRECT
    if agrees_with(-expected) or agrees_with(2 * initial - expected):
        return Mark(False, "That is the wrong sign in the Schur complement: the products are added.", "sign")
    if GivenNumber(given(_line_values(exercise))).matches(program.value(expected)):
        return Mark(False, "That is right at the point of the exercise, but not at every point.")
    return Mark(
        False, "That is not the derivative. At the point of the exercise it should give your entry of question 2."
    )


def _line_values(exercise: Exercise) -> dict[str, sympy.Expr]:
    """Return the value of each input and line at the point. An answer may use their names in place of numbers."""
    program = exercise.valued.listing
    return {name.name: program.value(name) for name in program.symbols}


def _mark_matrix(
    given: list[list[GivenNumber]],
    expected: np.ndarray,
    labels: tuple[Sequence[str], Sequence[str]],
    slips: list[_Slip],
    hint: Callable[[int, int], str],
) -> Mark:
    """Name the first wrong entry (i, j). Add the first slip that explains the whole answer, or else `hint(i, j)`."""
    shape = (len(given), len(given[0]))

    def differences(matrix: np.ndarray) -> list[tuple[int, int]]:
        return [(i, j) for i, j in np.ndindex(shape) if not given[i][j].matches(matrix[i, j])]

    if shape != expected.shape:
        message = f"The matrix should be {expected.shape[0]} by {expected.shape[1]}, not {shape[0]} by {shape[1]}."
        message_with_hint = message
    elif wrong := differences(expected):
        i, j = wrong[0]
        message = f"The first wrong entry is ({labels[0][i]}, {labels[1][j]}), where you have {given[i][j].written}."
        message_with_hint = f"{message} {hint(i, j)}"
    else:
        return _CORRECT
    for slip in slips:
        if slip.matrix.shape == shape and not differences(slip.matrix):
            return Mark(False, f"{message} {slip.remark}", slip.name)
    return Mark(False, message_with_hint)


def _transposed_blocks(matrix: np.ndarray, blocks: dict[str, tuple[slice, slice]]) -> list[_Slip]:
    """List the ways to transpose one block: by moving it across the diagonal or, if it is square, in its own place."""
    slips: list[_Slip] = []
    for name, (rows, columns) in blocks.items():
        block, remark = matrix[rows, columns], f"The block {name} is transposed."
        across, in_place = matrix.copy(), matrix.copy()
        across[rows, columns], across[columns, rows] = 0, block.T
        if block.shape[0] == block.shape[1]:
            in_place[rows, columns] = block.T
        slips += _Slip("transposed", across, remark), _Slip("transposed", in_place, remark)
    return slips


def _forgotten_in_one_step(exercise: Exercise, step: int, keys: Collection[Entry]) -> _Slip:
    entries = listing([exercise.valued.entry_name(key).text() for key in keys])
    matrix = outcomes.result_if_fill_is_forgotten(exercise, lambda at_step, key: at_step == step and key in keys)
    return _Slip("fill", matrix, f"You forgot the fill {entries} of step {step + 1}.")
