"""The questions on a Jacobian or a Hessian. Each function writes one, with its solution and its key."""

from __future__ import annotations

import numpy as np
import sympy

from schurad.explain.chain_rule import adjoint_equations
from schurad.explain.lesson import step_blocks
from schurad.explain.matrices import schur_complement_blocks
from schurad.explain.stepper import Stepper
from schurad.explain.system_board import SystemBoard
from schurad.explain.worked_moves import work_plan
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Grid, Heading, Lines, Paragraph, paragraph_with_math
from schurad.report.listing import substituted
from schurad.report.notation import Math, Name, joined, partial
from schurad.teach import derivative_keys, outcomes
from schurad.teach.exercises import Exercise
from schurad.teach.questions import (
    Paper,
    Question,
    ask_for_best_order,
    ask_for_number,
    ask_for_step_counts,
    filled,
    in_this_order,
    labelled,
)
from schurad.teach.student_formulas import FUNCTIONS

_LONGEST_FORMULA = 10  # operations in the answer to the last question, if any entry is that short
_WORDS = ("vertex", "edge", "pivot −1", "eliminate −1", "fill", "derivative's Schur complement")


def derivative_paper(exercise: Exercise) -> Paper:
    system, program = exercise.valued, exercise.valued.listing
    assert program.point is not None
    lines = [Math(Name(program.labels[k]), " = ", statement) for k, statement in program.statements.items()]
    rounding = " Keep at least four digits as you work." if derivative_keys.is_rounded(exercise) else ""
    problem: list[Block] = [
        Paragraph("Work with this program, at the point ", _point(program.point), ".", rounding),
        Lines(lines),
    ]
    others = [label for label in program.labels if label not in exercise.order]
    questions = [
        _ask_for_nonlinear_edges(exercise) if system.is_symmetric_h else _ask_for_extended_jacobian(exercise),
        _ask_to_eliminate(exercise),
        _ask_for_cost(exercise),
        *ask_for_best_order(exercise.costs, exercise.order, others, "multiplication"),
        *_ask_for_formula(exercise),
    ]
    return Paper(problem, (*_WORDS, "adjoint", "mirror") if system.is_symmetric_h else _WORDS, questions)


def _point(values: dict[sympy.Symbol, sympy.Expr]) -> Math:
    return joined(Math(name, " = ", value) for name, value in values.items())


def _ask_for_extended_jacobian(exercise: Exercise) -> Question:
    system = exercise.valued
    prompt = paragraph_with_math(
        "Fill in the extended Jacobian $C$. Its entry $c(i,j)$, in row $i$ and column $j$, is the derivative of line "
        "$i$ by its operand $j$, and its diagonal is $−1$. Zeros may stay blank."
    )
    labels = labelled(system.row_labels)
    space = Grid(labels, labels, {}, (system.inputs, system.first_output), to_fill_in=True)
    solution: list[Block] = [_line_values(system), Stepper(SystemBoard(system))]
    return Question(
        sympy.Matrix(outcomes.whole_matrix(system)), prompt, space, solution, derivative_keys.entries_key(exercise), 4
    )


def _ask_for_nonlinear_edges(exercise: Exercise) -> Question:
    system = exercise.valued
    prompt = paragraph_with_math(
        "The matrix $H$ is made of $C$, its mirror image and the symmetric matrix $W$. Work out the edges $c(i,j)$ and "
        "the adjoints, then fill in $W$. Its entry $W(i,j)$ is the sum, over the lines, of the line's adjoint times "
        "its second derivative by $i$ and $j$. Zeros may stay blank."
    )
    answer, labels = (
        sympy.Matrix(outcomes.nonlinear_edge_matrix(system)),
        labelled(system.row_labels[: system.first_output]),
    )
    space = Grid(labels, labels, {}, [system.inputs], to_fill_in=True)
    solution: list[Block] = [_line_values(system), Lines(adjoint_equations(system)), filled(space, answer)]
    solution += paragraph_with_math("The whole of $H$:"), Stepper(SystemBoard(system))
    return Question(answer, prompt, space, solution, derivative_keys.entries_key(exercise), 10)


def _ask_to_eliminate(exercise: Exercise) -> Question:
    system, result = exercise.valued, exercise.moves[-1].values
    if system.is_symmetric_h:
        ending = (
            ", each with its mirror. Give the Schur complement, which is the Hessian. Its rows go in the order below."
        )
    else:
        ending = ". Give the Schur complement, which is the Jacobian."
    rows, columns = map(labelled, system.result_labels)
    solution = step_blocks(system, exercise.moves)
    solution += Heading("The result", level=3), *schur_complement_blocks(system, result)
    answer, key = sympy.Matrix(outcomes.schur_matrix(system, result)), derivative_keys.result_key(exercise)
    return Question(
        answer,
        Paragraph(in_this_order(exercise.order), ending),
        Grid(rows, columns, {}, to_fill_in=True),
        solution,
        key,
        16,
    )


def _ask_for_cost(exercise: Exercise) -> Question:
    if exercise.valued.is_symmetric_h:
        rule = (
            "With the output dropped, a pivot with $p$ predecessors, $s$ successors and $w$ entries of $W$ off the "
            "diagonal takes $p · (s + w)$, and $p + p · (p + 1)/2$ more if its diagonal entry of $W$ is there."
        )
    else:
        rule = "A pivot with $p$ predecessors and $s$ successors takes $p · s$."
    prompt = paragraph_with_math(f"Count the multiplications of each step of question 2, those by 1 included. {rule}")
    return ask_for_step_counts(prompt, "cost", exercise.order, derivative_keys.cost_key(exercise))


def _ask_for_formula(exercise: Exercise) -> list[Question]:
    """Ask for the entry whose formula is the longest of the short ones or, if none is short, for the shortest.

    The list is empty if that formula has a function which a page cannot evaluate.
    """
    system = ValuedSystem(exercise.valued.labelled, at=None)
    final = work_plan(system, np.array([move.pivot for move in exercise.moves]))[-1].values
    result, initial = outcomes.schur_matrix(system, final), outcomes.schur_matrix(system, system.initial_entries)
    if not (sizes := {place: sympy.count_ops(value) for place, value in sorted(sympy.Matrix(result).todok().items())}):
        return []
    i, j = max(sizes, key=lambda place: sizes[place] if sizes[place] <= _LONGEST_FORMULA else -sizes[place])
    answer, initial_entry = system.listing.in_inputs([result[i, j], sympy.Integer(0) + initial[i, j]])
    if any(call.func.__name__.lower() not in FUNCTIONS for call in answer.atoms(sympy.Function, sympy.Max, sympy.Min)):
        return []
    if (key := derivative_keys.formula_key(exercise, answer, initial_entry)) is None:
        return []

    rows, columns = system.result_labels
    output = system.row_labels[system.first_output]
    asked = partial(output, rows[i], columns[j]) if system.is_symmetric_h else partial(rows[i], columns[j])
    prompt = Paragraph("Give ", asked, " as a formula, for any point. You may use the names of the lines.")
    forms = dict.fromkeys([result[i, j], sympy.factor(answer)])  # in the lines, then in the inputs if that differs
    solution = Lines([*system.listing.definitions(), joined([asked, *forms], " = ")])
    return [
        Question(answer, prompt, Math(asked, " = "), [solution], key, 6, _ask_at_another_point(exercise, asked, answer))
    ]


def _ask_at_another_point(exercise: Exercise, asked: Math, formula: sympy.Expr) -> Question | None:
    own = exercise.valued.listing.point or {}
    for shift in map(sympy.Rational, ("1", "-1", "2", "-2", "1/2", "-1/2", "1/10")):
        point = {name: value + shift for name, value in own.items()}
        if (value := substituted(formula, point)) is not sympy.nan and value:
            prompt = Paragraph(
                "Find ", asked, " as a formula, and give its value at another point: ", _point(point), "."
            )
            return ask_for_number(
                prompt, asked, value, "At the first point, your formula should give its entry in question 2."
            )
    return None


def _line_values(system: ValuedSystem) -> Lines:
    program = system.listing
    return Lines(Math(name, " = ", program.value(name)) for name in program.symbols[system.inputs :])
