"""A square matrix as the edges of a graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from schurad.errors import SchuradError


def matrix_edges(matrix: Any) -> tuple[list[tuple[int, int, Any]], range]:
    """The edges and vertices of a matrix whose entry (i, j) is ∂vᵢ/∂vⱼ."""
    if hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo(copy=True)
        sparse.sum_duplicates()
        shape, places, values = sparse.shape, zip(*(axis.tolist() for axis in sparse.coords), strict=True), sparse.data
        entries = dict(zip(places, values.tolist(), strict=True))  # a stored zero is an edge
    elif hasattr(matrix, "todok"):
        shape, entries = matrix.shape, {place: item for place, item in matrix.todok().items() if not item.is_zero}
    else:
        try:
            array = np.asarray(matrix)
        except ValueError:
            raise SchuradError("The rows of the matrix differ in length.") from None
        if array.dtype.kind in "US":
            array = np.array(matrix, object)
        shape, places = (
            array.shape,
            zip(*(axis.tolist() for axis in np.nonzero(np.atleast_1d(array != 0))), strict=True),
        )
        entries = {place: array[place] for place in places} if array.ndim == 2 else {}
    if len(shape) != 2 or shape[0] != shape[1]:
        raise SchuradError(f"The matrix must be square, with a row for each vertex, but has shape {tuple(shape)}.")
    size = shape[0]
    diagonal = [entries.get((i, i), 0) for i in range(size)]
    expected = -1 if size and diagonal[0] in (-1, -1.0) else 0
    for i, value in enumerate(diagonal):
        if value not in (expected, float(expected)):
            hint = " For I - L, pass its negative." if value == 1 else ""
            raise SchuradError(f"The diagonal must be all -1 or all 0, but the entry of vertex {i} is {value}.{hint}")
    edges = [(j, i, entries[i, j]) for i, j in sorted(entries) if i != j]
    if edges and all(j > i for j, i, _ in edges):
        raise SchuradError(
            "The matrix is upper triangular, so it is probably transposed: entry (i, j) is the edge from j to i. "
            "Pass its transpose. If it is right as it is, give its edges to System.from_edges."
        )
    return edges, range(size)
