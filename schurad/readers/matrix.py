"""A square matrix as the edges of a graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from schurad.errors import SchuradError

ANY_MATRIX = "To eliminate an ordinary matrix, use matrix_system (--matrix)."


def matrix_edges(matrix: object) -> tuple[list[tuple[int, int, object]], range]:
    """Return the edges (j, i, weight) and the vertices of a matrix whose entry (i, j) is ∂vᵢ/∂vⱼ."""
    shape, entries = _entries(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise SchuradError(
            f"The matrix must be square, with a row for each vertex, but has shape {tuple(shape)}. {ANY_MATRIX}"
        )
    size = shape[0]
    diagonal = [entries.get((i, i), 0) for i in range(size)]
    expected = -1 if size and diagonal[0] in (-1, -1.0) else 0
    for i, value in enumerate(diagonal):
        if value not in (expected, float(expected)):
            hint = " For I - L, pass its negative." if value == 1 else ""
            raise SchuradError(
                f"The diagonal must be all -1 or all 0, but the entry of vertex {i} is {value}.{hint} {ANY_MATRIX}"
            )
    edges = [(j, i, entries[i, j]) for i, j in sorted(entries) if i != j]
    if edges and all(j > i for j, i, _ in edges):
        raise SchuradError(
            "The matrix is upper triangular, so it is probably transposed: entry (i, j) is the edge from j to i. "
            "Pass its transpose. If it is right as it is, give its edges to System.from_edges."
        )
    return edges, range(size)


def _entries(matrix: Any) -> tuple[tuple[int, ...], dict[tuple[int, ...], object]]:
    """Return the shape and the nonzero entries of a SciPy matrix, a SymPy matrix, or anything that NumPy accepts."""
    if hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo(copy=True)
        sparse.sum_duplicates()
        places = zip(*(axis.tolist() for axis in sparse.coords), strict=True)
        return sparse.shape, dict(zip(places, sparse.data.tolist(), strict=True))  # a stored zero counts as an edge
    if hasattr(matrix, "todok"):
        return matrix.shape, {place: item for place, item in matrix.todok().items() if not item.is_zero}
    try:
        array = np.asarray(matrix)
    except ValueError:
        raise SchuradError("The rows of the matrix differ in length.") from None
    if array.dtype.kind in "US":  # some items are formula text, and NumPy has turned the numbers into text too
        array = np.array(matrix, object)
    if array.ndim != 2:
        return array.shape, {}
    return array.shape, {(i, j): array[i, j] for i, j in np.argwhere(array != 0).tolist()}
