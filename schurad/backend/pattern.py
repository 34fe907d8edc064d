"""The sparse pattern of a result, and the entry of it that each contribution is added to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.native.kernels import Ints, kernel, run

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Pattern:
    """A pattern in compressed sparse rows (CSR), with sorted columns and no repeated entries."""

    shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def _template(self) -> csr_array:
        from scipy.sparse import csr_array

        template = csr_array((np.zeros(len(self.indices)), self.indices, self.indptr), shape=self.shape)
        template.has_canonical_format = True
        return template

    def matrix(self, values: np.ndarray) -> csr_array:
        """Return a matrix with these values, and with its own copy of the pattern.

        It is cloned from a template, because the checks in SciPy's constructor take longer than a small evaluation.
        """
        matrix = object.__new__(type(self._template))
        vars(matrix).update(vars(self._template), data=values, indices=self.indices.copy(), indptr=self.indptr.copy())
        return matrix

    def as_booleans(self, shape: Any) -> csr_array:
        """Return the pattern as a matrix, or as a vector if `shape` has one axis."""
        matrix = self.matrix(np.ones(len(self.indices), bool))
        return type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=shape)

    def symmetrised(self) -> tuple[Pattern, np.ndarray]:
        """Return the symmetric pattern of which this is a triangle, and for each of its entries the one here."""
        off_diagonal = np.flatnonzero(self.rows != self.indices).astype(np.int32)
        rows, columns = (
            np.append(self.rows, self.indices[off_diagonal]),
            np.append(self.indices, self.rows[off_diagonal]),
        )
        whole, places = compress(self.shape, rows, columns)
        origins = np.empty(len(places), np.int32)
        origins[places] = np.append(np.arange(len(self.indices), dtype=np.int32), off_diagonal)
        return whole, origins


def compress(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> tuple[Pattern, np.ndarray]:
    """Return the pattern of these coordinates, which may repeat, and the number of each one's entry in it."""
    rows, columns = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(columns, np.int32)
    count = len(rows)
    places, indices = np.empty(count, np.int32), np.empty(count, np.int32)
    indptr, starts, seen = (np.zeros(size + 1, np.int32) for size in (shape[0], shape[1], shape[0]))
    run(_compress, rows, columns, count, *shape, starts, seen, indptr, indices, places, work=count + sum(shape))
    return Pattern(shape, indptr, indices[: indptr[-1]].copy()), places


@kernel
def _compress(
    rows: Ints,
    columns: Ints,
    count: int,
    height: int,
    width: int,
    starts: Ints,
    seen: Ints,
    indptr: Ints,
    indices: Ints,
    places: Ints,
) -> int:
    """Fill `indptr`, `indices` and `places`. The arrays `starts` and `seen` are scratch, and must begin as zeros."""
    for k in range(count):  # sort the coordinates by column, by counting; `indices` holds their order for now
        starts[columns[k] + 1] += 1
    for j in range(width):
        starts[j + 1] += starts[j]
    for k in range(count):
        indices[starts[columns[k]]] = k
        starts[columns[k]] += 1
    at = 0
    for j in range(width):  # number the entries within each row, which now meets its columns in rising order
        while at < starts[j]:
            i = rows[indices[at]]
            if seen[i] != j + 1:  # the entry (i, j) is new
                seen[i] = j + 1
                indptr[i + 1] += 1
            places[indices[at]] = indptr[i + 1] - 1
            at += 1
    for i in range(height):
        indptr[i + 1] += indptr[i]
    for k in range(count):
        places[k] += indptr[rows[k]]
        indices[places[k]] = columns[k]
    return 0
