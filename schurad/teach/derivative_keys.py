"""The keys to the questions on a Jacobian or a Hessian, with the usual mistakes and what to say about each."""

from __future__ import annotations

import functools
import math
import random
from collections.abc import Collection

import numpy as np
import sympy

from schurad.errors import listing
from schurad.report.listing import substituted, symbol
from schurad.system.stage import Entry
from schurad.teach import outcomes
from schurad.teach.exercises import Exercise
from schurad.teach.marking import AnswerForm, FormulaKey, NumbersKey, Slip, matrix_form, slip
from schurad.teach.questions import history_hints, step_counts_key

_TOLERANCE = 2e-3  # for a student who keeps four digits of numbers that are not fractions
_POINTS = 12


def _key(exercise: Exercise, *forms: AnswerForm) -> NumbersKey:
    """An answer may use the names of the inputs and lines in place of their numbers."""
    program = exercise.valued.listing
    values = {name.name: float(program.value(name)) for name in (*program.symbols, *(program.point or ()))}
    return NumbersKey(list(forms), values=values, tolerance=_TOLERANCE if is_rounded(exercise) else 0)


def is_rounded(exercise: Exercise) -> bool:
    return any(number.is_Float for number in exercise.numbers)


def _upside_down(expected: np.ndarray) -> list[Slip]:
    remark = "The rows are upside down. In H the adjoints' rows run from the last to the first, so turn them round."
    return slip("reversed", expected[::-1], remark)


def entries_key(exercise: Exercise) -> NumbersKey:
    """The answer is C. For a Hessian it is W, and the whole of H is accepted too."""
    system = exercise.valued
    labels, statements = system.row_labels, system.listing.statements

    def hint(i: int, j: int) -> str:
        if i <= j:
            return "The diagonal is -1, and nothing stands above it."
        if i < system.inputs:
            return "An input depends on nothing."
        if i not in statements:
            return "The lower half mirrors C, and holds W on the left."
        return f"Differentiate {labels[i]} = {statements[i]} by {labels[j]}, with its other operands held fixed."

    whole = outcomes.whole_matrix(system)
    x, u = slice(system.inputs), slice(system.inputs, system.first_output)  # the inputs and the intermediates
    y = slice(system.first_output, system.linearised.size)  # the outputs
    slips = [
        *slip("sign", whole + 2 * np.eye(len(whole), dtype=int), "The diagonal has the wrong sign: it is -1."),
        *slip(
            "sign", -whole, "Every sign is the wrong way round: the diagonal is -1, and the derivatives keep theirs."
        ),
        *slip("transposed", whole.T, "It is transposed: a row holds the derivatives of one line."),
        *_transposed_blocks(whole, {"B": (u, x), "L": (u, u), "R": (y, x), "T": (y, u)}),
    ]
    form = matrix_form(whole, labels, labels, slips, hint, is_evident=lambda i, j: i <= j or i < system.inputs)
    if not system.is_symmetric_h:
        return _key(exercise, form)
    w, symmetric = (
        outcomes.nonlinear_edge_matrix(system),
        "W is symmetric: the transpose of each block belongs in it too.",
    )
    slips = [
        *slip("sign", -w, "Every sign is the wrong way round."),
        *slip("transposed", np.tril(w), symmetric),
        *slip("transposed", np.triu(w), symmetric),
        *_upside_down(w),
    ]
    advice = "Add up each line's adjoint times its second derivative by these two."
    return _key(exercise, matrix_form(w, labels, labels, slips, lambda i, j: advice), form)


def _transposed_blocks(matrix: np.ndarray, blocks: dict[str, tuple[slice, slice]]) -> list[Slip]:
    """List the ways to transpose one block: by moving it across the diagonal or, if it is square, in its own place."""
    slips: list[Slip] = []
    for name, (rows, columns) in blocks.items():
        block, remark = matrix[rows, columns], f"The block {name} is transposed."
        across, in_place = matrix.copy(), matrix.copy()
        across[rows, columns], across[columns, rows] = 0, block.T
        if block.shape[0] == block.shape[1]:
            in_place[rows, columns] = block.T
        slips += slip("transposed", across, remark) + slip("transposed", in_place, remark)
    return slips


def result_key(exercise: Exercise) -> NumbersKey:
    """The answer is the Jacobian or the Hessian."""
    system = exercise.valued
    states = [system.initial_entries, *(move.values for move in exercise.moves)]
    history = [outcomes.schur_matrix(system, values) for values in states]  # item k is the block after k steps
    expected = history[-1]
    sign = "That is the wrong sign in the Schur complement: the pivot is -1, so the products are added."
    transposed = "It is transposed: there is a row for each output, and a column for each input."
    fill = "You forgot the fill: a product that lands on a zero makes a new entry, which later steps use."
    forgetting = functools.partial(outcomes.result_if_fill_is_forgotten, exercise)
    slips = [
        *slip("sign", 2 * history[0] - expected, sign),  # R − S in place of R + S
        *slip("sign", -expected, sign),
        *(_upside_down(expected) if system.is_symmetric_h else slip("transposed", expected.T, transposed)),
        *slip("fill", forgetting(lambda step, key: True), fill),
        *slip("fill", forgetting(lambda step, key: key not in states[-1]), fill),
        *slip("sign", outcomes.result_if_products_are_subtracted(exercise), sign),
    ]
    for step, move in enumerate(exercise.moves):  # one entry of a step's fill is forgotten, or all of them
        made = [key for key, mark in move.marks.items() if mark == "fill"]
        for keys in [*([key] for key in made), *([made] if len(made) > 1 else [])]:
            slips += _forgotten_in_one_step(exercise, step, keys)
    return _key(exercise, matrix_form(expected, *system.result_labels, slips, *history_hints(history, exercise.order)))


def _forgotten_in_one_step(exercise: Exercise, step: int, keys: Collection[Entry]) -> list[Slip]:
    entries = listing([exercise.valued.entry_name(key).text() for key in keys])
    matrix = outcomes.result_if_fill_is_forgotten(exercise, lambda at_step, key: at_step == step and key in keys)
    return slip("fill", matrix, f"You forgot the fill {entries} of step {step + 1}.")


def cost_key(exercise: Exercise) -> NumbersKey:
    on_shrinking_graph, on_original_graph = outcomes.costs_if_fill_is_forgotten(exercise)
    mistakes = {
        "You forgot the fill: the new entries of one step count in the next.": on_shrinking_graph,
        "You counted on the graph as it was at the start, and forgot the fill.": on_original_graph,
    }
    return step_counts_key(exercise.order, exercise.costs.steps(exercise.order), "cost", "cost {}", mistakes)


def formula_key(exercise: Exercise, expected: sympy.Expr, initial: sympy.Expr) -> FormulaKey | None:
    """`initial` is the same entry before any elimination. Return None if too few points are in the formula's domain."""
    program, rng = exercise.valued.listing, random.Random(0)
    assert program.point is not None
    lines = dict(zip(program.labels, program.in_inputs(program.symbols), strict=True))
    lines |= {name.name: name for name in program.point if name.name not in lines}
    points, values = [], []
    for trial in range(10 * _POINTS):
        # The first point is the exercise's own. Later ones lie anywhere, and if that fails, near it.
        point = {
            symbol(name.name): own
            if not trial
            else sympy.Float(rng.choice((-1, 1)) * rng.uniform(0.5, 3))
            if trial < 4 * _POINTS
            else own + rng.uniform(-0.2, 0.2)
            for name, own in program.point.items()
        }
        numbers = [float(substituted(formula, point)) for formula in (expected, initial, *lines.values())]
        if all(
            math.isfinite(number) and (abs(number) < 1e6 or not trial or trial >= 4 * _POINTS) for number in numbers
        ):
            points.append(dict(zip(lines, numbers[2:], strict=True)))
            values.append(numbers[:2])
        elif not trial:
            return None
        if len(points) > _POINTS:
            right, before = np.array(values).T
            sign = "That is the wrong sign in the Schur complement: the products are added."
            slips = slip("sign", -right, sign) + slip("sign", 2 * before - right, sign)
            otherwise = (
                "That is not the derivative. At the point of the exercise it should give your entry of question 2."
            )
            return FormulaKey(points, right.tolist(), slips, otherwise)
    return None
