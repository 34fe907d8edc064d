"""The questions on the fill of a symmetric pattern, each with its solution and its key."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from schurad.explain.matrix_steps import MatrixBoard, Picture
from schurad.report.document import Block, Grid, Paragraph, SideBySide, paragraph_with_math
from schurad.report.notation import Marked, Math
from schurad.system.symbolic_factors import filled_pattern
from schurad.teach.marking import AnswerForm, NumbersKey, matrix_form, slip
from schurad.teach.matrix_exercises import MatrixExercise, fill_costs, first_fill
from schurad.teach.questions import (
    Paper,
    Question,
    ask_for_best_order,
    ask_for_list,
    ask_for_step_counts,
    in_this_order,
    labelled,
    step_counts_key,
)

_FORGOTTEN = "You forgot the fill: the new edges of one step count in the next."


def fill_paper(exercise: MatrixExercise) -> Paper:
    study, order = exercise.study, list(map(str, exercise.elimination.order))
    places, size = list(map(int, order)), len(order)
    permuted = study.labelled.entries[places][:, places]
    pattern, whole = permuted.toarray(), np.eye(size, dtype=bool)
    whole[filled_pattern(permuted, size, size * size)] = True
    costs, degrees = fill_costs(exercise.system), np.tril(whole, -1).sum(axis=0)

    edges_key = step_counts_key(order, costs.steps(order), "new edges", "make {} new edges", {})
    cost_key = step_counts_key(
        order, (degrees**2).tolist(), "cost", "cost {}", {_FORGOTTEN: (np.tril(pattern, -1).sum(axis=0) ** 2).tolist()}
    )
    rule = "Count the multiplications of each step. A pivot that has $d$ neighbours left takes $d · d$."
    questions = [
        *([_ask_for_pattern(order, pattern, whole)] if not pattern.all() else []),
        ask_for_step_counts(
            Paragraph(in_this_order(order), ". Count the new edges of each step."), "edges", order, edges_key
        ),
        ask_for_step_counts(paragraph_with_math(rule), "cost", order, cost_key),
        *ask_for_best_order(costs, order, [], "new edge"),
    ]
    if parents := {child: parent for child, parent in exercise.elimination.tree.items() if parent is not None}:
        prompt = Paragraph(
            "Give the parent of each of these vertices in the elimination tree, for the order that is set."
        )
        hint = "Of its neighbours when it is eliminated, new ones included, take the one that goes next."
        questions.append(
            ask_for_list(
                prompt,
                Math("parent"),
                list(parents),
                list(parents.values()),
                "The parent of {label} is not {}.",
                hint,
                working_lines=4,
            )
        )

    board, labels = MatrixBoard(study.matrix, study.labelled, is_diagonal=True), labelled(range(size))
    grid = Grid(labels, labels, dict.fromkeys(board.all_entries, Math("×")))
    graph = Picture(board.drawings(board.all_entries, title="")[0], board.edge_list()[0])
    sentence = (
        "A symmetric matrix has this pattern and this graph. An entry that is not zero is marked $×$, and none cancels."
    )
    problem: list[Block] = [paragraph_with_math(sentence), SideBySide([("The pattern", grid), ("The graph", graph)])]
    return Paper(problem, ("graph", "eliminate a vertex", "fill", "tree"), questions)


def _ask_for_pattern(order: Sequence[str], pattern: np.ndarray, whole: np.ndarray) -> Question:
    """The answer is the lower triangle of the filled pattern. The whole pattern is accepted, and its fill alone."""

    def causes(i: int, j: int) -> list[str]:
        return [order[k] for k in range(min(i, j)) if whole[i, k] and whole[j, k]]

    def hint(i: int, j: int) -> str:
        return f"Was any vertex eliminated while {order[i]} and {order[j]} were both its neighbours?"

    def form(part: np.ndarray) -> AnswerForm:
        slips = slip("fill", first_fill(pattern) & part, _FORGOTTEN)
        return matrix_form(
            whole & part, order, order, slips, hint, is_evident=lambda i, j: bool(i <= j or pattern[i, j])
        )

    lower, everything = np.tri(len(order), dtype=bool), np.ones_like(pattern)
    key = NumbersKey(
        [form(part) for part in (lower, everything, lower & ~pattern, ~pattern)], is_pattern=True, labels=list(order)
    )
    given = {(i, j): Math("×" if i >= j else "") for i, j in np.ndindex(pattern.shape) if pattern[i, j] or i < j}
    fill = [(i, j) for j, i in np.argwhere((whole & lower & ~pattern).T).tolist()]
    labels = labelled(order)
    solution: list[Block] = [Grid(labels, labels, given | dict.fromkeys(fill, Math(Marked(Math("+"), "fill"))))]
    solution += (Paragraph(f"Eliminating {causes(i, j)[0]} joins {order[j]} and {order[i]}.") for i, j in fill)
    prompt = Paragraph(
        in_this_order(order), ". Below the diagonal, write 1 wherever there is fill, and leave the rest blank."
    )
    return Question(
        sympy.Matrix((whole & lower).astype(int)),
        prompt,
        Grid(labels, labels, given, to_fill_in=True),
        solution,
        key,
        10,
    )
