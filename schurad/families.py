"""The usual families of graphs and matrices on which pivot orders are studied. Each function gives a `System`."""

from __future__ import annotations

import functools
import itertools
import numbers
import random
from typing import TYPE_CHECKING

import numpy as np

from schurad.api.make_systems import gradient_system, matrix_system
from schurad.api.system import System
from schurad.errors import SchuradError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["arrow", "grid", "layered", "mesh", "random_graph", "random_program", "stencil", "tree_of_chains"]

_MOST_VERTICES, _MOST_ROWS = 2_000_000, 10_000_000


def _check(total: str, most: int = _MOST_VERTICES, **counts: int) -> None:
    """Refuse counts that are not whole and positive, or whose "sum" or "product" is too large."""
    for name, count in counts.items():
        if not isinstance(count, numbers.Integral) or count < 1:
            raise SchuradError(f"{name} must be a whole number from 1 up, not {count!r:.40}.")
    size = sum(counts.values()) if total == "sum" else np.prod(list(counts.values()), dtype=object)
    if size > most:
        raise SchuradError(f"That would make {size:,} vertices, and the limit is {most:,}. Choose smaller sizes.")


def layered(layers: int, width: int, degree: int = 2, seed: int | None = None) -> System:
    """Make C of a graph in layers, in which each vertex reads a few vertices of the layer before.

    Parameters
    ----------
    layers, width : int
        The number of layers of pivots, and the vertices in each. The inputs and the outputs are two more layers.
    degree : int, optional
        How many vertices each one reads. The first is the one right above it.
    seed : int, optional
        With a seed the others are drawn at random. Without, they are the next ones round a ring.

    Returns
    -------
    System
        The matrix C, whose entries are parameters.

    Examples
    --------
    >>> sa.families.layered(3, 4)
    <schurad.System: C with 20 rows and 12 pivots>
    """
    _check("product", 5 * _MOST_VERTICES, layers=layers, width=width, degree=degree)
    if degree > width:
        raise SchuradError(f"A vertex cannot read {degree} vertices of a layer of {width}. Lower the degree.")
    rng = random.Random(seed)
    return System.from_edges(
        (width * layer + (i + shift) % width, width * (layer + 1) + i)
        for layer in range(layers + 1)
        for i in range(width)
        for shift in (range(degree) if seed is None else [0, *rng.sample(range(1, width), degree - 1)])
    )


def stencil(steps: int, *shape: int) -> System:
    """Make C of an explicit time-stepping scheme, in which a cell reads itself and its neighbours along each axis.

    Parameters
    ----------
    steps : int
        The number of time levels between the first, which holds the inputs, and the last.
    *shape : int
        The number of cells along each axis.

    Returns
    -------
    System
        The matrix C, whose entries are parameters.

    Examples
    --------
    >>> sa.families.stencil(2, 3, 3)
    <schurad.System: C with 36 rows and 18 pivots>
    """
    _check("product", steps=steps, **_axes(shape))
    cells, (rows, columns) = int(np.prod(shape)), _laplacian(shape).nonzero()
    pairs = list(zip(columns.tolist(), rows.tolist(), strict=True))
    return System.from_edges((cells * t + j, cells * (t + 1) + i) for t in range(steps + 1) for j, i in pairs)


def random_program(pivots: int, inputs: int = 10, outputs: int = 10, reach: int = 20, seed: int = 0) -> System:
    """Make C of a random program of binary operations.

    Parameters
    ----------
    pivots, inputs, outputs : int
        The number of vertices of each kind.
    reach : int, optional
        Each operation draws its two operands from so many of the latest values. A value that nothing has drawn
        becomes a further operand of one of the next operations, so that all are used.
    seed : int, optional
        The seed of the draws.

    Returns
    -------
    System
        The matrix C, whose entries are parameters.

    Examples
    --------
    >>> sa.families.random_program(50, inputs=3, outputs=2)
    <schurad.System: C with 55 rows and 50 pivots>
    """
    _check("sum", pivots=pivots, inputs=inputs, outputs=outputs, reach=reach)
    rng, first_output, edges = random.Random(seed), inputs + pivots, set[tuple[int, int]]()
    for i in range(inputs, first_output + outputs):
        latest = range(first_output)[:i][-reach:]
        edges |= {(j, i) for j in rng.sample(latest, min(2, len(latest)))}
    for j in sorted(set(range(first_output)) - {j for j, _ in edges}):
        edges.add((j, rng.choice(range(max(j + 1, inputs), first_output + outputs)[:reach])))
    return System.from_edges(sorted(edges))


def random_graph(pivots: int, density: float, ends: int = 6, seed: int = 0) -> System:
    """Make C of a random graph without cycles, in which each pivot lies on a path from an input to an output.

    Parameters
    ----------
    pivots : int
        The number of pivots, up to 10,000.
    density : float
        The probability of each further edge.
    ends : int, optional
        The number of inputs, and of outputs.
    seed : int, optional
        The seed of the draws.

    Returns
    -------
    System
        The matrix C, whose entries are parameters.

    Examples
    --------
    >>> sa.families.random_graph(10, 0.2)
    <schurad.System: C with 22 rows and 10 pivots>
    """
    _check("sum", 10_000 + ends, pivots=pivots, ends=ends)
    if not isinstance(density, numbers.Real) or not 0 <= float(density) <= 1:
        raise SchuradError(f"density is a probability from 0 to 1, not {density!r:.40}.")
    rng, size = random.Random(seed), pivots + 2 * ends
    edges = {(j, i) for i in range(ends, size) for j in range(min(i, size - ends)) if rng.random() < density}
    edges |= {(rng.randrange(min(i, size - ends)), i) for i in range(ends, size)}
    edges |= {(j, rng.randrange(max(j + 1, ends), size)) for j in range(size - ends)}
    return System.from_edges(sorted(edges))


def tree_of_chains(inputs: int, length: int = 3) -> System:
    """Make H of figure 6 of Wang, Pothen and Hovland (2016): chains of unary operations, joined by a binary tree.

    Parameters
    ----------
    inputs : int
        The number of chains.
    length : int, optional
        The operations in each chain.

    Returns
    -------
    System
        The matrix H, with sines in the chains, and hypot in the tree, which has all three second derivatives.

    Examples
    --------
    >>> sa.families.tree_of_chains(2, length=1).pivots
    ('v0_1', 'v1_1')
    """
    _check("product", 10_000, inputs=inputs, length=length)
    chains = [[f"x{i}", *(f"v{i}_{k + 1}" for k in range(length))] for i in range(inputs)]
    lines = [f"{result} = sin({operand})" for chain in chains for operand, result in itertools.pairwise(chain)]
    values = [chain[-1] for chain in chains]
    for k in range(inputs - 1):
        lines.append(f"t{k + 1} = hypot({values[2 * k]}, {values[2 * k + 1]})")
        values.append(f"t{k + 1}")
    return gradient_system("\n".join(lines))


def grid(*shape: int) -> System:
    """Make the Laplacian of a grid with fixed boundaries, which has 5 points in two dimensions and 7 in three.

    Parameters
    ----------
    *shape : int
        The number of points along each axis.

    Returns
    -------
    System
        A sparse matrix that is symmetric and positive definite.

    Examples
    --------
    >>> sa.families.grid(3, 3).eliminate("forward").fill
    16
    """
    _check("product", _MOST_ROWS, **_axes(shape))
    return matrix_system(_laplacian(shape))


def mesh(points: int, dimensions: int = 2, seed: int = 0) -> System:
    """Make the Laplacian of the Delaunay mesh of random points in a square or a cube, plus the identity.

    Parameters
    ----------
    points : int
        The number of points, which is that of the rows.
    dimensions : {2, 3}, optional
        Whether the mesh has triangles or tetrahedra.
    seed : int, optional
        The seed of the points.

    Returns
    -------
    System
        A sparse matrix that is symmetric and positive definite.

    Examples
    --------
    >>> len(sa.families.mesh(30).pivots)
    30
    """
    from scipy.sparse import csr_array, diags_array
    from scipy.spatial import Delaunay

    _check("sum", points=points)
    if dimensions not in (2, 3) or points <= dimensions:
        raise SchuradError("A mesh has 2 or 3 dimensions, and more points than dimensions.")
    starts, neighbours = Delaunay(np.random.default_rng(seed).random((points, dimensions))).vertex_neighbor_vertices
    adjacency = csr_array((np.ones(len(neighbours)), neighbours, starts), (points, points))
    return matrix_system(diags_array(np.diff(starts) + 1.0) - adjacency)


def arrow(size: int) -> System:
    """Make the matrix that has a full first row and column and a diagonal, in whole numbers.

    Parameters
    ----------
    size : int
        The number of rows, up to 2,000.

    Returns
    -------
    System
        A matrix that fills completely in its own order, and not at all in the reverse one.

    Examples
    --------
    >>> [sa.families.arrow(5).eliminate(order).fill for order in ("forward", "reverse")]
    [12, 0]
    """
    _check("sum", 2000, size=size)
    matrix = size * np.eye(size, dtype=int)
    matrix[0, 1:] = matrix[1:, 0] = 1
    return matrix_system(matrix)


def _axes(shape: tuple[int, ...]) -> dict[str, int]:
    if not shape:
        raise SchuradError("Give the number of points along each axis, as in grid(30, 30) or stencil(10, 30).")
    return {f"The length of axis {k}": length for k, length in enumerate(shape)}


def _laplacian(shape: tuple[int, ...]) -> csr_array:
    from scipy.sparse import eye_array, kronsum

    lines = [(2 * eye_array(n) - eye_array(n, k=1) - eye_array(n, k=-1)).tocsr() for n in reversed(shape)]
    return functools.reduce(lambda inner, outer: kronsum(inner, outer, "csr"), lines)
