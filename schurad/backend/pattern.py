"""The fixed CSR pattern of a result, and where each contribution lands in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from schurad.native.kernels import Ints, kernel, run


@dataclass(frozen=True)
class Pattern:
    shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def _model(self) -> Any:
        from scipy.sparse import csr_array

        model = csr_array((np.zeros(len(self.indices)), self.indices, self.indptr), shape=self.shape)
        model.has_canonical_format = True
        return model

    def matrix(self, values: np.ndarray) -> Any:
        """A `csr_array` that shares nothing with us. The constructor's checks would cost more than small results."""
        model = self._model
        matrix = object.__new__(type(model))
        matrix.__dict__.update(model.__dict__, data=values, indices=self.indices.copy(), indptr=self.indptr.copy())
        return matrix

    def mirrored(self) -> tuple[Pattern, np.ndarray]:
        """The symmetric pattern of which this is a triangle, and for each of its entries the place in the triangle."""
        off = np.flatnonzero(self.rows != self.indices).astype(np.int32)
        rows, columns = np.append(self.rows, self.indices[off]), np.append(self.indices, self.rows[off])
        whole, places = compress(self.shape, rows, columns)
        sources = np.empty(len(places), np.int32)
        sources[places] = np.append(np.arange(len(self.indices), dtype=np.int32), off)
        return whole, sources


def compress(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> tuple[Pattern, np.ndarray]:
    """The pattern of these coordinates, which may repeat, and the place of each in it."""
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
    for k in range(count):  # a counting sort by column, with `indices` to hold the order
        starts[columns[k] + 1] += 1
    for j in range(width):
        starts[j + 1] += starts[j]
    for k in range(count):
        indices[starts[columns[k]]] = k
        starts[columns[k]] += 1
    at = 0
    for j in range(width):  # so each row meets its columns in rising order
        while at < starts[j]:
            i = rows[indices[at]]
            if seen[i] != j + 1:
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
