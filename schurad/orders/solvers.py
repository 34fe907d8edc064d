"""The orders of sparse direct solvers. They see the pattern of the matrix, but not the directions of its edges."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from schurad.errors import SchuradError, warn
from schurad.system.linearise import Entries, Linearised

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def reverse_cuthill_mckee(system: Linearised) -> np.ndarray:
    """Order the block of the pivots for a small bandwidth."""
    from scipy.sparse import csgraph

    if not len(system.pivots):
        return system.pivots
    return system.pivots[csgraph.reverse_cuthill_mckee(pivot_block(system), symmetric_mode=True)]


def multiple_minimum_degree(system: Linearised) -> np.ndarray:
    """Order the block of the pivots by SuperLU's minimum degree. Nearly full rows would slow it down, and go last."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spilu

    block = pivot_block(system)
    is_dense = np.diff(block.indptr) > max(100, 10 * math.sqrt(len(system.pivots)))
    if (~is_dense).sum() < 2:
        return system.pivots
    block = block[~is_dense][:, ~is_dense]
    # SciPy gives the order only with a factorisation. An incomplete one that drops every entry takes no time.
    dominant = (block + diags_array(100 * block.sum(axis=0))).tocsc()
    places = spilu(dominant, 1, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    return np.concatenate([system.pivots[~is_dense][np.argsort(places)], system.pivots[is_dense]])


def has_amd() -> bool:
    return _optional("sksparse.amd", "amd") is not None


def amd(system: Linearised) -> np.ndarray:
    """Order the block of the pivots by approximate minimum degree."""
    if (order := _optional("sksparse.amd", "amd")) is None:
        warn(
            "SuiteSparse's amd needs scikit-sparse, so SuperLU's minimum degree stands in for it. That is the rule mmd."
        )
        return multiple_minimum_degree(system)
    return system.pivots if len(system.pivots) < 2 else system.pivots[order(pivot_block(system))]


def camd(system: Linearised) -> np.ndarray:
    """Order the whole matrix by approximate minimum degree, with the inputs and the outputs held back to the end."""
    order, pivots = _suitesparse("camd"), system.pivots
    if len(pivots) < 2:
        return pivots
    is_held_back = np.ones(system.size, np.int32)
    is_held_back[pivots] = 0
    return np.asarray(order(_pattern(system), constraints=is_held_back)[: len(pivots)], np.int32)


def colamd(system: Linearised) -> np.ndarray:
    """Order the pivots' columns of the unsymmetric pattern by approximate minimum degree."""
    order, pivots = _suitesparse("colamd"), system.pivots
    return pivots if len(pivots) < 2 else pivots[order(_pattern(system, symmetric=False)[:, pivots])]


def nested_dissection(system: Linearised) -> np.ndarray:
    """Order the block of the pivots by CHOLMOD's nested dissection or, without scikit-sparse, by that of METIS."""
    if (order := _optional("sksparse.cholmod", "nesdis")) is None:
        return metis(system)
    return system.pivots if len(system.pivots) < 2 else system.pivots[order(pivot_block(system))]


def metis(system: Linearised) -> np.ndarray:
    return system.pivots[metis_order(pivot_block(system))]


def metis_order(pattern: csc_array, **options: int) -> np.ndarray:
    """Order a symmetric pattern by METIS's nested dissection, with options such as `seed`."""
    from scipy.sparse import tril, triu

    if _optional("pymetis", "CSRAdjacency") is None:
        raise SchuradError(
            "Nested dissection needs PyMetis, which has no wheel for this system. Run: pip install pymetis"
        )
    import pymetis

    graph = (tril(pattern, -1) + triu(pattern, 1)).tocsr()
    if not graph.nnz:  # METIS would crash
        return np.arange(pattern.shape[0])
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(pymetis.nested_dissection(adjacency, options=pymetis.Options(**options))[0])


def _optional(module: str, function: str) -> Callable[..., np.ndarray] | None:
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError):
        return None


def _suitesparse(rule: str) -> Callable[..., np.ndarray]:
    """Return a function of scikit-sparse, or say how to install it."""
    if order := _optional(f"sksparse.{rule}", rule):
        return order
    raise SchuradError(
        f"The order '{rule}' needs scikit-sparse 0.5 or later, which builds against SuiteSparse 7. "
        'In a clone of schurad, run: pip install ".[cholmod]"'
    )


def _pattern(system: Linearised, symmetric: bool = True) -> csc_array:
    """Return the pattern of C with its diagonal, and on H that of W too. If `symmetric`, add its transpose."""
    from scipy.sparse import csc_array

    diagonal = np.arange(system.size)
    parts = [system.edges, Entries(diagonal, diagonal, diagonal)]
    if (w := system.nonlinear_edges) is not None:
        parts[0] = system.edges[system.edges.rows < system.size - system.outputs]
        parts += w, Entries(w.columns, w.rows, w.nodes)
    entries = Entries.join(parts)
    matrix = csc_array((np.ones(len(entries.rows)), (entries.rows, entries.columns)), (system.size, system.size))
    return csc_array(matrix + matrix.T) if symmetric else matrix


def pivot_block(system: Linearised) -> csc_array:
    """Return the symmetrised pattern of the pivots' rows and columns, with its diagonal."""
    pivots = slice(system.inputs, system.size - system.outputs)
    return _pattern(system)[pivots, pivots].sorted_indices()
