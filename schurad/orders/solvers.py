"""The orders of sparse direct solvers. They see the pattern of the matrix, but not the directions of its edges."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from schurad.errors import SchuradError
from schurad.system.linearise import Entries, Linearised

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def reverse_cuthill_mckee(system: Linearised) -> np.ndarray:
    """Order the block of the pivots for a small bandwidth."""
    from scipy.sparse import csgraph

    if not len(system.pivots):
        return system.pivots
    return system.pivots[csgraph.reverse_cuthill_mckee(_pivot_block(system), symmetric_mode=True)]


def amd(system: Linearised) -> np.ndarray:
    """Order the block of the pivots by approximate minimum degree."""
    order = _suitesparse("amd", "amd", "amd")
    return system.pivots if len(system.pivots) < 2 else system.pivots[order(_pivot_block(system))]


def camd(system: Linearised) -> np.ndarray:
    """Order the whole matrix by approximate minimum degree, with the inputs and the outputs held back to the end."""
    order, pivots = _suitesparse("camd", "camd", "camd"), system.pivots
    if len(pivots) < 2:
        return pivots
    is_held_back = np.ones(system.size, np.int32)
    is_held_back[pivots] = 0
    return np.asarray(order(_pattern(system), constraints=is_held_back)[: len(pivots)], np.int32)


def colamd(system: Linearised) -> np.ndarray:
    """Order the pivots' columns of the unsymmetric pattern by approximate minimum degree."""
    order, pivots = _suitesparse("colamd", "colamd", "colamd"), system.pivots
    return pivots if len(pivots) < 2 else pivots[order(_pattern(system, symmetric=False)[:, pivots])]


def nested_dissection(system: Linearised) -> np.ndarray:
    """Order the block of the pivots by CHOLMOD's nested dissection."""
    order = _suitesparse("nested_dissection", "cholmod", "nesdis")
    return system.pivots if len(system.pivots) < 2 else system.pivots[order(_pivot_block(system))]


def _suitesparse(rule: str, module: str, function: str) -> Callable[..., np.ndarray]:
    """Return a function of scikit-sparse, or say how to install it."""
    try:
        return getattr(importlib.import_module(f"sksparse.{module}"), function)
    except (ImportError, AttributeError):
        raise SchuradError(
            f"The order '{rule}' needs scikit-sparse 0.5 or later, which builds against SuiteSparse 7. "
            'In a clone of schurad, run: pip install ".[cholmod]"'
        ) from None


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


def _pivot_block(system: Linearised) -> csc_array:
    return _pattern(system)[system.pivots][:, system.pivots].sorted_indices()
