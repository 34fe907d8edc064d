"""The matrices that an exercise leads to: the right ones, and those that follow from a student's usual mistakes.

All are NumPy arrays of SymPy values.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import sympy

from schurad.explain.entry_values import MASKED_WEIGHT, EntryValues
from schurad.explain.worked_moves import work_move
from schurad.explain.working import ValuedSystem
from schurad.system.stage import ALL, Entry, Move, Stage
from schurad.teach.exercises import Exercise


def whole_matrix(system: ValuedSystem) -> np.ndarray:
    """Return C or H, with its diagonal of −1."""
    matrix = -np.eye(len(system.row_labels), dtype=object)
    for key, value in system.all_entries.items():
        for position in system.positions(key):
            matrix[position] = 0 if value is MASKED_WEIGHT else value
    return matrix


def nonlinear_edge_matrix(system: ValuedSystem) -> np.ndarray:
    """Return W on the inputs and intermediates. It is the lower left corner of H, where the rows are reversed."""
    return whole_matrix(system)[::-1][: system.first_output, : system.first_output]


def schur_matrix(system: ValuedSystem, values: EntryValues) -> np.ndarray:
    """Return the block of `values` in which the Jacobian or Hessian accumulates."""
    matrix = np.zeros([len(labels) for labels in system.result_labels], object)
    for position, value in system.schur_entries(values).items():
        matrix[position] = 0 if value is MASKED_WEIGHT else value
    return matrix


def result_if_fill_is_forgotten(exercise: Exercise, is_forgotten: Callable[[int, Entry], bool]) -> np.ndarray:
    """Eliminate, but leave out each new entry for which `is_forgotten(step, entry)` holds. Steps count from 0."""
    system, values = exercise.valued, exercise.valued.initial_entries
    stage = Stage(system.linearised)
    for step, move in enumerate(exercise.moves):
        after = work_move(system, stage, Move(ALL, move.pivot, ALL), values).values
        forgotten = [key for key in after if values.get(key, 0) == 0 and is_forgotten(step, key)]
        values = after | dict.fromkeys(forgotten, sympy.Integer(0))
    return schur_matrix(system, values)


def result_if_products_are_subtracted(exercise: Exercise) -> np.ndarray:
    """Eliminate as if every pivot were +1 instead of −1."""
    system = exercise.valued
    matrix = whole_matrix(system)
    for move in exercise.moves:
        for v in (move.pivot, ~move.pivot) if system.is_symmetric_h else (move.pivot,):  # row ~v is the adjoint of v
            matrix[v, v] = 0
            matrix = matrix - np.outer(matrix[:, v], matrix[v])
            matrix[v], matrix[:, v] = 0, 0
    rows = matrix[::-1][: system.inputs] if system.is_symmetric_h else matrix[system.first_output :]
    return rows[:, : system.inputs]


def mistakes_are_distinguishable(exercise: Exercise) -> bool:
    """Say whether a wrong sign and forgotten fill each give a wrong answer, and not the same one."""
    right = schur_matrix(exercise.valued, exercise.moves[-1].values)
    without_fill = result_if_fill_is_forgotten(exercise, lambda step, key: True)
    subtracted = result_if_products_are_subtracted(exercise)
    pairs = [*itertools.combinations([right, -right, without_fill], 2), (subtracted, right), (subtracted, without_fill)]
    return all((a != b).any() for a, b in pairs)


def costs_if_fill_is_forgotten(exercise: Exercise) -> tuple[list[int], list[int]]:
    """Count the multiplications of each step in two wrong ways, neither of which adds any fill to the graph.

    The first way removes each pivot from the graph. The second uses the original graph throughout.
    """
    stage, moves = Stage(exercise.valued.linearised), [Move(ALL, move.pivot, ALL) for move in exercise.moves]
    on_original_graph = [stage.cost(move) for move in moves]
    on_shrinking_graph = []
    for move in moves:
        on_shrinking_graph.append(stage.cost(move))
        for adjacent in itertools.chain(stage.predecessors, stage.successors, stage.neighbours):
            adjacent.discard(move.pivot)
    return on_shrinking_graph, on_original_graph
