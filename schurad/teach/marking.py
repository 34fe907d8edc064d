"""Marking. A wrong answer is told where it first goes wrong and, if a usual slip explains it, which one."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from schurad.errors import SchuradError, listing
from schurad.explain.matrices import schur_entries
from schurad.explain.working import Values, Working
from schurad.report.listing import symbol
from schurad.system.stage import ALL, Move, Stage
from schurad.teach import answers
from schurad.teach.answers import Number
from schurad.teach.exercises import Exercise


@dataclass(frozen=True)
class Mark:
    """True if the answer is right. `slip` is "sign", "transposed", "fill" or None."""

    correct: bool
    message: str
    slip: str | None = None

    def __bool__(self) -> bool:
        return self.correct

    def __str__(self) -> str:
        return self.message

    __repr__ = __str__


RIGHT = Mark(True, "Correct.")
Slip = tuple[str, np.ndarray, str]  # its name, the matrix that it leads to, and what to say


def whole_matrix(working: Working) -> np.ndarray:
    matrix = -np.eye(len(working.rows), dtype=object)
    for key, value in working.whole.items():
        for place in working.places(key):
            matrix[place] = value
    return matrix


def curvature(working: Working) -> np.ndarray:
    """W on the inputs and intermediates."""
    return whole_matrix(working)[::-1][: working.first_output, : working.first_output]


def schur_matrix(working: Working, values: Values) -> np.ndarray:
    linear = working.linear
    matrix = np.zeros((linear.inputs if working.folded else linear.outputs, linear.inputs), object)
    for place, value in schur_entries(working, values).items():
        matrix[place] = value
    return matrix


def _line_values(exercise: Exercise) -> dict[str, Any]:
    return {name.name: exercise.working.listing.value(name) for name in exercise.working.listing.symbols}


def _differences(given: list[list[Number]], expected: np.ndarray) -> list[tuple[int, int]] | None:
    """The places that differ, row by row; None if the shapes do."""
    if (len(given), len(given[0])) != expected.shape:
        return None
    return [(i, j) for i, j in np.ndindex(expected.shape) if not given[i][j].matches(expected[i, j])]


def _compare(
    given: list[list[Number]],
    expected: np.ndarray,
    labels: tuple[Sequence[str], Sequence[str]],
    slips: list[Slip],
    advice: Callable[[int, int, Number], str],
) -> Mark:
    wrong = _differences(given, expected)
    if wrong == []:
        return RIGHT
    if wrong is None:
        message = (
            f"The matrix should be {expected.shape[0]} by {expected.shape[1]}, not {len(given)} by {len(given[0])}."
        )
    else:
        i, j = wrong[0]
        message = f"The first wrong entry is ({labels[0][i]}, {labels[1][j]}), where you have {given[i][j].written}."
    for name, matrix, remark in slips:
        if _differences(given, matrix) == []:
            return Mark(False, f"{message} {remark}", name)
    return Mark(False, message if wrong is None else f"{message} {advice(i, j, given[i][j])}")


def _transposed_blocks(matrix: np.ndarray, blocks: dict[str, tuple[slice, slice]]) -> list[Slip]:
    """A block written the other way round: within its place if it is square, or across the diagonal."""
    slips = [("transposed", matrix.T, "It is transposed: a row holds the derivatives of one line.")]
    for name, (rows, columns) in blocks.items():
        block, remark = matrix[rows, columns], f"The block {name} is transposed."
        across, within = matrix.copy(), matrix.copy()
        across[rows, columns], across[columns, rows] = 0, block.T
        if block.shape[0] == block.shape[1]:
            within[rows, columns] = block.T
        slips += ("transposed", across, remark), ("transposed", within, remark)
    return slips


def entries(exercise: Exercise, answer: Any) -> Mark:
    """C; or for a Hessian W, or all of H."""
    working, given = exercise.working, answers.table(answer, _line_values(exercise))
    rows, listed = working.rows, working.listing
    x, u = slice(working.linear.inputs), slice(working.linear.inputs, working.first_output)
    y = slice(working.first_output, working.linear.size)
    if working.folded and len(given) != len(rows):
        expected = curvature(working)
        halves = [
            ("transposed", half(expected), "W is symmetric: the transpose of each block belongs in it too.")
            for half in (np.tril, np.triu)
        ]
        slips = [("sign", -expected, "Every sign is the wrong way round."), *halves]
        advice = "Add up each line's adjoint times its second derivative by these two."
        return _compare(given, expected, (rows, rows), slips, lambda *_: advice)

    def hint(i: int, j: int, _: Number) -> str:
        if i <= j:
            return "The diagonal is -1, and nothing stands above it."
        if i not in listed.statements:
            return (
                "An input depends on nothing." if i < x.stop else "The lower half mirrors C, and holds W on the left."
            )
        return f"Differentiate {rows[i]} = {listed.statements[i]} by {rows[j]}, with its other operands held fixed."

    expected = whole_matrix(working)
    slips = [
        ("sign", expected + 2 * np.eye(len(rows), dtype=int), "The diagonal has the wrong sign: it is -1."),
        ("sign", -expected, "Every sign is the wrong way round: the diagonal is -1, and the derivatives keep theirs."),
        *_transposed_blocks(expected, {"B": (u, x), "L": (u, u), "R": (y, x), "T": (y, u)}),
    ]
    return _compare(given, expected, (rows, rows), slips, hint)


def _without(exercise: Exercise, forgotten: Callable[[int, Any], bool]) -> np.ndarray:
    """The outcome if fill is lost: `forgotten(step, entry)` says which."""
    working, values = exercise.working, exercise.working.start
    stage = Stage(working.linear)
    for step, given in enumerate(exercise.frames):
        frame = working.frame(stage, Move(ALL, given.pivot, ALL), values, working.listing.short)
        lost = [key for key in frame.values if values.get(key, 0) == 0 and forgotten(step, key)]
        values = frame.values | dict.fromkeys(lost, sympy.Integer(0))
    return schur_matrix(working, values)


def schur_complement(exercise: Exercise, answer: Any) -> Mark:
    working, frames = exercise.working, exercise.frames
    given, final = answers.table(answer, _line_values(exercise)), frames[-1].values
    expected, direct = schur_matrix(working, final), schur_matrix(working, working.start)
    columns = working.rows[: working.linear.inputs]
    labels = (columns if working.folded else working.rows[working.first_output :], columns)
    sign = "That is the wrong sign in the Schur complement: the pivot is -1, so the products are added."
    lost = "You forgot the fill: a product that lands on a zero makes a new entry, which later steps use."
    slips: list[Slip] = [
        ("sign", 2 * direct - expected, sign),
        ("sign", -expected, sign),
        ("transposed", expected.T, "It is transposed: there is a row for each output, and a column for each input."),
        ("fill", _without(exercise, lambda step, key: True), lost),
        ("fill", _without(exercise, lambda step, key: key not in final), lost),
        ("sign", _subtracting(exercise), sign),
    ]
    for k, frame in enumerate(frames):
        made = [key for key, mark in frame.marks.items() if mark == "fill"]
        for keys in [*([key] for key in made), made]:
            remark = f"You forgot the fill {listing([working.name(key).text() for key in keys])} of step {k + 1}."
            slips.append(("fill", _without(exercise, lambda step, key: step == k and key in keys), remark))  # noqa: B023

    def hint(i: int, j: int, number: Number) -> str:
        history = [
            schur_matrix(working, values)[i, j] for values in (working.start, *(frame.values for frame in frames))
        ]
        changes = [k for k in range(1, len(history)) if history[k] != history[k - 1]]
        for k in changes:
            if number.matches(history[k - 1]):
                return f"That is its value before step {k}, whose pivot {exercise.order[k - 1]} adds to it."
        steps = listing([f"{k} ({exercise.order[k - 1]})" for k in changes])
        return f"Check the steps that add to it: {steps}." if changes else "No step changes it."

    return _compare(given, expected, labels, slips, hint)


def _subtracting(exercise: Exercise) -> np.ndarray:
    """The outcome if every step subtracts its products, as with pivots of +1."""
    working = exercise.working
    matrix, size = whole_matrix(working), len(working.rows)
    for frame in exercise.frames:
        for v in [frame.pivot, *[size - 1 - frame.pivot] * working.folded]:
            matrix[v, v] = 0
            matrix = matrix - np.outer(matrix[:, v], matrix[v])
            matrix[v], matrix[:, v] = 0, 0
    return (matrix[::-1][: working.linear.inputs] if working.folded else matrix[working.first_output :])[
        :, : working.linear.inputs
    ]


def shows_slips(exercise: Exercise) -> bool:
    """Whether a wrong sign and forgotten fill each lead to an answer of their own."""
    right = schur_matrix(exercise.working, exercise.frames[-1].values)
    outcomes = [right, -right, _without(exercise, lambda step, key: True)]
    differ = all((a != b).any() for a, b in itertools.combinations(outcomes, 2))
    return differ and all((_subtracting(exercise) != other).any() for other in outcomes[::2])


def cost(exercise: Exercise, answer: Any) -> Mark:
    """The cost of each step, or their total, or both."""
    steps = exercise.costs[tuple(exercise.order)]
    text = answer.replace("+", " ").replace("=", " ") if isinstance(answer, str) else answer
    given = [answers.number(item, {}) for item in answers.items(text)]
    if len(given) not in (1, len(steps), len(steps) + 1):
        raise SchuradError(f"Give the cost of each of the {len(steps)} steps, or their total.")

    def first_wrong(costs: list[int]) -> int | None:
        wanted = [sum(costs)] if len(given) == 1 else [*costs, sum(costs)]
        return next((k for k, number in enumerate(given) if not number.matches(wanted[k])), None)

    if (k := first_wrong(steps)) is None:
        return RIGHT
    message = f"The total is not {given[k].written}."
    if len(given) > 1 and k < len(steps):
        message = (
            f"The first wrong step is step {k + 1}: eliminating {exercise.order[k]} does not cost {given[k].written}."
        )
    for name, costs in _miscounts(exercise).items():
        if first_wrong(costs) is None:
            return Mark(False, f"{message} {name}", "fill")
    return Mark(False, message + " Give the cost of each step to learn which is wrong." * (len(given) == 1))


def _miscounts(exercise: Exercise) -> dict[str, list[int]]:
    linear, moves = exercise.working.linear, [Move(ALL, frame.pivot, ALL) for frame in exercise.frames]
    stage, shrinking = Stage(linear), []
    unchanged = [stage.cost(move) for move in moves]
    for move in moves:
        shrinking.append(stage.cost(move))
        for ends in itertools.chain(stage.predecessors, stage.successors, stage.neighbours):
            ends.discard(move.pivot)
    return {
        "You forgot the fill: the new entries of one step count in the next.": shrinking,
        "You counted on the graph as it was at the start, and forgot the fill.": unchanged,
    }


def best_order(exercise: Exercise, answer: Any) -> Mark:
    """Any order of least cost."""
    order, pivots = tuple(str(item).lower().replace("_", "") for item in answers.items(answer)), exercise.system.pivots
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


def formula(exercise: Exercise, expected: Any, direct: Any, answer: Any) -> Mark:
    """Rational functions that agree at a dozen random points are the same. `direct` is the entry before elimination."""
    listed = exercise.working.listing
    given, rng = answers.Formula(answer, listed.labels), random.Random(0)
    lines = dict(zip(listed.labels, listed.in_inputs(listed.symbols), strict=True))
    points = [
        {symbol(name): sympy.Rational(rng.choice((-1, 1)) * rng.randint(500, 3000), 997) for name in exercise.point}
        for _ in range(12)
    ]
    found = [given({name: line.xreplace(point) for name, line in lines.items()}) for point in points]

    def agrees(expression: Any) -> bool:
        return np.allclose(found, [float(expression.xreplace(point)) for point in points], rtol=1e-9, atol=1e-11)

    if agrees(expected):
        return RIGHT
    if agrees(-expected) or agrees(2 * direct - expected):
        return Mark(False, "That is the wrong sign in the Schur complement: the products are added.", "sign")
    if answers.Number(given(_line_values(exercise)), 0, "").matches(listed.value(expected)):
        return Mark(False, "That is right at the point of the exercise, but not at every point.")
    return Mark(
        False, "That is not the derivative. At the point of the exercise it should give your entry of question 2."
    )
