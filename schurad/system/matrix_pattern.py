"""The pattern of a user's own matrix, as a system on which pivot rules and searches work."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from schurad.errors import SchuradError
from schurad.hints import Label
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Linearised
from schurad.tape.function import Function

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class MatrixPattern(LabelledSystem):
    """Which entries a matrix has, and which of its rows are pivots.

    As a graph, the entry (i, j) is an edge from j to i. A kept row is an output and its column is an input, so the
    Schur complement is what elimination leaves between inputs and outputs, as it is for C. The rows or columns that a
    rectangular matrix has in excess are outputs or inputs too.

    Attributes
    ----------
    entries
        True at each entry.
    row_numbers
        The label of each row and column. They are 0, 1 and so on, unless some pivots have gone already.
    kept, pivot_rows
        The rows that are kept, in the user's order, and those that are pivots.
    """

    def __init__(self, entries: csc_array, kept: np.ndarray, row_numbers: np.ndarray) -> None:
        self.entries, self.kept, self.row_numbers, self.lines = entries, kept, row_numbers, {}
        self.shape: tuple[int, int] = entries.shape
        self.pivot_rows = np.delete(np.arange(min(self.shape)), kept)

    @cached_property
    def is_symmetric(self) -> bool:
        return self.shape[0] == self.shape[1] and not np.sum(self.entries != self.entries.T)

    @cached_property
    def has_diagonal(self) -> bool:
        """Whether the matrix is square and every pivot has an entry on the diagonal."""
        return self.shape[0] == self.shape[1] and bool(self.entries.diagonal()[self.pivot_rows].all())

    def completed(self, first: np.ndarray, axis: int) -> np.ndarray:
        """Return these rows or columns, then the others that are not kept, and then the kept ones."""
        others = np.delete(np.arange(self.shape[axis]), np.concatenate([first, self.kept]))
        return np.concatenate([first, others, self.kept])

    def symmetrised(self, rows: np.ndarray, columns: np.ndarray | None = None) -> csc_array:
        """Return the pattern of B + Bᵀ + I, where B has these rows and columns and is padded to a square."""
        from scipy.sparse import csc_array, eye_array

        permuted, size = self.entries[rows][:, rows if columns is None else columns], max(self.shape)
        padded = csc_array((np.ones(permuted.nnz, bool), permuted.nonzero()), (size, size))
        return (padded + padded.T + eye_array(size, dtype=bool)).tocsc()

    def graph(self, rows: np.ndarray, columns: np.ndarray, pivots: int) -> Linearised:
        """Return the system whose pivots are the first `pivots` pairs of these rows and columns."""
        inputs, outputs, permuted = len(columns) - pivots, len(rows) - pivots, self.entries[rows][:, columns].tocoo()
        i, j = permuted.row, permuted.col
        edges = np.column_stack([inputs + i, np.where(j < pivots, inputs + j, j - pivots)])[(i != j) | (i >= pivots)]
        return replace(Linearised.of_pattern(inputs + pivots + outputs, inputs, outputs, edges), has_cycles=True)

    @cached_property
    def system(self) -> Linearised:  # type: ignore[override]
        pivots = self.pivot_rows
        return self.graph(self.completed(pivots, 0), self.completed(pivots, 1), len(pivots))

    @cached_property
    def labels(self) -> list[Label]:
        rows, columns = (self.completed(self.pivot_rows, axis) for axis in (0, 1))
        return list(self.row_numbers[np.concatenate([columns[len(self.pivot_rows) :], rows])].tolist())

    @cached_property
    def pivots(self) -> tuple[Label, ...]:
        return tuple(self.row_numbers[self.pivot_rows].tolist())

    @cached_property
    def row_labels(self) -> tuple[Label, ...]:
        return tuple(self.row_numbers[: self.shape[0]].tolist())

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self.entries.nonzero()

    def vertex_attributes(self) -> dict[Label, dict[str, object]]:
        pivots = set(self.pivots)
        return {label: {"role": "pivot" if label in pivots else "kept"} for label in self.row_numbers.tolist()}

    @property
    def is_second_order(self) -> bool:
        return False

    @property
    def function(self) -> Function:
        raise SchuradError("This needs the C or H of a function, but the system is a matrix of your own.")

    @property
    def why_only_vertices(self) -> str:
        return "a matrix of your own is eliminated by whole pivots. Edge and face moves are for C and H."
