"""Matrices to work by hand. Those of one topic take the same number of multiplications, in small whole numbers.

A worksheet is stored as its seed, so any change to the random draws changes users' worksheets.
"""

from __future__ import annotations

import itertools
import random
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import sympy

from schurad.api.handle import unwrap
from schurad.api.make_systems import matrix_system
from schurad.api.matrix_elimination import MatrixElimination
from schurad.api.matrix_system import MatrixSystem
from schurad.errors import SchuradError
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.files.user_matrix import read_matrix
from schurad.system.stage import Stage
from schurad.teach.assignment import SheetAssignment
from schurad.teach.order_costs import OrderCosts

_SIZE, _LARGEST_ENTRY = 4, 20
_PIVOT_SIZES = (1, 2, 2, 3, 3, 4)  # four of them are drawn; for Cholesky, they are the pivots' roots
_SMALL = (-3, -2, -1, 1, 2, 3)
_VERTICES, _EDGES = 7, 9  # of a graph for the topic fill
_FILL, _MULTIPLICATIONS = 5, 36  # in the order that is set


@dataclass(frozen=True)
class MatrixExercise:
    matrix: sympy.Matrix
    rhs: sympy.Matrix | None
    system: MatrixSystem
    elimination: MatrixElimination

    @property
    def study(self) -> MatrixStudy:
        return cast(MatrixStudy, unwrap(self.system))

    @property
    def order(self) -> MatrixOrder:
        return cast(MatrixOrder, unwrap(self.elimination).order)


def eliminated(system: MatrixSystem, order: Any = "forward") -> MatrixElimination:
    return cast(MatrixElimination, system.eliminate(order))


def new_edges(stage: Stage, v: int) -> int:
    return len(stage.new_entries(v)) // 2


def fill_costs(system: MatrixSystem) -> OrderCosts:
    return OrderCosts(unwrap(system).labelled.system, list(map(str, system.pivots)), new_edges)


def matrix_exercise(assignment: SheetAssignment, seed: int) -> MatrixExercise:
    rng, topic = random.Random(f"{seed} {assignment.topic}"), assignment.topic
    if assignment.matrix is None:
        return _exercise(assignment, _random_graph(rng) if topic == "fill" else _random_matrix(rng, topic), None, rng)
    matrix, rhs = (
        sympy.Matrix(read_matrix(rows, None).dense())
        for rows in (assignment.matrix, [[item] for item in assignment.rhs or "0"])
    )
    names = sorted(matrix.free_symbols | rhs.free_symbols, key=str)
    for tries_left in reversed(range(200 if names else 1)):  # the seed gives each name a small whole number
        values = {name: sympy.Integer(rng.choice((*_SMALL, 4, 5, 6))) for name in names}
        try:
            return _exercise(assignment, matrix.xreplace(values), rhs.xreplace(values) if assignment.rhs else None, rng)
        except SchuradError as error:
            if not tries_left:
                raise SchuradError(f"No values from -3 to 6 suit the names. {error}" if names else str(error)) from None
    raise AssertionError("the last try returns or raises")


def _exercise(
    assignment: SheetAssignment, matrix: sympy.Matrix, rhs: sympy.Matrix | None, rng: random.Random
) -> MatrixExercise:
    """Eliminate, and refuse a matrix that does not suit the topic."""
    topic, size = assignment.topic, matrix.rows
    if not matrix.is_square or size < 2 or not all(entry.is_real for entry in (*matrix, *(rhs or ()))):
        raise SchuradError("A sheet needs a square matrix of real numbers, with at least two rows.")
    if topic == "fill":
        matrix = _dominant(np.array(matrix) != 0)
    keep = (range(size - size // 2, size) if assignment.keep is None else assignment.keep) if topic == "schur" else ()
    system = matrix_system(matrix, keep)
    if topic == "schur" and not 0 < len(system.pivots) < size:
        raise SchuradError("A Schur complement keeps some rows and eliminates others. Change keep.")
    order: Any = list(system.pivots) if topic == "schur" else assignment.order or "forward"
    elimination = eliminated(system, order)
    if topic == "cholesky":
        elimination.factors("cholesky")
    if topic == "lu" and elimination.rank < size:
        raise SchuradError("The matrix is singular, so the sheet's solve would have no single answer.")
    if topic == "fill" and any(isinstance(pivot, tuple) for pivot in elimination.order):
        raise SchuradError("The pivots of a sheet on fill are on the diagonal.")
    if rhs is None and topic in ("lu", "schur"):
        rhs = matrix * sympy.Matrix([rng.choice(_SMALL) for _ in range(size)])
    return MatrixExercise(matrix, rhs, system, elimination)


def _dominant(pattern: np.ndarray) -> sympy.Matrix:
    """Return a matrix with this pattern and a full diagonal, in which no entry cancels and no pivot is zero."""
    if (pattern != pattern.T).any():
        i, j = np.argwhere(pattern > pattern.T)[0]
        raise SchuradError(
            f"A sheet on fill needs a symmetric pattern, but ({i}, {j}) is an entry and ({j}, {i}) is not."
        )
    return sympy.Matrix(np.where(np.eye(len(pattern)), len(pattern), -pattern.astype(int)))


def _random_matrix(rng: random.Random, topic: str) -> sympy.Matrix:
    """Multiply two triangles of small whole numbers, none of which is zero."""
    while True:
        lower, upper = (np.array([[rng.choice(_SMALL) for _ in range(_SIZE)] for _ in range(_SIZE)]) for _ in range(2))
        if topic == "cholesky":
            lower = np.tril(np.clip(lower, -2, 2), -1) + np.diag(rng.sample(_PIVOT_SIZES, _SIZE))
            matrix = lower @ lower.T
        else:
            pivots = [size * rng.choice((-1, 1)) for size in rng.sample(_PIVOT_SIZES, _SIZE)]
            matrix = (np.tril(lower, -1) + np.eye(_SIZE, dtype=int)) @ (np.triu(upper, 1) + np.diag(pivots))
        if matrix.all() and abs(matrix).max() <= _LARGEST_ENTRY:
            return sympy.Matrix(matrix)


def _random_graph(rng: random.Random) -> sympy.Matrix:
    """Draw a connected graph in which some fill causes further fill, and the reverse order is not a best one."""
    pairs = list(itertools.combinations(range(_VERTICES), 2))
    while True:
        pattern = np.eye(_VERTICES, dtype=bool)
        for i, j in rng.sample(pairs, _EDGES):
            pattern[i, j] = pattern[j, i] = True
        filled = pattern.copy()
        for v in range(_VERTICES):
            filled[v:, v:] |= np.outer(filled[v:, v], filled[v, v:])
        degrees = np.tril(filled, -1).sum(axis=0)
        if degrees.sum() != _EDGES + _FILL or (degrees**2).sum() != _MULTIPLICATIONS or not degrees[:-1].all():
            continue
        costs = fill_costs(matrix_system(_dominant(pattern)))
        if costs.least < costs.total(costs.pivots[::-1]) and (first_fill(pattern) != filled).any():
            return _dominant(pattern)


def first_fill(pattern: np.ndarray) -> np.ndarray:
    """Return the pattern that a student gets who forgets that new edges cause further ones."""
    lower = np.tril(pattern).astype(int)
    return np.asarray(lower @ lower.T > 0)
