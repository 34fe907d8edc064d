"""The questions on LU, on Cholesky's factor and on the Schur complement, each with its solution and its key."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy

from schurad.api.make_systems import matrix_system, schur
from schurad.explain.matrix_lesson import MatrixLesson
from schurad.explain.matrix_notation import as_factor
from schurad.files.user_matrix import read_right_side
from schurad.report.document import Block, Grid, Paragraph, Prose, SideBySide, paragraph_with_math
from schurad.report.notation import Math, joined, names
from schurad.teach.marking import AnswerForm, NumbersKey, Slip, matrix_form, slip
from schurad.teach.matrix_exercises import MatrixExercise, eliminated
from schurad.teach.questions import Paper, Question, ask_for_list, ask_for_number, filled, history_hints, labelled

_SIGN = "A row loses the multiple of the pivot's row: you have added it."
_UNDIVIDED = "A multiplier is the entry divided by the pivot, and you have not divided."


def working(exercise: MatrixExercise) -> Sequence[Block]:
    """Return the whole elimination, as `explain` shows it."""
    solves = exercise.rhs is not None and not len(exercise.study.labelled.kept)
    sides = read_right_side(exercise.rhs, exercise.matrix.rows, None)[0] if solves else None
    return MatrixLesson(exercise.study, exercise.order).document(sides).blocks


def _history(matrix: sympy.Matrix, steps: int, sign: int = 1, divides: bool = True) -> list[np.ndarray]:
    """Return the matrix before the first step and after each, as a student would have it who makes these mistakes."""
    states = [np.array(matrix, float)]
    for k in range(steps):
        a = states[-1].copy()
        with np.errstate(all="ignore"):
            a[k + 1 :] -= sign * np.outer(a[k + 1 :, k] / (a[k, k] if divides else 1), a[k])
        a[k + 1 :, k] = 0
        states.append(a)
    return states


def _row_operation_slips(matrix: sympy.Matrix, steps: int, part: tuple[slice | int, slice | int]) -> list[Slip]:
    return [
        *slip("sign", _history(matrix, steps, sign=-1)[-1][part], _SIGN),
        *slip("pivot", _history(matrix, steps, divides=False)[-1][part], _UNDIVIDED),
    ]


def _ask_for_matrix(
    prompt: str | Prose,
    answer: sympy.Matrix,
    rows: Sequence[object],
    columns: Sequence[object],
    form: AnswerForm,
    lines: int,
) -> Question:
    """The evident cells are filled in already."""
    evident = {(i, j): Math(answer[i, j]) for i, j in np.ndindex(answer.shape) if form.cells[i][j].is_evident}
    space = Grid(labelled(rows), labelled(columns), evident, to_fill_in=True)
    text = paragraph_with_math(prompt) if isinstance(prompt, str) else Paragraph(prompt)
    return Question(answer, text, space, [filled(space, answer)], NumbersKey([form]), lines)


def _problem(exercise: MatrixExercise, sentence: str, cuts: Sequence[int] = ()) -> list[Block]:
    labels = labelled(range(exercise.matrix.rows))
    panels: list[tuple[str, Block]] = [("A", filled(Grid(labels, labels, {}, cuts), exercise.matrix))]
    if exercise.rhs is not None:
        panels.append(("b", filled(Grid(labels, [Math("b")], {}), exercise.rhs)))
    return [paragraph_with_math(f"{sentence} Rows and columns are labelled from 0."), SideBySide(panels)]


def _ask_for_multipliers(
    prompt: Prose, lower: sympy.Matrix, pivots: Sequence[sympy.Expr], rows: Sequence[int], lines: int
) -> Question:
    values, identity, labels = np.array(lower, float), np.eye(lower.rows), list(map(str, rows))
    slips = [
        *slip("sign", 2 * identity - values, "L holds the multipliers themselves, and not their negatives."),
        *slip("pivot", (values - identity) * np.array(pivots, float) + identity, _UNDIVIDED),
        *slip("transposed", values.T, "It is transposed: L is lower triangular."),
    ]

    def hint(i: int, j: int) -> str:
        if i <= j:
            return "The diagonal of L is 1, and nothing stands above it."
        return f"It is the multiplier of row {rows[i]} in step {j + 1}: its entry at that time, divided by the pivot."

    form = matrix_form(values, labels, labels, slips, hint, is_evident=lambda i, j: i <= j)
    return _ask_for_matrix(prompt, lower, rows, rows, form, lines)


def _ask_for_determinant(prompt: str, factors: Sequence[sympy.Expr], hint: str, slips: Sequence[Slip] = ()) -> Question:
    product = joined(map(as_factor, factors), " · ")
    return ask_for_number(
        paragraph_with_math(prompt), Math("det ", "A"), sympy.simplify(math.prod(factors)), hint, product, slips
    )


def lu_paper(exercise: MatrixExercise) -> Paper:
    elimination, size = exercise.elimination, exercise.matrix.rows
    rows, columns, lower, upper = elimination.factors()
    rows, columns, pivots = list(map(int, rows)), list(map(int, columns)), list(upper.diagonal())
    assert exercise.rhs is not None
    permuted, b = exercise.matrix[rows, columns], exercise.rhs[rows, :]
    y, x = lower.lower_triangular_solve(b).expand(), elimination.solve(exercise.rhs)

    start = Prose("Eliminate from the first column to the last, without exchanges.")
    if is_exchanged := not rows == columns == sorted(rows):
        start = Prose("Put the rows in the order ", names(map(str, rows)))
        start = Prose(
            start,
            Prose(" and the columns in the order ", names(map(str, columns))) if columns != sorted(columns) else "",
        )
        start = Prose(start, ", and the rows of ", Math("b"), " likewise. Then eliminate without further exchanges.")
    history = _history(permuted, size - 1)
    slips = _row_operation_slips(permuted, size - 1, np.s_[:, :])
    slips += slip(
        "pivot", history[-1] / np.diag(history[-1])[:, None], "The pivots stay in U: its rows are not divided."
    )
    hints = history_hints(history, [f"({i}, {j})" if is_exchanged else i for i, j in zip(rows, columns, strict=True)])
    form = matrix_form(
        np.array(upper), list(map(str, rows)), list(map(str, columns)), slips, *hints, lambda i, j: i > j or i == 0
    )

    sign = [sympy.S.NegativeOne] if sympy.simplify(elimination.determinant / math.prod(pivots)) == -1 else []
    exchanges = (
        slip("sign", math.prod(pivots), "Each exchange of two rows or columns changes the sign.") if sign else []
    )
    added = (2 * sympy.eye(size) - lower).lower_triangular_solve(b)
    questions = [
        _ask_for_multipliers(Prose(start, " Give ", Math("L"), "."), lower, pivots, rows, 14),
        _ask_for_matrix("Give $U$.", upper, rows, columns, form, 0),
        _ask_for_determinant("Give the determinant of $A$.", [*sign, *pivots], "Multiply the pivots.", exchanges),
        ask_for_list(
            paragraph_with_math("Solve $Ly = b$ by forward substitution."),
            Math("y"), rows, list(y),
            "The first wrong entry is that of row {label}, where you have {}.",
            "Take its row of L, and subtract the terms that you know from its entry of b.",
            slip("sign", added.T, "The known terms are subtracted from b: you have added them."),
        ),
        ask_for_list(
            paragraph_with_math("Solve $Ux = y$ by back substitution. Then $Ax = b$."),
            Math("x"), range(size), list(x),
            "The unknown {label} is not {}.",
            "Work upwards from the last row of U, and divide by each row's pivot.",
        ),
    ]  # fmt: skip
    problem = _problem(exercise, "Factor the matrix $A$ as $LU$, and solve $Ax = b$.")
    return Paper(
        problem, ("pivot", "multiplier", "LU", "substitution"), questions, functools.partial(working, exercise)
    )


def cholesky_paper(exercise: MatrixExercise) -> Paper:
    matrix, size = exercise.matrix, exercise.matrix.rows
    _, _, lower, upper = exercise.elimination.factors()
    pivots, labels = list(upper.diagonal()), list(map(str, range(size)))
    root = lower * sympy.diag(*map(sympy.sqrt, pivots))
    slips = [
        *slip(
            "pivot", lower * sympy.diag(*pivots), "Scale each column of L by the root of its pivot, not by the pivot."
        ),
        *slip("transposed", root.T, "It is transposed: G is lower triangular."),
        *slip("transposed", sympy.diag(*map(sympy.sqrt, pivots)) * lower, "Scale the columns of L, and not its rows."),
    ]

    def hint(i: int, j: int) -> str:
        return "Nothing stands above the diagonal." if i < j else f"Multiply its entry of L by the root of pivot {j}."

    form = matrix_form(np.array(root), labels, labels, slips, hint, is_evident=lambda i, j: i < j)
    limit = paragraph_with_math(
        "Replace the last entry of the diagonal by $t$. For which $t$ is the matrix singular? It is positive definite "
        "for any larger one."
    )
    diagonal = np.diag_indices(size)
    questions = [
        ask_for_list(
            paragraph_with_math("Eliminate from the first column to the last. Give the pivots, which make up $D$."),
            Math("pivot"), labels, pivots,
            "The first wrong pivot is that of row {label}, where you have {}.",
            "A pivot is the diagonal entry as the earlier steps leave it.",
            [
                *_row_operation_slips(matrix, size - 1, diagonal),  # type: ignore[arg-type]
                *slip("pivot", root.diagonal(), "Those are the roots of the pivots."),
            ],
            working_lines=14,
        ),
        _ask_for_multipliers(Prose("Give ", Math("L"), " with ", Math("A = LDLᵀ"), "."), lower, pivots, range(size), 0),
        _ask_for_matrix("Give the Cholesky factor $G$, with $A = GGᵀ$.", root, labels, labels, form, 3),
        _ask_for_determinant(
            "Give the determinant of $A$.", pivots, "Multiply the pivots.",
            slip("pivot", math.prod(root.diagonal()), "That is the determinant of G, whose square is that of A."),
        ),
        ask_for_number(
            limit, Math("t"), matrix[-1, -1] - pivots[-1],
            "Only the last pivot depends on t. Find the t that makes it zero.",
            Math(matrix[-1, -1], " − ", as_factor(pivots[-1])),
        ),
    ]  # fmt: skip
    problem = _problem(exercise, "The matrix $A$ is symmetric and positive definite.")
    return Paper(
        problem, ("pivot", "multiplier", "LDL", "positive definite"), questions, functools.partial(working, exercise)
    )


def schur_paper(exercise: MatrixExercise) -> Paper:
    assert exercise.rhs is not None
    matrix, b, pattern = exercise.matrix, exercise.rhs, exercise.study.labelled
    pivots, kept = pattern.pivot_rows.tolist(), pattern.kept.tolist()
    order, count = pivots + kept, len(pivots)
    with_b = matrix[order, order].row_join(b[order, :])
    block, complement = (
        eliminated(matrix_system(part)) for part in (matrix[pivots, pivots], exercise.elimination.result)
    )
    reduced = (b[kept, :] - matrix[kept, pivots] * block.solve(b[pivots, :])).expand()

    questions, start = [], Prose("Eliminate with the pivot in row ", names([str(pivots[0])]))
    if count > 1:
        prompt = Prose(start, ". Give what is left in the other rows and columns.")
        questions.append(_ask_for_rest(prompt, with_b, order, 1))
        start = Prose("Go on with the pivot in row ", names(map(str, pivots[1:])))
    prompt = Prose(start, paragraph_with_math(". Give the Schur complement $S$ on the kept rows and columns."))
    questions += [
        _ask_for_rest(prompt, with_b, order, count),
        _ask_for_determinant(
            "Give the determinant of $A$, from the pivots so far and the determinant of $S$.",
            [block.determinant, complement.determinant],
            "Multiply the pivots so far by the determinant of S.",
            slip("pivot", complement.determinant, "That is the determinant of S, without the pivots."),
        ),
        ask_for_list(
            paragraph_with_math("Do the same row operations on $b$. Give $c$, which they leave in the kept rows."),
            Math("c"), kept, list(reduced),
            "The first wrong entry is that of row {label}, where you have {}.",
            "Use the same multipliers as for the matrix, with b as each step has left it.",
            _row_operation_slips(with_b, count, np.s_[count:, -1]),
        ),
    ]  # fmt: skip
    if complement.determinant != 0:
        solve = paragraph_with_math("Solve $Sz = c$. Then $z$ holds the kept unknowns of $Ax = b$.")
        solution, hint = list(complement.solve(reduced)), "Put your numbers into each equation of Sz = c."
        questions.append(ask_for_list(solve, Math("z"), kept, solution, "The unknown {label} is not {}.", hint))
    sentence = f"Reduce $Ax = b$ to a system in the unknowns {', '.join(map(str, kept))}, which are kept."
    problem = _problem(exercise, sentence, [count] if order == sorted(order) else [])
    return Paper(problem, ("pivot", "multiplier", "Schur complement"), questions, functools.partial(working, exercise))


def _ask_for_rest(prompt: Prose, with_b: sympy.Matrix, order: list[int], steps: int) -> Question:
    """Ask for what some steps leave of the matrix. `with_b` has its rows in the `order`, and b as a further column."""
    rest, part = order[steps:], np.s_[steps:, steps:-1]
    answer = schur(with_b[:, :-1], range(steps, len(order)))
    history = [state[part] for state in _history(with_b, steps)]
    slips = _row_operation_slips(with_b, steps, part)
    slips += slip("sign", 2 * history[0] - history[-1], "The product is subtracted from the kept block.")
    slips += slip("transposed", answer.T, "It is transposed.")
    labels = list(map(str, rest))
    form = matrix_form(np.array(answer), labels, labels, slips, *history_hints(history, order))
    return _ask_for_matrix(prompt, answer, rest, rest, form, 8)
